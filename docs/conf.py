"""Sphinx's settings. `make docs` builds the site."""

import contextlib
import io
import os
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

import refillmatch
from refillmatch._cli import app, main

project = "refillmatch"
release = refillmatch.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
highlight_language = "text"
myst_heading_anchors = 3

# A name between backticks in a docstring is set as code, and linked if it is one of ours.
default_role = "py:obj"
autodoc_default_options = {"members": True, "inherited-members": "Mapping,Matching"}
autodoc_member_order = "groupwise"
# The docstrings say in words what each argument takes, where NumPy's types would fill the screen.
autodoc_typehints = "none"
napoleon_attr_annotations = False
napoleon_use_ivar = True
napoleon_use_param = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"refillmatch {release}"
html_show_copyright = False
html_copy_source = False


class CommandHelp(SphinxDirective):
    """A section for each command, with what its `--help` prints."""

    def run(self) -> list[nodes.Node]:
        os.environ["COLUMNS"] = "80"
        sections = []
        for name in (command.callback.__name__ for command in app.registered_commands if command.callback):
            with contextlib.redirect_stdout(io.StringIO()) as shown:
                main([name, "--help"])
            sections.append(f"### {name}\n\n```text\n{shown.getvalue()}```\n")
        return self.parse_text_to_nodes("\n".join(sections), allow_section_headings=True)


def hide_constructor(_: Sphinx, kind: str, __: str, value: Any, *___: Any) -> tuple[str, None] | None:
    """Results are read and not built, so their docstrings list no arguments."""
    return ("", None) if kind == "class" and "Args:" not in value.__doc__ else None


def setup(sphinx: Sphinx) -> None:
    sphinx.add_directive("command-help", CommandHelp)
    sphinx.connect("autodoc-process-signature", hide_constructor)
