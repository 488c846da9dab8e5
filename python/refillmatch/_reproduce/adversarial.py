"""Experiments for Theorems 1 to 3."""

from typing import Any

import numpy as np

from .. import plot, theory
from ..adversary import frequent_refills, rare_refills
from .findings import Check, Finding, Measure


def theorem_1(seed: int, quick: bool) -> Finding:
    period = 10**4 if quick else 10**6
    found = Finding(
        "Theorem 1",
        "With rare refills, no deterministic policy has a ratio above 1 − (1 + 1/b₀)^(−b₀), in the limit.",
        f"Balance, Greedy and min-degree play the adversary with period {period:,} and a horizon of 100 periods. "
        "The games are deterministic. The tolerance is the share of the optimum that comes from refills.",
    )
    for initial in range(1, 5):
        sizes = {"period": period, "horizon": 100 * period, "initial": initial}
        games = {name: rare_refills(name, **sizes) for name in ("balance", "greedy", "min-degree")}  # type: ignore[arg-type]
        bound, best = (
            theory.rare_refills_bound(initial),
            Measure.exact(max(game.ratio for game in games.values())),
        )
        tolerance = 100 / games["balance"].optimum
        found.checks.append(Check(f"Best ratio at b₀ = {initial}", "equals", bound, best, tolerance))
        found.points.append(("best policy by initial budget", initial, bound, best))
    labels = "bound", "Ratio against rare refills", "Initial budget b₀", "Matched / optimum"
    found.figures["Balance reaches the bound, and no policy passes it."] = lambda ax: found.draw(
        ax, ["best policy by initial budget"], *labels
    )
    found.figures["One game at b₀ = 4. All is decided before the first refill."] = lambda ax: [
        plot.game(games[name], ax) for name in ("balance", "greedy")
    ]
    return found


def theorem_2(seed: int, quick: bool) -> Finding:
    found = Finding(
        "Theorem 2",
        "With frequent refills, Balance's ratio against the adversary tends to 1 − (1 − α)·e^(α − 1) = 0.73322.",
        "Deterministic games with a horizon of 500·period². The tolerance is 1/period. "
        "The paper prints the limit as 0.73325; its formula gives 0.733220.",
    )
    limit = theory.frequent_refills_limit()
    for period in [5, 10, 20, 50] + [100, 200, 500] * (not quick):
        game = frequent_refills("balance", period=period, horizon=500 * period**2)
        found.points.append(("balance by period", period, limit, Measure.exact(game.ratio)))
    found.checks.append(Check(f"Ratio at period {period}", "equals", limit, Measure.exact(game.ratio), 1 / period))
    labels = "limit", "Ratio against frequent refills", "Period m", "Matched / optimum"
    found.figures["The ratio falls to its limit as the period grows."] = lambda ax: found.draw(
        ax, ["balance by period"], *labels, xscale="log"
    )
    return found


def theorem_3(seed: int, quick: bool) -> Finding:
    period, horizon, count = (10, 10**4, 8) if quick else (30, 10**6, 12)
    found = Finding(
        "Theorem 3",
        "Against the frequent-refills adversary, no policy beats Balance by more than order m² matches.",
        f"Period m = {period} and horizon {horizon:,}; {count} games for each policy, with random ties. "
        "Five policies are evidence for the theorem, which speaks of all.",
    )
    games = [frequent_refills("balance", period=period, horizon=horizon)]
    for name in ("greedy", "ranking", "unit-ranking", "min-degree"):
        played = [
            frequent_refills(name, period=period, horizon=horizon, ties="random", rng=seed + i) for i in range(count)
        ]
        lead = Measure.mean(np.array([game.matched - games[0].matched for game in played]))
        found.checks.append(Check(f"Lead of {name} over Balance", "at most", period**2, lead))
        games.append(played[0])

    def draw(ax: Any) -> None:
        for game in games[:4]:
            plot.game(game, ax)

    found.figures["One game for each policy. Here min-degree plays as Greedy does, and is left out."] = draw
    return found
