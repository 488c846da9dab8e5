"""Runs the manual's examples: `python` blocks as doctests, and the refillmatch commands in `sh` blocks."""

import doctest
import importlib
import re
import shlex
import shutil

import matplotlib
import pytest

from refillmatch import _reproduce
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, tmp_path, monkeypatch, cli):
    text = page.read_text("utf-8")
    matplotlib.use("Agg")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    # The whole report has a test of its own.
    monkeypatch.setattr(_reproduce, "_EXPERIMENTS", _reproduce._EXPERIMENTS[:1])
    blocks = re.findall(r"```python\n(.*?)```", text, re.S)
    assert all(block.startswith(">>>") for block in blocks)
    report = []
    examples = doctest.DocTestParser().get_doctest("\n".join(blocks), {}, page.name, str(page), 0)
    assert doctest.DocTestRunner().run(examples, out=report.append).failed == 0, "".join(report)
    for block in re.findall(r"```sh\n(.*?)```", text, re.S):
        for line in block.replace("\\\n", "").splitlines():
            if line.startswith("refillmatch "):
                assert cli(*shlex.split(line)[1:]).out
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", text):
        path = page.parent / target
        assert path.exists()
        if anchor:
            headings = re.findall("^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("module", ["", ".theory", ".adversary", ".plot", ".reference"])
def test_the_reference_names_everything(module):
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    names = set(importlib.import_module(f"refillmatch{module}").__all__) - {"__version__"}
    assert [name for name in names if not re.search(rf"[`.]{name}\b", text)] == []
