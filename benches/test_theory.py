"""The theory at cap 1,000, against the time that the baseline takes for 2e7 arrivals."""

import pytest

from conftest import report
from refillmatch import theory
from workloads import BOTH, standard, yardstick


@pytest.mark.parametrize("policy", BOTH)
@pytest.mark.parametrize(("refill_rate", "initial", "tau"), [(0.5, 1, 10), (0.5, 1000, 1e6), (2, 1, 1e6)])
def test_large_cap(race, policy, refill_rate, initial, tau):
    model = {"degree": 2, "refill_rate": refill_rate, "cap": 1000, "policy": policy}
    peers = {
        "baseline": yardstick(standard(10**6), policy, 2),
        "stationary": lambda: theory.stationary(**model),
    }
    limit = race.run(lambda: theory.fluid(**model, initial=initial, tau=tau), 2, **peers)
    assert limit.levels == pytest.approx(race.results["stationary"].levels, abs=1e-8 if tau > 10 else 0.01)
    for name, key in [(f"fluid from {initial} to tau = {tau:g}", "ours"), ("stationary", "stationary")]:
        ours, base = race.times[key], race.times["baseline"]
        report(
            f"{name}, {policy}, refill rate {refill_rate}",
            f"{ours:.3g} s, baseline {base:.3g}",
            base / ours,
            1,
        )


@pytest.mark.parametrize(
    ("call", "arguments"),
    [
        (theory.largest_refill_rate, {"degree": 1e-3, "cap": 10**4, "overflow_share": 1e-3, "policy": "balance"}),
        (theory.variance, {"degree": 100, "refill_rate": 1, "cap": 100, "initial": 0, "tau": 1e6}),
    ],
    ids=["largest_refill_rate", "variance"],
)
def test_hard_corners(race, call, arguments):
    race.run(lambda: call(**arguments), 3, baseline=yardstick(standard(10**6), "greedy", 2))
    ours, base = race.times["ours"], race.times["baseline"]
    report(
        f"{call.__name__} in its hardest corner", f"{ours:.3g} s, baseline's 2e7 arrivals {base:.3g}", base / ours, 1
    )
