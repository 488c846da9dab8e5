"""From a table's rows to arrivals in order of time."""

from typing import NamedTuple, Self

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from .._base.arrow import Array, texts
from .._base.checks import Integers
from .._base.faults import warn
from .._clock.times import Times
from .._problem.rows import Rows, from_pairs
from .cells import ids
from .table import Table


class Arrivals(NamedTuple):
    horizon: int
    of_rows: NDArray[np.uint32]
    """Each row's arrival."""
    ids: Array | None
    times: Times | None

    @classmethod
    def of_log(cls, log: Table) -> Self:
        """Rows with the same request id are one arrival."""
        if "request" not in log:
            return cls(len(log), np.arange(len(log), dtype=np.uint32), None, None)
        codes, names = ids.required(log, "request")
        log.release("request")
        marks = texts(spell(mark) for mark in ids.MISSING for spell in (str, str.upper, str.title))
        for code in pc.indices_nonzero(pc.is_in(names, marks)).to_pylist():
            if len(rows := np.flatnonzero(codes == code)) > 1:
                cause = f"looks like a missing value, but was read as an id, so its {len(rows):,} rows are one request"
                warn(str(log.fault(rows[0], f"request {names[code].as_py()!r} {cause}")))
        return cls(len(names), codes, names, None)

    def at(self, times: Times, log: Table) -> Self:
        """With the `times` of the rows, in their order. Arrivals of equal time keep theirs."""
        values, names = times.values, self.ids
        if names is not None and self.horizon < len(values):
            values = values[firsts := first_rows(self.of_rows)]
            if (differ := values[self.of_rows] != times.values).any():
                code = int(self.of_rows[row := int(differ.argmax())])
                raise log.fault(row, f"request {names[code].as_py()!r} has another time at {log.place(firsts[code])}")
        if not (values[1:] < values[:-1]).any():
            return self._replace(times=times._replace(values=values))
        order = np.argsort(values.view(np.int64) if times.dated else values, kind="stable")
        places = np.empty(len(order), np.uint32)
        places[order] = np.arange(len(order))
        names = None if names is None else names.take(order)
        return self._replace(of_rows=places[self.of_rows], ids=names, times=times._replace(values=values[order]))

    def rows(self, offsets: Integers, nodes: NDArray[np.uint32]) -> Rows:
        """Each arrival's neighbours, when row `i` has `nodes[offsets[i]:offsets[i + 1]]`."""
        if (self.of_rows[1:] < self.of_rows[:-1]).any():
            return from_pairs(np.repeat(self.of_rows, np.diff(offsets)), nodes, self.horizon)
        return Rows(
            offsets if self.horizon == len(self.of_rows) else offsets[np.append(first_rows(self.of_rows), -1)], nodes
        )


def first_rows(codes: NDArray[np.uint32]) -> NDArray[np.intp]:
    """Where each code first stands, if codes are numbered by first appearance."""
    highest = np.maximum.accumulate(codes)
    return np.flatnonzero(np.append(len(codes) > 0, highest[1:] > highest[:-1]))
