"""The public interface is kept. After adding to it, run this file as a script to list the additions."""

import inspect
import sys

import pytest
import typer

import refillmatch as rm
from refillmatch._cli import app
from support import DATA, python

PINNED = DATA / "interface.txt"
BUILT = "BlockModel ErdosRenyi IidArrivals IndexPolicy Instance Market Matcher Periodic Priority RefillEvents"


def parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        how = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else f"position {place}"
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield f"{name}({parameter.name}{default}) by {how}"


def members(name, value):
    yield name
    if inspect.ismodule(value):
        for member in value.__all__:
            yield from members(f"{name}.{member}", getattr(value, member))
    elif inspect.isclass(value):
        # Results are only read; the other classes are also built by users.
        if name.rpartition(".")[2] in BUILT.split():
            yield from parameters(name, value)
        for member in sorted({*dir(value), *getattr(value, "__dataclass_fields__", ())}):
            if not member.startswith("_"):
                yield from members(f"{name}.{member}", getattr(value, member, None))
    elif inspect.isfunction(value) or inspect.ismethod(value):
        yield from parameters(name, value)


def interface():
    yield from members("refillmatch", rm)
    yield from (f"policy {name}" for name in rm.POLICIES)
    root = typer.main.get_command(app)
    for name, command in {"": root, **root.commands}.items():
        for option in command.params:
            for flag in [*option.opts, *option.secondary_opts]:
                yield f"command {name} {flag} = {option.default!r}"


def test_the_interface_is_the_pinned_one():
    pinned, present = set(PINNED.read_text().splitlines()), set(interface())
    assert sorted(pinned - present) == [], "these were public, and must keep working"
    assert sorted(present - pinned) == [], "these are new: run this file as a script to pin them"


def test_the_import_is_light():
    heavy = ("scipy", "polars", "matplotlib", "typer", "rich", "dask", "pandas", "numpy.random")
    assert python(f"import sys; print([name for name in {heavy} if name in sys.modules])") == "[]\n"


def test_the_reference_needs_only_the_standard_library():
    imported = {
        getattr(value, "__module__", None) or value.__name__
        for name, value in vars(rm.reference).items()
        if not name.startswith("__")
    }
    assert {name.partition(".")[0] for name in imported - {"refillmatch.reference"}} <= sys.stdlib_module_names


@pytest.mark.parametrize(
    ("module", "arguments", "extra"),
    [
        ("matplotlib.figure", "theory --plot figure.png", "plot"),
        ("distributed", "sweep --scheduler 127.0.0.1:1", "dask"),
    ],
)
def test_a_missing_extra_gives_its_install_command(cli, monkeypatch, module, arguments, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert f"pip install 'refillmatch[{extra}]'" in cli(*arguments.split(), status=2).err


def test_the_citation_has_this_version():
    assert f"\nversion: {rm.__version__}\n" in (DATA.parent.parent / "CITATION.cff").read_text("utf-8")


if __name__ == "__main__":
    earlier = PINNED.read_text().splitlines() if PINNED.exists() else []
    PINNED.write_text("".join(f"{line}\n" for line in sorted({*earlier, *interface()})))
