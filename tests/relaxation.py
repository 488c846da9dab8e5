"""The linear relaxation, written from the raw dynamics and not from epochs."""

import numpy as np
from scipy.optimize import linprog


def relaxation(case):
    """HiGHS's value for a generated case. Each node has a budget before each arrival, which the dynamics bound."""
    rows, n = case["neighbors"], case["n"]
    times, edges = case["times"] or range(len(rows)), {}
    for t, row in enumerate(rows):
        costs = case["costs"][t] if "costs" in case else [1] * len(row)
        for u, cost, value in zip(row, costs, case["values"][t] if "values" in case else costs, strict=True):
            if case["cap"][u] is None or cost <= case["cap"][u]:
                edges.setdefault((t, u), (len(edges), cost, value))
    if not edges:
        return 0
    width = len(edges) + n * len(rows)
    matrix, limits = np.zeros((len(rows) * (1 + 2 * n), width)), np.zeros(len(rows) * (1 + 2 * n))
    for t, time in enumerate(times):
        limits[t] = 1
        for u in range(n):
            budget, line = len(edges) + t * n + u, len(rows) + 2 * (t * n + u)
            since, every, offset = times[t - 1] if t else -np.inf, case["every"][u], case["offset"][u]
            due = sum(amount for when, node, amount in case["refills"] if node == u and since < when <= time)
            if t and every:
                due += case["amount"][u] * ((time - offset) // every - (since - offset) // every)
            matrix[line, budget], matrix[line + 1, budget] = 1, -1
            limits[line] = due + (0 if t else case["initial"][u])
            if t:
                matrix[line, budget - n] = -1
            if (t - 1, u) in edges:
                matrix[line, edges[t - 1, u][0]] = edges[t - 1, u][1]
            if (t, u) in edges:
                matrix[t, edges[t, u][0]], matrix[line + 1, edges[t, u][0]] = 1, edges[t, u][1]
    bounds = [(0, None)] * len(edges) + [(0, cap) for cap in case["cap"]] * len(rows)
    gains = np.append([value for _, _, value in edges.values()], np.zeros(n * len(rows)))
    return -linprog(-gains, matrix, limits, bounds=bounds).fun
