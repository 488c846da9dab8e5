"""`match` against the Numba replay loop."""

import numpy as np
import pytest

import baseline
import refillmatch as rm
from conftest import report


@pytest.mark.parametrize(
    ("n", "degree", "initial"),
    [(10**3, 10, 1000), (10**5, 10, 5), (10**6, 2, 3), (10**6, 10, 1), (10**4, 100, 5)],
)
def test_balance(race, n, degree, initial):
    instance = rm.ErdosRenyi(n, 10**7 // degree, degree, 0, initial, initial).sample(1)
    indptr, indices = instance.indptr.copy(), instance.indices.astype(np.int32)
    baseline.replay_balance(indptr[:2], indices, np.full(n, initial))
    result = race.run(
        lambda: rm.match(instance, "balance", ties="first"),
        7,
        baseline=lambda: baseline.replay_balance(indptr, indices, np.full(n, initial)),
    )
    assert np.array_equal(result.assignment, race.results["baseline"])
    ours, base = race.times["ours"] * 1e3, race.times["baseline"] * 1e3
    report(
        f"match, 1e7 edges, n = {n:.0e}, degree {degree}",
        f"{ours:.3g} ms, baseline {base:.3g}",
        base / ours,
        1,
    )
