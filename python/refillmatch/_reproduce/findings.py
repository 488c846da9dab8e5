"""What an experiment finds, and how its verdict follows from the numbers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

from numpy.typing import NDArray

from .._base import stats

CONFIDENCE = 0.9999
"""Of every interval. With under twenty random checks, at most 1 report in 500 has a false alarm."""


@dataclass(frozen=True)
class Measure:
    value: float
    low: float
    high: float

    @classmethod
    def exact(cls, value: float) -> "Measure":
        return cls(value, value, value)

    @classmethod
    def mean(cls, sample: NDArray[Any]) -> "Measure":
        value = float(sample.mean())
        return cls(value, *stats.interval(value, stats.stderr(sample), len(sample), CONFIDENCE))


@dataclass(frozen=True)
class Check:
    """The claim that a measured quantity stands in a relation to a predicted one."""

    quantity: str
    relation: Literal["equals", "at most", "at least", "below"]
    predicted: float
    measured: Measure
    tolerance: float = 0
    """What a finite size may add to a limit."""

    @property
    def holds(self) -> bool:
        low, high = self.measured.low - self.tolerance, self.measured.high + self.tolerance
        return (
            not math.isnan(low)
            and {
                "equals": low <= self.predicted <= high,
                "at most": low <= self.predicted,
                "at least": high >= self.predicted,
                "below": self.measured.high < self.predicted,
            }[self.relation]
        )


@dataclass
class Finding:
    """`figures` maps a caption to the function that draws it on an axes. `points` are the numbers drawn."""

    name: str
    claim: str
    method: str
    checks: list[Check] = field(default_factory=list)
    figures: dict[str, Callable[[Any], object]] = field(default_factory=dict)
    points: list[tuple[str, float, float, Measure]] = field(default_factory=list)
    """Series, x, prediction and measure."""

    @property
    def holds(self) -> bool:
        return all(check.holds for check in self.checks)

    def draw(self, ax: Any, series: list[str], predicted: str, title: str, x: str, y: str, **scales: str) -> None:
        """Measured points with their intervals, and their predictions as lines."""
        from ..plot import _style

        for i, name in enumerate(series):
            xs, theory, measures = zip(*(point[1:] for point in self.points if point[0] == name), strict=True)
            errors = [[m.value - m.low for m in measures], [m.high - m.value for m in measures]]
            label = name.partition(" by ")[0]
            values = [m.value for m in measures]
            ax.errorbar(xs, values, errors, **_style.points(i), linestyle="", capsize=3, label=f"{label}, measured")
            ax.plot(xs, theory, **_style.line(i), linewidth=1, label=f"{label}, {predicted}")
        ax.set(**scales)
        if len(xs) <= 7:
            ax.set_xticks(xs, [f"{value:g}" for value in xs])
            ax.minorticks_off()
        _style.finish(ax, title, x, y)


def verdict(holds: bool) -> str:
    return "confirmed" if holds else "not confirmed"
