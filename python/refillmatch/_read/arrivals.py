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
    def of_log(cls, log: Table, times: Times | None) -> Self:
        """Rows with the same request id are one arrival."""
        if "request" not in log:
            return cls(len(log), np.arange(len(log), dtype=np.uint32), None, times).by_time()
        codes, names = ids.required(log, "request")
        log.release("request")
        marks = texts(spell(mark) for mark in ids.MISSING for spell in (str, str.upper, str.title))
        for code in pc.indices_nonzero(pc.is_in(names, marks)).to_pylist():
            if len(rows := np.flatnonzero(codes == code)) > 1:
                cause = f"looks like a missing value, but was read as an id, so its {len(rows):,} rows are one request"
                warn(str(log.fault(rows[0], f"request {names[code].as_py()!r} {cause}")))
        if times is not None:
            firsts = first_rows(codes)
            values = times.values[firsts]
            if (differ := values[codes] != times.values).any():
                code = int(codes[row := int(differ.argmax())])
                raise log.fault(row, f"request {names[code].as_py()!r} has another time at {log.place(firsts[code])}")
            times = times._replace(values=values)
        return cls(len(names), codes, names, times).by_time()

    def rows(self, counts: Integers, nodes: NDArray[np.uint32]) -> Rows:
        """Each arrival's neighbours, when row `i` has the next `counts[i]` of the `nodes`."""
        if (self.of_rows[1:] < self.of_rows[:-1]).any():
            return from_pairs(np.repeat(self.of_rows, counts), nodes, self.horizon)
        offsets = np.zeros(len(counts) + 1, np.int64)
        np.cumsum(counts, out=offsets[1:])
        return Rows(offsets if self.horizon == len(counts) else offsets[np.append(first_rows(self.of_rows), -1)], nodes)

    def by_time(self) -> Self:
        """Arrivals of equal time keep their order."""
        if self.times is None or not (self.times.values[1:] < self.times.values[:-1]).any():
            return self
        values = self.times.values
        order = np.argsort(values.view(np.int64) if self.times.dated else values, kind="stable")
        places = np.empty(len(order), np.uint32)
        places[order] = np.arange(len(order))
        names = None if self.ids is None else self.ids.take(order)
        return self._replace(of_rows=places[self.of_rows], ids=names, times=self.times._replace(values=values[order]))


def first_rows(codes: NDArray[np.uint32]) -> NDArray[np.intp]:
    """Where each code first stands, if codes are numbered by first appearance."""
    highest = np.maximum.accumulate(codes)
    return np.flatnonzero(np.append(len(codes) > 0, highest[1:] > highest[:-1]))
