"""From the rows of a log, and perhaps a table of eligibility, to edges with their costs and values."""

import dataclasses
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._base.arrow import is_empty
from .._base.checks import Floats, Integers
from .._base.faults import warn
from .._problem.rows import Rows
from .._problem.terms import priced_pairs
from .arrivals import Arrivals
from .cells import ids
from .cells.money import Money
from .layout import ROLES, Layout, key
from .options import Options
from .table import Table


class Terms(NamedTuple):
    """The user's `cost` and `value`: each a header, or several joined by plus signs."""

    cost: str | None
    value: str | None

    def layout(self, role: str, required: list[list[str]], optional: list[str], options: Options) -> Layout:
        """A layout that also looks for the terms' columns, which go by their own headers."""
        headers: dict[str, str] = {}
        for name, given in self._asdict().items():
            if given is not None:
                if not isinstance(given, str | int) or not all(map(key, str(given).split("+"))):
                    raise ValueError(f"{name} must be a header, or a sum such as 'input+output', not {given!r:.60}")
                headers |= {key(header): header.strip() for header in (str(given), *str(given).split("+"))}
        if taken := headers.keys() & {*ROLES["requests"]}:
            raise ValueError(f"cost and value must name columns of amounts, not {min(taken)!r}")
        if not options.header:
            headers = {name: header for name, header in headers.items() if header.isdecimal() == (role == "requests")}
        options = dataclasses.replace(options, columns={**options.columns, **headers})
        return Layout(role, required, [*optional, *headers], options, amounts=[*headers])

    def columns(self, name: str, tables: list[Table]) -> list[tuple[Table, str]]:
        """Where the parts of a term are."""
        given, found = str(getattr(self, name)), []
        for header in [given] if any(key(given) in table for table in tables) else given.split("+"):
            having = [table for table in tables if key(header) in table]
            if len(having) > 1:
                raise ValueError(f"{name} is {header!r}, which both {tables[0].name} and {tables[1].name} have")
            if not having and any(map(len, tables)):
                others = ", ".join(repr(other[:30]) for table in tables for other in table.ignored[:12]) or "none"
                names = " or ".join(table.name for table in tables)
                raise ValueError(
                    f"{name} names the column {header!r}, which is not in {names}; the others are {others}"
                )
            found += [(table, key(header)) for table in having]
        return found


class Edges(NamedTuple):
    """Row `i` of the log has the edges from `offsets[i]` to `offsets[i + 1]`."""

    log: Table
    offsets: Integers
    named: ids.Mentions | None
    """The campaigns that the log or the table of eligibility names; None if all are eligible."""
    picks: Integers | None
    """Each edge's place in `named.codes`, if that is the table of eligibility."""
    terms: dict[str, Floats]

    @classmethod
    def read(cls, log: Table, eligibility: Table | str | None, budgeted: list[str] | None) -> Self:
        if isinstance(eligibility, str):
            return cls(log, np.arange(len(log) + 1) * len(budgeted or ()), None, None, {})
        named = ids.Mentions.read(log if eligibility is None else eligibility, budgeted)
        if eligibility is None:
            return cls(log, named.offsets, named, None, {})
        codes, keys = ids.required(eligibility, "key")
        of_mention = np.repeat(codes, np.diff(named.offsets))
        counts, wanted = np.bincount(of_mention, minlength=len(keys) + 1), _places(log, keys)
        if unknown := np.count_nonzero(lacking := (wanted == len(keys)) & ~is_empty(log["key"])):
            rest = f"; {unknown:,} of {len(log):,} rows have such keys, and no campaign is eligible for them"
            warn(str(log.bad_cell(int(lacking.argmax()), "key", f"is not in {eligibility.name}{rest}")))
        offsets = np.append(0, counts[wanted].cumsum())
        shifts = np.repeat((counts.cumsum() - counts)[wanted] - offsets[:-1], counts[wanted])
        return cls(log, offsets, named, np.argsort(of_mention, kind="stable")[np.arange(offsets[-1]) + shifts], {})

    def priced(self, terms: Terms, money: Money) -> Self:
        tables, found = [self.log, *([] if self.named is None or self.picks is None else [self.named.table])], {}
        for name in (name for name, given in terms._asdict().items() if given is not None):
            found[name] = np.zeros(self.offsets[-1])
            for table, column in terms.columns(name, tables):
                offsets = self.offsets if table is self.log or self.named is None else self.named.offsets
                each = np.repeat(money.floats(table, column, np.diff(offsets) > 0, name == "cost"), np.diff(offsets))
                found[name] += each if table is self.log else each[self.picks]
        return self._replace(terms=found)

    def rows(self, arrivals: Arrivals, labels: list[str], sheet: str, decimals: int) -> Rows:
        nodes: Any = (
            np.tile(np.arange(len(labels)), len(self.log)) if self.named is None else self.named.nodes(labels, sheet)
        )
        nodes = nodes if self.picks is None else nodes[self.picks]
        if not self.terms:
            return arrivals.rows(self.offsets, nodes)

        def conflict(name: str, *edges: int) -> Exception:
            table, rows = self.log, np.searchsorted(self.offsets, edges, "right") - 1
            if rows[0] == rows[1] and self.named is not None and self.picks is not None:
                table, rows = self.named.table, np.searchsorted(self.named.offsets, self.picks[[*edges]], "right") - 1
            first, second = (f"{amount:.14g}" for amount in self.terms[name[:-1]][[*edges]])
            whose = "request" if table is self.log else "key"
            cause = f"the {name[:-1]} is {second}, but {table.place(rows[0])} gives {first} for this {whose}"
            return table.fault(rows[1], f"{cause} and campaign {labels[nodes[edges[0]]]!r}")

        of_edges, terms = np.repeat(arrivals.of_rows, np.diff(self.offsets)), self.terms
        return priced_pairs(
            of_edges, nodes, arrivals.horizon, terms.get("cost"), terms.get("value"), decimals, conflict
        )


def _places(log: Table, keys: Any) -> Integers:
    """Each row's place among `keys`, or their number if it has none."""
    codes, cells = ids.distinct(log["key"])
    known = pc.index_in(cells, keys).fill_null(len(keys))
    places = np.full(len(log), len(keys))
    places[~is_empty(log["key"])] = known.cast(pa.int64()).to_numpy()[codes]
    return places
