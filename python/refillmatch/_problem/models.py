"""Random models of arrivals."""

import numpy as np

from .. import _core
from .._base import seeds
from .._base.checks import real, whole
from .._base.limits import MAX_COUNT, MAX_INDEX, MAX_MODEL_CAP, MAX_MODEL_HORIZON, MAX_MODEL_N, Size
from .._base.record import Record, record
from .funding import Funding
from .instance import Instance, require_instance
from .refills import RefillEvents


@record
class ErdosRenyi(Record):
    """Independent edges and refills.

    In each of `horizon` steps, an arrival is adjacent to each of the `n` nodes with probability
    `degree / n`. Then each node gains one unit with probability `refill_rate / n`, up to `cap`.
    Every node starts with `initial` units.
    """

    n: int
    horizon: int
    degree: float
    refill_rate: float
    cap: int
    initial: int = 1

    def __post_init__(self) -> None:
        self._set(
            n=whole(self.n, "n", 1, MAX_MODEL_N),
            horizon=whole(self.horizon, "horizon", 0, MAX_MODEL_HORIZON),
            degree=real(self.degree, "degree"),
            refill_rate=real(self.refill_rate, "refill_rate"),
            cap=whole(self.cap, "cap", 1, MAX_MODEL_CAP),
            initial=whole(self.initial, "initial"),
        )
        for name, rate in (("degree", self.degree), ("refill_rate", self.refill_rate)):
            if rate > self.n:
                raise ValueError(f"{name} must be at most n = {self.n}, not {rate}")
        if self.initial > self.cap:
            raise ValueError(f"initial must be at most cap = {self.cap}, not {self.initial}")
        if self.n * self.initial + 1.001 * self.refill_rate * self.horizon > MAX_COUNT:
            raise ValueError("n * initial + refill_rate * horizon must be below 2**63: totals are int64")

    @property
    def tau(self) -> float:
        """The horizon in the time of the theory: `horizon / n`."""
        return self.horizon / self.n

    def sample(self, rng: seeds.RngLike = None, *, replicate: int = 0) -> Instance:
        """Draw and store one graph with its refills.

        It is the one that the `nodes` engine and `compare` see for the same `rng` and `replicate`.
        """
        self._size.check()
        core, times, nodes = _core.sample(self, seeds.key(seeds.resolve(rng)), whole(replicate, "replicate"))
        events = RefillEvents(times, nodes.astype(np.int64))
        return Instance._around(core, Funding.checked(self.n, self.initial, self.cap, events))

    @property
    def _size(self) -> Size:
        return Size(self.n, self.horizon, self.degree * self.horizon, self.refill_rate * self.horizon)


def possible_sizes(model: ErdosRenyi, may_decline: bool = False) -> tuple[int, int]:
    """The least and the most that any run can match."""
    start, steps = min(model.n * model.initial, model.horizon), max(model.horizon - (not model.initial), 0)
    most = 0 if not model.degree else steps if model.refill_rate else start
    if may_decline or model.degree < model.n:
        return 0, most
    return most if model.refill_rate == model.n else start, most


def require_model(model: object) -> ErdosRenyi:
    if not isinstance(model, ErdosRenyi):
        raise TypeError(f"model must be an ErdosRenyi, not {model!r:.60}")
    return model


@record
class IidArrivals(Record):
    """`horizon` arrivals, each an independent uniform draw from the rows of `instance`.

    The nodes keep the instance's budgets and refills. By default there are as many arrivals as rows,
    and then they keep its times as well.
    """

    instance: Instance
    horizon: int

    def __init__(self, instance: Instance, horizon: int | None = None) -> None:
        rows = require_instance(instance).horizon
        self._set(instance=instance, horizon=rows if horizon is None else whole(horizon, "horizon", 0, MAX_INDEX))
        if self.horizon and not rows:
            raise ValueError("instance has no rows to draw from")
        if self.horizon != rows and instance.times is not None and instance.refills:
            raise ValueError(f"horizon must be {rows}: the refills follow the instance's {rows} timestamps")

    def sample(self, rng: seeds.RngLike = None, *, replicate: int = 0) -> Instance:
        """Draw one instance: the one that `compare` sees for the same `rng` and `replicate`."""
        self._size.check()
        source, key = self.instance, seeds.key(seeds.resolve(rng))
        core = source._native.draw_rows(self.horizon, key, whole(replicate, "replicate"))
        clock = (source.times, source.timezone) if self.horizon == source.horizon else (None, None)
        return Instance._around(core, source._funding, *clock, source.labels)

    @property
    def _size(self) -> Size:
        n, rows, edges, refills = self.instance._size
        return Size(n, self.horizon, edges * self.horizon / max(rows, 1), refills)
