"""The fluid limit: the shares of nodes per budget, and the matches per node, as n grows."""

from collections.abc import Iterable

import numpy as np

from .._base.checks import Floats, column, real
from .._base.limits import check_memory
from .._base.record import Record, record
from ._drift import steps_down
from ._path import ONE_AT_A_TIME, Problem, State, solve


@record
class Fluid(Record):
    """The solution at `tau`, and its path. Multiply by n for counts."""

    matched: float
    """h(tau): matches per node."""
    levels: Floats
    """z(tau): the share of nodes with each budget from 0 to the cap."""
    times: Floats
    matched_path: Floats
    """h at each of `times`."""
    levels_path: Floats
    """z, indexed by time and budget."""

    _shown = ("matched", "levels")

    def to_dict(self) -> dict[str, Floats]:
        """A table with a row per time."""
        levels = {f"level_{k}": path for k, path in enumerate(self.levels_path.T)}
        return {"time": self.times, "matched": self.matched_path, **levels}


def fluid(
    *,
    degree: float,
    refill_rate: float,
    cap: int,
    initial: int = 1,
    tau: float,
    policy: str = "greedy",
    times: Iterable[float] | None = None,
) -> Fluid:
    """Solve the ODE of Theorem 4, or its analogue for Balance, up to `tau` = horizon / n.

    The path is given at `times`, in any order from 0 to `tau`; by default at 101 evenly spaced ones.
    """
    problem = Problem.checked(degree, refill_rate, cap, initial, tau, policy)
    if times is None:
        moments = np.linspace(0, problem.tau, 101)
    else:
        moments = np.array([real(t, f"times[{i}]", 0, problem.tau) for i, t in enumerate(column(times, "times"))])
    check_memory(8 * len(moments) * problem.cap, f"a path of {len(moments):,} times with cap = {problem.cap:,}")
    wanted = np.append(moments, problem.tau)
    matched, levels = np.empty(len(wanted)), np.empty((len(wanted), problem.cap + 1))
    waiting = np.argsort(wanted)[::-1].tolist()
    with ONE_AT_A_TIME:
        for piece in solve(problem, keep=False):
            while waiting and min(wanted[waiting[-1]], problem.tau) <= piece.end:
                i = waiting.pop()
                state = piece.at(wanted[i])
                matched[i], levels[i] = max(state.matched, 0), _shares(state, problem.cap)
    return Fluid(float(matched[-1]), levels[-1].copy(), moments, matched[:-1], levels[:-1])


def _shares(state: State, cap: int) -> Floats:
    """The solver's error may leave tails a hair out of order; shares are kept non-negative."""
    return steps_down(np.minimum.accumulate(np.append(1.0, state.tails(0, cap))).clip(0))
