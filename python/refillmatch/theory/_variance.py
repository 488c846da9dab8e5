"""The variance of the matching size, to first order in n.

With Σ' = JΣ + ΣJᵀ + D, only one entry of Σ is wanted. It equals ∫ λᵀDλ dt, where λ(t) is the effect of
the state at time t on the final h, and solves λ' = −Jᵀλ backwards. That is K equations, not K².
"""

import numpy as np

from .._base.checks import Floats
from .._base.limits import MAX_VARIANCE_LEVELS
from ._drift import Drift
from ._path import ONE_AT_A_TIME, Piece, Problem, is_dense, solve, state_at, step, stepper


def variance(
    *, degree: float, refill_rate: float, cap: int, initial: int = 1, tau: float, policy: str = "greedy"
) -> float:
    """The limit of Var(matched) / n.

    The whole path is kept in memory, so budgets above 1,000 must stay out of reach; the cap may be higher.
    """
    problem = Problem.checked(degree, refill_rate, cap, initial, tau, policy)
    with ONE_AT_A_TIME:
        return _variance(problem)


def _variance(problem: Problem) -> float:
    pieces, top = [], 1
    for piece in solve(problem, keep=True):
        pieces.append(piece)
        top = max(top, piece.at(piece.end).moving()[1])
        if top > MAX_VARIANCE_LEVELS:
            raise ValueError(
                f"variance is limited to budgets up to {MAX_VARIANCE_LEVELS:,}, and with cap = {problem.cap:,} "
                "they go higher here; simulate measures it at any cap"
            )
    state, end = np.zeros(1 + min(top + 8, problem.cap)), problem.tau
    while end > 0:
        # Restarts at shrinking times keep a long step from passing over the early transient.
        start = end / 8 if end > 1 else 0
        state, end = _backwards(problem.drift, pieces, state, start, end), start
    return max(float(state[0]), 0.0)


def _backwards(drift: Drift, pieces: list[Piece], state: Floats, start: float, end: float) -> Floats:
    """Carries (variance so far, λ) from `end` back to `start`."""
    levels = len(state) - 1

    def slope(elapsed: float, y: Floats) -> Floats:
        tails, effect = state_at(pieces, end - elapsed).tails(0, levels), y[1:]
        matches, losses = drift.matches(tails, tails[0]), drift.losses(tails, tails[0])
        # A match adds one now and takes one from its tail; a refill adds one to its tail.
        gain = 1 - effect
        result = np.empty_like(y)
        result[0] = matches @ gain**2 - (matches @ gain) ** 2 + drift.refills(tails) @ effect**2
        result[1:] = -(drift.refill_rate + losses) * effect
        result[1:-1] += drift.refill_rate * effect[1:]
        result[2:] += losses[1:] * effect[:-1]
        result[1] += drift.degree * (1 - drift.match_rate(tails[0])) + drift.column(tails) @ effect
        return result

    def jacobian(elapsed: float, _: Floats) -> Floats:
        tails = state_at(pieces, end - elapsed).tails(0, levels)
        if is_dense(drift, levels):
            matrix = drift.jacobian(tails).T.copy()
            matrix[1, 0] = 0
            return matrix
        above, diagonal, below = drift.band(tails, True)
        above[1] = 0
        return np.array([np.roll(below, 1), diagonal, np.roll(above, -1)])

    solver = stepper(slope, jacobian, state, end - start, 1e-10)
    while solver.status == "running":
        step(solver)
    return np.asarray(solver.y, float)
