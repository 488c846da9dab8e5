"""A replay's summary as tables of text, for the terminal and for the page."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

Cells: TypeAlias = tuple[list[str], list[list[str]]]
"""A header and rows."""


def plain(text: str) -> str:
    """One line, with control characters spelled out so that a label cannot steer the terminal or the page."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def number(value: float | None, digits: int = 1) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:,.{digits}f}" if digits else f"{round(value):,}"


def places(amounts: Sequence[float]) -> int:
    """The decimals that show these amounts exactly; or, if that takes many, enough for seven digits."""
    exact = (digits for digits in range(9) if all(round(amount, digits) == amount for amount in amounts))
    return next(exact, max(6 - math.floor(math.log10(max(amounts, default=0) or 1)), 0))


def by_node(header: list[str], entries: Sequence[Mapping[str, Any]]) -> Cells:
    """Each entry has a name, and then amounts."""
    names, *columns = zip(*(entry.values() for entry in entries), strict=True) if entries else [()]
    texts = [
        [number(amount, digits) for amount in column]
        for column, digits in zip(columns, map(places, columns), strict=True)
    ]
    return header, [[str(name), *cells] for name, *cells in zip(names, *texts, strict=True)]


def by_policy(summary: Mapping[str, Any], node: str) -> Cells:
    """`node` is the word to use for one."""
    nobody = "No neighbour" if node == "node" else f"No {node}"
    scores, priced = summary["policies"], summary["priced"]
    first, top = ("value", summary["bound"]) if priced else ("matched", summary["optimum"])
    counts = ["matched"] * priced + ["no_neighbor", "no_budget", "overflow"]
    digits = {key: places([score[key] for score in scores.values()]) for key in (first, *counts)} | {"ratio": 4}
    rows = [[name, *(number(s[key], digits[key]) for key in (first, "ratio", *counts))] for name, s in scores.items()]
    if not priced:
        if top is not None:
            alone = summary["horizon"] - summary["potential"]
            rows.append(["optimum", f"{top:,}", "1.0000", f"{alone:,}", f"{summary['potential'] - top:,}", ""])
        return ["Policy", "Served", "Of optimum", nobody, "No budget", "Overflow"], rows
    if top is not None:
        unit = 10 ** digits["value"]
        rows.append(["bound", number(math.ceil(top * unit - 1e-6) / unit, digits["value"]), "1.0000", "", "", "", ""])
    return ["Policy", "Value", "Of bound", "Served", nobody, "Unserved", "Overflow"], rows
