"""Arrivals drawn from those of an instance."""

from .._base import seeds
from .._base.checks import whole
from .._base.limits import MAX_INDEX, Size
from .._base.record import Record, record
from .instance import Instance, require_instance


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
        size = self.instance._size
        return size._replace(horizon=self.horizon, edges=size.edges * self.horizon / max(size.horizon, 1))
