import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import refillmatch as rm
from refillmatch import theory
from support import ALARM, EXPECTED, fits, model_of, scaled, slow

BOTH = ["greedy", "balance"]


def slope(z, degree, refill_rate, policy):
    """The drift of the shares, and the match rates, straight from their definitions."""
    s = np.append(np.cumsum(z[::-1])[::-1], 0)
    if policy == "greedy":
        mu = z * (1 - np.exp(-degree * s[1])) / s[1]
    else:
        mu = np.exp(-degree * s[1:]) - np.exp(-degree * s[:-1])
    mu[0] = 0
    up = np.append(refill_rate * z[:-1], 0)
    return np.roll(mu, -1) - mu + np.roll(up, 1) - up, mu


def derivative(function, x):
    return np.array([function(x + 1e-30j * unit).imag / 1e-30 for unit in np.eye(len(x))]).T


@pytest.mark.parametrize("case", EXPECTED["fluid"])
def test_known_variances(case):
    assert theory.variance(**scaled(case)) == pytest.approx(case["variance"], rel=1e-6)


@pytest.mark.parametrize("policy", BOTH)
@pytest.mark.parametrize(("cap", "tau"), [(6, 8), slow(14, 30)])
def test_variance_equals_the_covariance_equation(policy, cap, tau):
    a, beta = 6, 0.4
    size = cap + 2
    unit = np.eye(size)
    down, up = unit[:cap] - unit[1:-1] + unit[-1], unit[1:-1] - unit[:cap]

    def drift(y):
        change, mu = slope(y[:-1], a, beta, policy)
        return np.append(change, mu.sum())

    def both(_, state):
        y, sigma = state[:size], state[size:].reshape(size, size)
        mu, jacobian = slope(y[:-1], a, beta, policy)[1][1:], derivative(drift, y)
        noise = down.T * mu @ down - np.outer(mu @ down, mu @ down) + up.T * (beta * y[:cap]) @ up
        return np.append(drift(y), jacobian @ sigma + sigma @ jacobian.T + noise)

    end = solve_ivp(both, (0, tau), np.append(unit[cap - 2], np.zeros(size**2)), "DOP853", rtol=1e-9, atol=1e-11).y[
        -1, -1
    ]
    ours = theory.variance(degree=a, refill_rate=beta, cap=cap, initial=cap - 2, tau=tau, policy=policy)
    assert ours == pytest.approx(end, rel=1e-6)


def test_predict_matches_simulation():
    """Two checks, each with the false-alarm rate `ALARM`; the bias of a finite n is under a tenth of either."""
    model = rm.ErdosRenyi(2000, 20_000, 2, 0.5, 3)
    runs = rm.simulate(model, "balance", replicates=3000, rng=1)

    def agrees(prediction):
        z = (runs.mean - prediction.mean) / runs.stderr
        squares = stats.chi2(2999).cdf(2999 * (runs.std / prediction.std) ** 2)
        return min(stats.norm.sf(abs(z)), squares, 1 - squares) > ALARM / 2

    assert agrees(rm.predict(model, "balance"))
    assert not agrees(rm.predict(model, "greedy"))


@pytest.mark.parametrize("case", EXPECTED["stationary"])
def test_known_stationary_states(case):
    state = theory.stationary(**scaled(case))
    found = state.levels[0], state.levels[-1], state.match_rate
    assert found == pytest.approx([case["empty_share"], case["full_share"], case["match_rate"]], rel=1e-9, abs=0)
    if case["cap"] == 1:
        empty = theory.empty_share_at_cap_one(degree=case["degree"], refill_rate=case["refill_rate"])
        assert empty == pytest.approx(case["empty_share"], rel=1e-12)


@pytest.mark.parametrize("policy", BOTH)
@pytest.mark.parametrize(
    ("a", "beta", "cap"),
    [slow(1000, 1, 60), (50, 1, 20), (1e-3, 1e3, 5), (1e3, 1e-6, 5), slow(1e-3, 1e-3, 50), (30, 1.5, 9)],
)
def test_stationary_shares_against_high_precision(a, beta, cap, policy):
    with mpmath.workdps(260):
        a_, beta_ = mpmath.mpf(a), mpmath.mpf(beta)

        def shares(x):
            if policy == "greedy":
                weights = [mpmath.exp(k * x) for k in range(cap + 1)]
                z = [weight / sum(weights) for weight in weights]
                return z, beta_ * (z[-1] - 1) - mpmath.expm1(-a_ * (1 - z[0]))
            s = [mpmath.exp(x)]
            for _ in range(cap):
                s.insert(0, s[-1] - mpmath.expm1(-a_ * s[0]) / beta_)
            return [high - low for high, low in itertools.pairwise([*s, 0])], s[0] - 1

        low, high = mpmath.mpf(-2000), mpmath.mpf(50)
        for _ in range(70):
            middle = (low + high) / 2
            low, high = (low, middle) if shares(middle)[1] > 0 else (middle, high)
        exact = [float(share) for share in shares(low)[0]]
    levels = theory.stationary(degree=a, refill_rate=beta, cap=cap, policy=policy).levels
    assert levels == pytest.approx(exact, rel=1e-9, abs=1e-240)


@pytest.mark.parametrize("policy", BOTH)
@pytest.mark.parametrize("beta", [0, 0.05, 0.5, 0.8, 1.2])
def test_no_cap_is_the_limit_of_large_caps(beta, policy):
    free, capped = (theory.stationary(degree=2, refill_rate=beta, cap=cap, policy=policy) for cap in (None, 600))
    assert free.match_rate == pytest.approx(min(beta, 1 - math.exp(-2))) == capped.match_rate
    assert free.levels[:40] == pytest.approx(capped.levels[: min(len(free.levels), 40)], abs=1e-14)
    if beta < 1:
        assert free.levels[0] == pytest.approx(1 + math.log1p(-beta) / 2)
        assert free.relaxation_rate == pytest.approx(capped.relaxation_rate, abs=1e-4)
    else:
        assert (free.mean_budget, free.relaxation_rate) == (math.inf, 0)
    assert free.overflow_share == pytest.approx(capped.overflow_share, abs=1e-14)
    huge = theory.stationary(degree=2, refill_rate=beta, cap=10**6, policy=policy)
    assert huge.overflow_share == pytest.approx(capped.overflow_share, abs=1e-14)


@pytest.mark.parametrize("policy", BOTH)
@pytest.mark.parametrize(("a", "beta", "cap"), [(2, 0.5, 1), (2, 0.5, 6), (1, 2, 5), (9, 0.97, 8)])
def test_spectrum_against_the_plain_jacobian(a, beta, cap, policy):
    model = {"degree": a, "refill_rate": beta, "cap": cap, "policy": policy}
    state = theory.stationary(**model)
    plain = derivative(lambda z: slope(np.append(1 - z.sum(), z), a, beta, policy)[0][1:], state.levels[1:])
    values = np.sort_complex(np.linalg.eigvals(plain))[::-1]
    assert theory.spectrum(**model) == pytest.approx(values, abs=1e-6)
    assert state.relaxation_rate == pytest.approx(-values[0].real, abs=1e-6)


def test_the_relaxation_rate_at_cap_one():
    assert theory.stationary(degree=2, refill_rate=0.5, cap=1).relaxation_rate == pytest.approx(1.7393, abs=5e-5)


def extremes(caps):
    for a, cap in itertools.product([1e-3, 2, 1e3], caps):
        # The last rate makes Greedy's shares equal: ρ = 1.
        even = -math.expm1(-a * cap / (cap + 1)) * (cap + 1) / cap
        yield from ((a, beta, cap) for beta in [0, 1e-3, -math.expm1(-a), 1e3, even])


def jacobian_parts(state):
    """In the tails, the Jacobian has β below its diagonal, each level's `losses` above, and Greedy's first `column`."""
    a, z = state.degree, state.levels[1:]
    if state.policy == "balance":
        return a * np.exp(-a * np.cumsum(z[::-1])[::-1]), 0 * z
    with mpmath.workdps(60):
        s = mpmath.mpf(max(z.sum(), 1e-20))
        g = -mpmath.expm1(-a * s) / s
        return np.full(len(z), float(g)), z * float((g - a * mpmath.exp(-a * s)) / s)


def all_decay_faster(state, rate):
    """No entry of J off the diagonal is negative. So every mode decays faster than `rate` if, and only if,
    elimination on −J − rate has only positive pivots. No eigenvalue is computed."""
    (losses, column), beta = (part.tolist() for part in jacobian_parts(state)), state.refill_rate
    pivot, carried = math.inf, 0.0
    for k in reversed(range(state.cap)):
        share = losses[k + 1] / pivot if k + 1 < state.cap else 0
        carried = column[k] + share * carried
        if (pivot := beta + losses[k] - rate - share * beta - (k == 0) * carried) <= 0:
            return False
    return True


def lasting_variance(state):
    """What the variance gains per unit of time at the stationary state, by one linear solve."""
    (losses, column), beta, z = jacobian_parts(state), state.refill_rate, state.levels
    jacobian = np.diag(-beta - losses) + np.diag(losses[1:], 1) + beta * np.eye(state.cap, k=-1)
    jacobian[:, 0] += column
    effect = np.linalg.solve(-jacobian.T, np.eye(state.cap)[0] * state.degree * math.exp(-state.degree * z[1:].sum()))
    flux = beta * z[:-1]
    return flux @ ((1 - effect) ** 2 + effect**2) - (flux @ (1 - effect)) ** 2


@pytest.mark.parametrize("policy", BOTH)
@pytest.mark.parametrize(("a", "beta", "cap"), list(extremes([1, 40, 10**4])))
def test_stationary_at_the_extremes(a, beta, cap, policy):
    state = theory.stationary(degree=a, refill_rate=beta, cap=cap, policy=policy)
    assert state.levels.sum() == pytest.approx(1)
    assert state.match_rate == pytest.approx(beta * state.levels[:-1].sum(), rel=1e-8, abs=0)
    if cap == 1:
        assert theory.empty_share_at_cap_one(degree=a, refill_rate=beta) == pytest.approx(state.levels[0], rel=1e-8)
    if cap < 10**4 or policy == "balance":
        # It is right to a millionth, or to the rounding of the Jacobian's entries.
        margin = 1e-6 * state.relaxation_rate + 1e-12 * (a + beta)
        assert all_decay_faster(state, state.relaxation_rate - margin)
        assert not all_decay_faster(state, state.relaxation_rate + margin)


@pytest.mark.parametrize("policy", BOTH)
@pytest.mark.parametrize(
    ("a", "beta", "cap"),
    [(1e-3, 0, 1), (1e3, 1e-3, 1), (2, 0.5, 4), (2, 1e3, 4), *(slow(*case) for case in extremes([1, 4, 100, 10**4]))],
)
def test_long_horizons_at_the_extremes(a, beta, cap, policy):
    for initial in (0, cap):
        model = {
            "degree": a,
            "refill_rate": beta,
            "cap": cap,
            "initial": initial,
            "tau": 1e6,
            "policy": policy,
        }
        limit = theory.fluid(**model)
        assert np.abs(limit.levels_path.sum(1) - 1).max() < 1e-9
        assert 0 <= limit.matched <= min(initial + beta * 1e6, -math.expm1(-a) * 1e6) * (1 + 1e-9)
        if cap <= 100:
            state, variance = (
                theory.stationary(degree=a, refill_rate=beta, cap=cap, policy=policy),
                theory.variance(**model),
            )
            # The start adds or takes away at most a few times the variance of the matches until it is forgotten.
            unsettled = min(10 / max(state.relaxation_rate, 1e-9) + 2 * cap / max(-math.expm1(-a), beta), 1e6)
            if beta and unsettled < 1e6:
                assert variance == pytest.approx(1e6 * lasting_variance(state), abs=unsettled * state.match_rate)
            else:
                assert variance < (1.1 * limit.matched if beta else 1e-6)
        if cap <= 4:
            assert limit.matched == pytest.approx(1e6 * state.match_rate, abs=cap + 1e-3)


def test_a_horizon_of_zero():
    model = {"degree": 2, "refill_rate": 0.5, "cap": 3, "tau": 0}
    assert (theory.fluid(**model).matched, theory.variance(**model), theory.ratio_lower_bound(**model)) == (
        0,
        0,
        1,
    )


def test_the_bound_holds_where_the_estimate_does_not():
    model = {"degree": 3, "refill_rate": 0.01, "cap": 1, "tau": 1}
    ratio = rm.compare(rm.ErdosRenyi(10**5, 10**5, 3, 0.01, 1), "greedy", replicates=4, rng=1)["greedy"].ratio
    assert ratio == pytest.approx(0.840, abs=0.002)
    assert theory.ratio_estimate(**model) == pytest.approx(0.997, abs=5e-4)
    assert theory.ratio_lower_bound(**model) < ratio


@pytest.mark.parametrize("policy", BOTH)
@pytest.mark.parametrize("beta", [0.5, 1.5])
def test_long_run_ratios(beta, policy):
    model = {"degree": 2, "refill_rate": beta, "policy": policy}
    bound, estimate = (
        theory.ratio_lower_bound_limit(**model, cap=3),
        theory.ratio_estimate_limit(**model, cap=3),
    )
    assert bound == pytest.approx(theory.ratio_lower_bound(**model, cap=3, tau=1e6), abs=1e-5)
    assert estimate == pytest.approx(theory.ratio_estimate(**model, cap=3, tau=1e6), abs=1e-5)
    assert bound < theory.ratio_lower_bound_limit(**model, cap=None) == 1


def test_adversarial_bounds():
    assert [theory.rare_refills_bound(b) for b in (1, 4, 10**17)] == pytest.approx([0.5, 1476 / 2500, 1 - 1 / math.e])
    assert theory.frequent_refills_alpha() == pytest.approx(0.6033367462236934, abs=1e-14)
    assert theory.frequent_refills_limit() == pytest.approx(0.7332199757267620, abs=1e-14)
    assert theory.frequent_refills_bound() == pytest.approx(0.7332199757267620, abs=1e-14)
    assert theory.frequent_refills_bound(0.01) == pytest.approx(0.7383565409377133, abs=1e-14)


def test_wormald_band():
    band = theory.wormald_band(rm.ErdosRenyi(10**12, 10**12, 1, 0.5, 3), epsilon=0.5)
    assert (band.width, band.probability) == pytest.approx((3e9 * math.exp(math.exp(0.5)), 1))
    assert band.informative
    band = theory.wormald_band(rm.ErdosRenyi(10**4, 10**5, 2, 0.5, 3))
    assert band.probability == pytest.approx(1 - 2 * math.exp(-5))
    assert not band.informative
    assert theory.wormald_band(rm.ErdosRenyi(10**4, 10**10, 1000, 0.5, 3)).width == math.inf


@pytest.mark.parametrize("case", EXPECTED["exact_pmf"])
def test_the_exact_law_equals_the_enumeration(case):
    law = theory.exact_law(model_of(case), case["policy"])
    assert law == pytest.approx(case["pmf"], abs=1e-12, rel=0)
    assert theory.exact_mean(model_of(case), case["policy"]) == pytest.approx(law @ np.arange(len(law)), abs=1e-12)


@pytest.mark.parametrize("policy", BOTH)
@pytest.mark.parametrize(
    "model",
    [
        rm.ErdosRenyi(12, 60, 2, 0.7, 4, 0),
        rm.ErdosRenyi(2, 12, 1, 0.5, 10**5, 3),
        rm.ErdosRenyi(200, 150, 2, 0.5, 1),
    ],
)
def test_simulation_fits_the_exact_law(model, policy):
    """False alarms: `ALARM`."""
    law, small = (
        theory.exact_law(model, policy),
        rm.ErdosRenyi(**{**model._fields(), "cap": min(model.cap, 20)}),
    )
    sizes = rm.simulate(small, policy, replicates=40_000, rng=1, engine="leap").matched
    assert fits(sizes, law)
    assert not fits(np.maximum(sizes - 1, 0), law)


def test_exact_corners():
    assert theory.exact_law(rm.ErdosRenyi(3, 0, 1, 1, 2, 0)).tolist() == [1]
    assert theory.exact_law(rm.ErdosRenyi(2, 3, 2, 2, 1, 0), "balance").tolist() == [0, 0, 1, 0]


@pytest.mark.parametrize("policy", BOTH)
def test_plans_are_the_least_that_work(policy):
    def state(rate, cap):
        return theory.stationary(degree=2, refill_rate=rate, cap=cap, policy=policy)

    model = {"degree": 2, "policy": policy}
    cap = theory.smallest_cap(**model, refill_rate=0.85, match_rate=0.8499)
    assert state(0.85, cap - 1).match_rate < 0.8499 <= state(0.85, cap).match_rate
    cap = theory.smallest_cap(**model, refill_rate=0.5, overflow_share=1e-30)
    assert state(0.5, cap - 1).overflow_share > 1e-30 >= state(0.5, cap).overflow_share
    assert theory.smallest_cap(**model, refill_rate=0.5, match_rate=0.1) == 1
    rate = theory.smallest_refill_rate(**model, cap=3, match_rate=0.7)
    assert state(rate * (1 - 1e-9), 3).match_rate < 0.7 <= state(rate, 3).match_rate
    rate = theory.largest_refill_rate(**model, cap=3, overflow_share=0.05)
    assert state(rate, 3).overflow_share <= 0.05 < state(rate * (1 + 1e-9), 3).overflow_share


@pytest.mark.parametrize("policy", BOTH)
@pytest.mark.parametrize(("a", "cap", "share"), [(1e-3, 10**4, 1e-3), (50, 1, 1e-200), (1e3, 30, 0.99), (2, 300, 1e-9)])
def test_the_largest_refill_rate_at_the_extremes(a, cap, share, policy):
    model = {"degree": a, "cap": cap, "policy": policy}
    rate = theory.largest_refill_rate(**model, overflow_share=share)
    at, beyond = (theory.stationary(**model, refill_rate=rate * more).overflow_share for more in (1, 1 + 1e-9))
    assert at <= share < beyond


def test_solves_on_several_threads_do_not_disturb_each_other():
    def solve(rate):
        return theory.variance(degree=2, refill_rate=rate, cap=3, tau=3)

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(solve, [0.2, 0.5, 1, 2])) == list(map(solve, [0.2, 0.5, 1, 2]))


BASE = {"degree": 2, "refill_rate": 0.5, "cap": 3}


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda: theory.smallest_cap(degree=2, refill_rate=0.5, match_rate=0.6), "approach 0.5$"),
        (lambda: theory.smallest_cap(degree=2, refill_rate=2, overflow_share=0.1), "approach 0.5676"),
        (lambda: theory.smallest_cap(degree=2, refill_rate=2), "give a target"),
        (lambda: theory.smallest_refill_rate(degree=2, cap=3, match_rate=0.9), "the best is 0.8646"),
        (lambda: theory.smallest_refill_rate(degree=2, cap=3, match_rate=1 - math.exp(-2)), "0.8646.*approached"),
        (lambda: theory.smallest_refill_rate(degree=50, cap=3, match_rate=1), "approached"),
        (lambda: theory.smallest_cap(degree=50, refill_rate=1e3, match_rate=1), "approach 1$"),
        (
            lambda: theory.smallest_refill_rate(degree=2, cap=1, match_rate=0.8, overflow_share=0.1),
            "best is 0.8047",
        ),
        (lambda: theory.variance(degree=2, refill_rate=1, cap=5000, initial=2000, tau=1), "up to 1,000"),
        (lambda: theory.spectrum(degree=2, refill_rate=1, cap=2001), "limited to cap = 2,000"),
        (lambda: theory.exact_law(rm.ErdosRenyi(10**13, 10, 2, 0.5, 10**5)), "too large for the exact chain"),
        (lambda: theory.exact_mean(rm.ErdosRenyi(2, 10**9, 2, 0.5, 1)), "too large for the exact chain"),
        (lambda: theory.stationary(degree=0, refill_rate=0, cap=3), "nothing moves"),
        (lambda: theory.stationary(**BASE, policy="min-degree"), "choose from greedy, balance"),
        (lambda: theory.fluid(**BASE, tau=math.nan), "tau"),
        (lambda: theory.fluid(**BASE, tau=1, initial=4), "initial must be at most cap"),
        (lambda: theory.fluid(**BASE, tau=1, times=[2]), r"times\[0\]"),
        (lambda: rm.predict(BASE), "model must be"),
    ],
)
def test_refusals(call, text):
    with pytest.raises((TypeError, ValueError), match=text):
        call()
