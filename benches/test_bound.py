"""The whole `bound` call against the solve alone of OR-Tools' PDLP and of HiGHS, on the same epochs."""

import time

import numpy as np
import pytest
from ortools.pdlp import solvers_pb2
from ortools.pdlp.python import pdlp
from scipy import sparse
from scipy.optimize import linprog

import refillmatch as rm
from conftest import report
from support import ROOT, adwords, adx, azure
from workloads import bidding, peak_bytes

GAP = 1e-3


def program(instance, period):
    """Values, constraints, limits and upper bounds. The variables are the edges' shares, and then what is carried."""
    arrivals, nodes = np.repeat(np.arange(instance.horizon), np.diff(instance.indptr)), instance.indices
    landed, amount = 0 * arrivals, 0
    if instance.refills:
        ticks = np.arange(instance.horizon) if instance.times is None else instance.times.view(np.int64)
        landed, amount = (ticks // period - ticks[0] // period)[arrivals], instance.refills[0].amount
    epochs, of_edge = np.unique(nodes * (span := landed.max() + 1) + landed, return_inverse=True)
    node, count = np.divmod(epochs, span)
    later, total = np.append(False, node[1:] == node[:-1]), count * np.broadcast_to(amount, instance.n)[node]
    cap = np.inf if instance.cap is None else instance.cap[node]
    supply = np.minimum(np.where(later, np.diff(total, prepend=0), total + instance.initial[node]), cap)
    into = np.flatnonzero(later & (cap > supply))
    shares, carried, first = np.arange(len(nodes)), len(nodes) + np.arange(len(into)), instance.horizon
    parts = [
        (1, arrivals, shares),
        (instance.costs, first + of_edge, shares),
        (-1, first + into, carried),
        (1, first + into - 1, carried),
    ]
    entries, *places = np.hstack([np.broadcast_arrays(*part) for part in parts])
    matrix = sparse.csc_matrix(
        (entries.astype(float), np.array(places, int)), (first + len(epochs), len(nodes) + len(into))
    )
    most = np.append(np.ones(len(nodes)), (cap - supply)[into])
    return np.append(instance.values, 0.0 * into), matrix, np.append(np.ones(first), supply), most


def by_pdlp(values, matrix, limits, most):
    problem, options = pdlp.QuadraticProgram(), solvers_pb2.PrimalDualHybridGradientParams()
    problem.objective_vector, problem.constraint_matrix = -values, matrix
    problem.constraint_lower_bounds, problem.constraint_upper_bounds = np.full(len(limits), -np.inf), limits
    problem.variable_lower_bounds, problem.variable_upper_bounds = 0 * most, most
    criteria = options.termination_criteria.simple_optimality_criteria
    criteria.eps_optimal_relative, criteria.eps_optimal_absolute = GAP, 1e-9
    return lambda: values @ pdlp.primal_dual_hybrid_gradient(problem, options).primal_solution


@pytest.mark.parametrize(("neighbors", "same"), [(5, True), (5, False), (12, False)])
def test_carry_over(race, neighbors, same):
    instance = bidding(10**6, neighbors, same=same)
    top = race.run(lambda: rm.bound(instance, GAP), 2, pdlp=by_pdlp(*program(instance, instance.refills[0].every)))
    assert top.converged and top.value == pytest.approx(race.results["pdlp"], rel=0.02)
    ours, theirs = race.times["ours"], race.times["pdlp"]
    work = f"bound, 1e6 edges, {neighbors} neighbours, {'value = cost' if same else 'own values'}"
    report(work, f"{ours:.3g} s, PDLP {theirs:.3g}", theirs / ours, 10)


@pytest.mark.parametrize("name", ["AdWords", "AdX", "Azure"])
def test_public_data(race, name):
    instance = {"AdWords": adwords, "AdX": adx, "Azure": lambda: azure("1s", 1667, ["0s"] * 3)}[name]()
    values, matrix, limits, most = program(instance, 10**9)
    start = time.perf_counter()
    exact = linprog(-values, matrix, limits, bounds=np.column_stack([0 * most, most]), options={"time_limit": 20})
    highs = time.perf_counter() - start
    top = race.run(lambda: rm.bound(instance, GAP), 3, pdlp=by_pdlp(values, matrix, limits, most))
    assert not exact.success or top.lower * (1 - 1e-8) <= -exact.fun <= top.value * (1 + 1e-8)
    ours, theirs = race.times["ours"], race.times["pdlp"]
    figure = f"{ours:.3g} s, PDLP {theirs:.3g}, HiGHS {'' if exact.success else 'over '}{highs:.3g}"
    report(f"bound, {name}", figure, min(theirs, highs) / ours, 3)


def test_growth(race):
    small, large = bidding(10**6), bidding(10**7)
    assert race.run(lambda: rm.bound(large), 2, small=lambda: rm.bound(small)).converged
    setup = f"import sys; sys.path.append({str(ROOT / 'benches')!r}); from workloads import bidding"
    peak = peak_bytes("rm.bound(bidding(10**7))", setup)[1]
    seconds, growth = race.times["ours"], race.times["ours"] / race.times["small"]
    report("bound, 1e7 edges", f"{seconds:.3g} s, {growth:.1f} times 1e6; {peak / 1e9:.2f} GB")
    assert peak < 2e9
