"""Times refillmatch and its peers in alternation, and prints the ratios at the end."""

import time

import pytest

LINES = []


class Race:
    def __init__(self, benchmark):
        self.benchmark = benchmark
        self.times = {}
        self.results = {}

    def run(self, ours, rounds=5, **peers):
        """Returns our result. Each round runs every peer and then us; the best times count."""

        def run_peers():
            for name, peer in peers.items():
                start = time.perf_counter()
                self.results[name] = peer()
                self.times[name] = min(time.perf_counter() - start, self.times.get(name, float("inf")))

        result = self.benchmark.pedantic(ours, setup=run_peers, rounds=rounds)
        self.times["ours"] = self.benchmark.stats.stats.min
        return result


def report(work, figure, ratio=None, target=None):
    """`ratio` is how many times faster we are than the peer."""
    verdict = "" if target is None else f"target {round(target, 2):,g}x {'met' if ratio >= target else 'MISSED'}"
    LINES.append(f"{work:<58} {figure:<44} {'' if ratio is None else f'{ratio:,.2f}x':>12}  {verdict}")


@pytest.fixture
def race(benchmark):
    return Race(benchmark)


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("ratios")
    for line in LINES:
        terminalreporter.write_line(line.rstrip())
