"""Made-up weeks of traffic for campaigns with unequal budgets and periods."""

import numpy as np

import refillmatch as rm

KINDS = {
    "segments": {"n": 30, "types": 60},
    "long tail": {"n": 100},
    "shifts": {"n": 20, "types": 24, "swing": 1.5},
    "drift": {"n": 30, "types": 60, "drift": 0.15},
    "tight": {"n": 30, "types": 60, "supply": 0.7},
    "loose": {"n": 30, "types": 60, "supply": 1.4},
}
"""Requests come in `types` with fixed campaigns, or else each draws its own. The mix of types moves with the hour by
`swing`, and from week to week by `drift`. Budgets add up to `supply` times the requests."""


def weeks(seed, n, types=0, swing=0, drift=0, supply=1, requests=8000):
    """A function from a week's number to its log. All weeks have the same campaigns."""
    rng, hour = np.random.default_rng(seed), np.timedelta64(3600, "s")
    chances = np.arange(1, n + 1) ** -0.8
    chances = np.minimum(3 * chances / chances.sum(), 0.9)
    rows, weights, peaks = rng.random((types, n)) < chances, rng.normal(0, 0.8, types), rng.random(types)
    shares = chances**0.7 * rng.lognormal(0, 0.6, n)
    hourly = 0.9 * supply * requests / 168 * shares / shares.sum()
    hours = rng.choice([1, 6, 24, 24, 24, 168], n)
    hours[hourly * hours < 1] = 168
    amount = np.round(hourly * hours).clip(1)
    funds = {
        "initial": amount,
        "cap": amount * rng.choice([1, 1, 2, 4], n),
        "refills": rm.Periodic(hours * hour, amount),
    }

    def week(number):
        rng = np.random.default_rng([seed, number])
        count = rng.poisson(requests * np.exp(drift / 2 * rng.normal()))
        days = np.sort(rng.integers(7, size=count) + rng.triangular(0, 0.8, 1, count))
        if types:
            odds = weights + drift * rng.normal(size=types) + swing * np.cos(2 * np.pi * (days[:, None] - peaks))
            neighbors = rows[(odds + rng.gumbel(size=odds.shape)).argmax(1)]
        else:
            neighbors = rng.random((count, n)) < chances
        times = np.datetime64("2026-01-05") + 24 * hour * (days + 7 * number)
        return rm.Instance(neighbors, times=times, **funds, labels=[f"c{i}" for i in range(n)])

    return week
