"""Solves the fluid ODE of Greedy and Balance on nodes that are all alike, piece by piece.

LSODA gets the Jacobian's band, which is all of it for Balance. For Greedy it gets the rest of the
first column too while the window is narrow; that affects how fast Newton's method converges, not what it
converges to.

Two things keep large caps cheap. Only the window of levels where the tails are neither 0 nor 1 is
integrated. And away from both 0 and the cap, Balance settles into a wave that moves one level every
1/|surplus| units of time; once a period repeats the last, the rest are skipped.
"""

import bisect
import contextlib
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
import scipy
from scipy.integrate import LSODA, OdeSolver

from .._base.checks import Floats, real, whole
from .._base.limits import MAX_FLUID_CAP, MAX_THEORY_TAU, NO_CAP
from ._drift import Drift

_FLAT = 1e-13
"""A tail this near to 0 or 1 counts as equal to it."""
_WIDEST_WAVE = 400
"""In levels. A wider profile is still spreading."""
_REPEATS = 1e-10
"""The largest change over one period of a settled wave."""

_SCIPY = np.lib.NumpyVersion(scipy.__version__)
ONE_AT_A_TIME = threading.RLock() if _SCIPY < "1.17.0" else contextlib.nullcontext()
"""Held for a whole solve: before SciPy 1.17, LSODA keeps its state in global variables."""


class Problem(NamedTuple):
    drift: Drift
    cap: int
    initial: int
    tau: float

    @classmethod
    def checked(
        cls, degree: object, refill_rate: object, cap: object, initial: object, tau: object, policy: object
    ) -> Self:
        top = NO_CAP if cap is None else whole(cap, "cap", 1, MAX_FLUID_CAP)
        if (start := whole(initial, "initial", 0, MAX_FLUID_CAP if cap is None else NO_CAP)) > top:
            raise ValueError(f"initial must be at most cap = {top}, not {start}")
        return cls(Drift.checked(degree, refill_rate, policy), top, start, real(tau, "tau", 0, MAX_THEORY_TAU))


class State(NamedTuple):
    """h, and the tails of the levels after `skipped`. Lower tails are 1, and higher ones are 0."""

    matched: float
    skipped: int
    window: Floats

    def tails(self, first: int, last: int) -> Floats:
        """s_{first+1} … s_last."""
        padded = np.concatenate([[1.0], self.window, [0.0]])
        return padded.take(np.arange(first + 1, last + 1) - self.skipped, mode="clip")

    def moving(self) -> tuple[int, int]:
        """The last level whose tail is 1, and the last whose tail is not 0."""
        ones = np.append(self.window < 1 - _FLAT, True).argmax()
        zeros = np.append(self.window[::-1] > _FLAT, True).argmax()
        return self.skipped + int(ones), self.skipped + len(self.window) - int(zeros)


class Piece(NamedTuple):
    """The solution from the end of the last piece until `end`."""

    end: float
    at: Callable[[float], State]


def state_at(pieces: Sequence[Piece], time: float) -> State:
    i = bisect.bisect_left(pieces, time, key=lambda piece: piece.end)
    return pieces[min(i, len(pieces) - 1)].at(time)


def solve(problem: Problem, keep: bool) -> Iterator[Piece]:
    """Unless `keep` is true, a piece can be read only until the next one is asked for."""
    start = State(0.0, problem.initial, np.empty(0))
    yield Piece(0.0, lambda _: start)
    time, state = 0.0, start
    while time < problem.tau:
        time, state = yield from _in_one_window(problem, time, state, keep)


def _in_one_window(
    problem: Problem, start: float, state: State, keep: bool
) -> Generator[Piece, None, tuple[float, State]]:
    """Yields pieces until the solution nears an edge of its window, and returns where it got to."""
    drift, cap, _, tau = problem
    low, high = state.moving()
    if high > MAX_FLUID_CAP and high - low >= _WIDEST_WAVE:
        raise ValueError(f"the theory is limited to budgets up to {MAX_FLUID_CAP:,}, and they go higher; give a cap")
    margin = 24 + (high - low) // 4
    first, last = max(low - margin, 0), min(high + margin, cap)

    dense = not first and is_dense(drift, last)

    def slope(_: float, y: Floats) -> Floats:
        funded = 1.0 if first else y[1]
        result = np.empty_like(y)
        result[0] = drift.match_rate(funded)
        np.subtract(drift.refills(y[1:]), drift.matches(y[1:], funded), out=result[1:])
        return result

    def unpack(y: Floats) -> State:
        return State(state.matched + y[0], first, y[1:])

    def piece(end: float, between: Callable[[float], Floats]) -> Piece:
        return Piece(end, lambda time: unpack(between(time - start)))

    solver = stepper(
        slope,
        lambda _, y: drift.jacobian(y[1:]) if dense else drift.band(y[1:], not first),
        np.append(0, state.tails(first, last)),
        tau - start,
        1e-12 if high - low < _WIDEST_WAVE else 1e-10,
        dense,
    )
    watching = drift.policy == "balance" and drift.surplus != 0 and high - low < _WIDEST_WAVE
    period = 1 / abs(drift.surplus) if watching else np.inf
    mark, recent = start, []
    while True:
        step(solver)
        now = tau if solver.status == "finished" else start + solver.t
        yield (latest := piece(now, solver.dense_output() if keep or watching else lambda t: solver.dense_output()(t)))
        if now >= tau or (first and solver.y[1] < 1 - _FLAT) or (last < cap and solver.y[-1] > _FLAT):
            return now, unpack(solver.y)
        if watching:
            recent.append(latest)
            if now >= mark + period:
                if wave := _wave(problem, recent, now):
                    yield wave
                    return wave.end, wave.at(wave.end)
                mark, recent = now, []


def _wave(problem: Problem, recent: list[Piece], now: float) -> Piece | None:
    """The periods until the wave nears 0 or the cap, if the last one only moved it along by a level."""
    drift, cap, _, tau = problem
    period, way = 1 / abs(drift.surplus), 1 if drift.surplus > 0 else -1
    before, after = state_at(recent, now - period), state_at(recent, now)
    first, last = after.skipped, after.skipped + len(after.window)
    low, high = after.moving()
    room = (cap - high if way > 0 else low) - 2 if low > 1 and high < cap - 1 else 0
    periods = min(room, int((tau - now) / period))
    if periods < 2 or np.abs(before.tails(first - way, last - way) - after.window).max() > _REPEATS:
        return None

    def at(time: float) -> State:
        laps = int((time - now) / period) + 1
        earlier = state_at(recent, time - laps * period)
        matched = after.matched + (time - now) * drift.match_rate(1)
        return State(matched, earlier.skipped + way * laps, earlier.window)

    return Piece(min(now + periods * period, tau), at)


def is_dense(drift: Drift, levels: int) -> bool:
    """Whether the whole Jacobian has more than its band, and is small enough to be worth solving with."""
    return drift.policy == "greedy" and 3 <= levels <= 250


def stepper(
    slope: Callable[[float, Floats], Floats],
    jacobian: Callable[[float, Floats], Floats],
    start: Floats,
    duration: float,
    tolerance: float,
    dense: bool,
) -> LSODA:
    """A stiff solver from time 0, given the whole Jacobian if it is `dense`, or else its three central diagonals."""
    # LSODA's own first step can be too long when the start is nearly at rest.
    first = min(duration, 1e-6 / (1 + np.abs(jacobian(0, start)).max()))
    width = None if dense else 1
    # Before SciPy 1.16, a band needs a spare row for the factorisation.
    given = (lambda t, y: np.pad(jacobian(t, y), [(0, 1), (0, 0)])) if width and _SCIPY < "1.16.0" else jacobian
    return LSODA(
        slope, 0, start, duration, first, rtol=tolerance, atol=tolerance / 100, jac=given, lband=width, uband=width
    )


def step(solver: OdeSolver) -> None:
    if failure := solver.step():
        raise ArithmeticError(f"the ODE solver failed: {failure}")
