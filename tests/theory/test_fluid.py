import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from refillmatch import theory
from support import EXPECTED, scaled, slow


@pytest.mark.parametrize("case", EXPECTED["fluid"])
def test_known_values(case):
    limit = theory.fluid(**scaled(case))
    assert limit.matched == pytest.approx(case["matched"], abs=1e-8, rel=0)
    assert limit.levels == pytest.approx(case["levels"], abs=1e-8, rel=0)


@pytest.mark.parametrize("degree", [1e-3, 1, 30, 1e3])
def test_mastin_and_jaillets_closed_form(degree):
    limit = theory.fluid(degree=degree, refill_rate=0, cap=1, tau=1)
    assert limit.matched == pytest.approx(1 - math.log(2 - math.exp(-degree)) / degree, abs=1e-10)


def test_the_path_at_chosen_times():
    model = {"degree": 2, "refill_rate": 0.5, "cap": 3}
    limit = theory.fluid(**model, tau=10, times=[7, 0, 2.5])
    for i, time in enumerate(limit.times):
        alone = theory.fluid(**model, tau=time)
        assert limit.matched_path[i] == pytest.approx(alone.matched, abs=1e-9)
        assert limit.levels_path[i] == pytest.approx(alone.levels, abs=1e-9)
    assert limit.levels_path[1].tolist() == [0, 1, 0, 0]
    assert list(limit.to_dict())[:3] == ["time", "matched", "level_0"]


@pytest.mark.parametrize("policy", ["greedy", "balance"])
@pytest.mark.parametrize(
    ("refill_rate", "initial", "tau", "cap"),
    [(0.2, 45, 70, 60), (4, 0, 25, 60), slow(0.2, 150, 220, 200), slow(1.5, 0, 400, 200)],
)
def test_windows_and_skipped_waves_equal_the_plain_system(policy, refill_rate, initial, tau, cap):
    a = 4

    def slope(_, y):
        z, s = y[1:], np.append(np.cumsum(y[:0:-1])[::-1], 0)
        if policy == "greedy":
            mu = z * (-math.expm1(-a * s[1]) / s[1] if s[1] else a)
        else:
            mu = np.exp(-a * s[1:]) - np.exp(-a * s[:-1])
        mu[0] = 0
        up = np.append(refill_rate * z[:-1], 0)
        return np.append(mu.sum(), np.roll(mu, -1) - mu + np.roll(up, 1) - up)

    times = np.linspace(0, tau, 38)
    plain = solve_ivp(slope, (0, tau), np.eye(cap + 2)[initial + 1], "DOP853", times, rtol=1e-12, atol=1e-14).y
    limit = theory.fluid(
        degree=a, refill_rate=refill_rate, cap=cap, initial=initial, tau=tau, policy=policy, times=times
    )
    assert limit.matched_path == pytest.approx(plain[0], abs=1e-8, rel=0)
    assert np.abs(limit.levels_path - plain[1:].T).max() < 1e-8
