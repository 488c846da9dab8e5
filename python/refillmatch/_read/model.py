"""A random model from a TOML file."""

import os
import tomllib
from typing import Any

from .._base.faults import fault
from .._base.limits import SMALL_FILE_BYTES
from .._base.paths import PathLike, as_path
from .._problem.models import Model, from_arguments
from .._problem.policies import POLICIES, IndexPolicy
from .formats.text import to_text


def read_model(path: PathLike) -> Model:
    """The model whose arguments a TOML file holds: a `BlockModel` if it has `sizes`, and else an `ErdosRenyi`.

    A cap may be `"none"`, and there is none if it is left out. `refills` is a table of `every`, `amount` and `offset`,
    which may also stand beside the other arguments. The command line reads a table `policies` too, of named scores for
    an `IndexPolicy`.

    Args:
        path: the TOML file.

    Raises:
        ValueError: with the file's name and the argument at fault.

    Example:
        >>> rm.read_model("examples/blocks.toml")
        BlockModel(n=10000, horizon=50000, classes=2, types=2)
    """
    return read_model_file(path)[0]


def read_model_file(path: PathLike) -> tuple[Model, dict[str, IndexPolicy]]:
    with as_path(path, "path").open("rb") as file:
        if len(content := file.read(SMALL_FILE_BYTES + 1)) > SMALL_FILE_BYTES:
            raise fault(path, None, f"a model's file is limited to {SMALL_FILE_BYTES:,} bytes")
    text, _ = to_text(os.fspath(path), content, None)
    try:
        given = tomllib.loads(text.decode())
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise fault(path, None, f"this is not TOML: {error}") from None
    try:
        tables = _policies(given.pop("policies", {}))
        if "refills" not in given and (
            periodic := {k: given.pop(k) for k in ("every", "amount", "offset") if k in given}
        ):
            given["refills"] = periodic
        return from_arguments(_with_none(given)), tables
    except (ValueError, TypeError) as error:
        raise fault(path, None, str(error)) from None


def _with_none(value: Any) -> Any:
    """TOML has no word for it."""
    if isinstance(value, dict):
        return {name: item if name == "degrees" else _with_none(item) for name, item in value.items()}
    if isinstance(value, list):
        return list(map(_with_none, value))
    return None if isinstance(value, str) and value.lower() == "none" else value


def _policies(tables: object) -> dict[str, IndexPolicy]:
    if not isinstance(tables, dict):
        raise TypeError("policies must be a table of names and scores")
    named = {}
    for name, scores in tables.items():
        try:
            if name in POLICIES:
                raise ValueError("a built-in policy has this name")
            named[name] = IndexPolicy(scores)
        except (ValueError, TypeError) as error:
            raise ValueError(f"policies.{name}: {error}") from None
    return named
