"""Runs the manual's examples, and checks that the reference is whole.

`python` blocks and docstrings are doctests. The refillmatch commands in `sh` blocks must succeed, and those in
`console` blocks must print what is shown.
"""

import doctest
import inspect
import re
import shlex
import shutil

import matplotlib
import pytest
from matplotlib import pyplot

import refillmatch as rm
from refillmatch import _reproduce
from support import ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
MODULES = [rm, rm.theory, rm.adversary, rm.plot, rm.reference]
by_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
by_module = pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    matplotlib.use("Agg")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


def run_examples(text, name, names):
    report, examples = [], doctest.DocTestParser().get_doctest(text, names, name, name, 0)
    assert doctest.DocTestRunner().run(examples, out=report.append).failed == 0, "".join(report)


@by_page
def test_examples_and_links(page, checkout, monkeypatch, cli):
    text = page.read_text("utf-8")
    # The whole report has a test of its own.
    monkeypatch.setattr(_reproduce, "_EXPERIMENTS", _reproduce._EXPERIMENTS[:1])
    blocks = re.findall(r"```python\n(.*?)```", text, re.S)
    assert all(block.startswith(">>>") for block in blocks)
    run_examples("\n".join(blocks), page.name, {})
    for block in re.findall(r"```sh\n(.*?)```", text, re.S):
        for line in block.replace("\\\n", "").splitlines():
            if line.startswith("refillmatch "):
                assert cli(*shlex.split(line)[1:]).out
    for line, shown in re.findall(r"```console\n\$ refillmatch (.*?)\n(.*?)```", text, re.S):
        printed = cli(*shlex.split(line)).out
        assert re.fullmatch(re.escape(shown).replace(re.escape("...\n"), r"(.*\n)+"), printed), printed
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall("^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@by_page
def test_a_page_keeps_to_one_pair_of_words(page):
    """Only the page that introduces both pairs uses both."""
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text("utf-8").lower(), flags=re.S)
    used = [re.findall(rf"\b(?:{words})s?\b", prose) for words in ("campaign|request", "node|arrival|neighbour")]
    assert all(used) == (page.name == "problem.md"), min(used, key=len)


def documented(module):
    """Each public function, class and method, with its name."""
    for name in module.__all__:
        if callable(value := getattr(module, name)):
            yield name, value
        if inspect.isclass(value):
            for member, found in inspect.getmembers(value):
                if member[0] != "_" and inspect.isroutine(found) and found.__module__.startswith("refillmatch"):
                    yield f"{name}.{member}", found


@by_module
def test_the_examples_in_docstrings(module, checkout):
    for name, value in documented(module):
        assert ">>>" in value.__doc__ or "." in name or "Args:" not in value.__doc__, f"{name} has no example"
        run_examples(value.__doc__, name, {"rm": rm})


@by_module
def test_a_docstring_names_every_argument_and_field(module):
    for name, value in documented(module):
        entries = re.findall(r"^    ([\w, ]+): ", inspect.cleandoc(value.__doc__), re.M)
        due = {*getattr(value, "__dataclass_fields__", ()), *inspect.signature(value).parameters}
        if value is rm.Optimum:
            due -= rm.Matching.__dataclass_fields__.keys()
        assert {x for x in due if x != "self" and x[0] != "_"} <= {*", ".join(entries).split(", ")}, name


def test_the_reference_lists_every_name():
    text = "".join(page.read_text("utf-8") for page in (DOCS / "api").iterdir())
    listed = {name.removeprefix("refillmatch.") for name in re.findall(r"\.\. (?:auto\w+|data):: (\S+)", text)}
    assert listed == {*rm.__all__} - {"__version__"}
