"""What one worker, one round or a whole run saw."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Self

from hdrh.histogram import HdrHistogram

from sketchd_bench.errors import BenchError

_LONGEST = 3600 * 10**6  # microseconds
_PERCENTILES = {"p50": 50.0, "p90": 90.0, "p99": 99.0, "p999": 99.9, "max": 100.0}


class Latencies:
    """An HDR histogram with three significant digits. Seconds go in and milliseconds come out."""

    def __init__(self) -> None:
        self._histogram = HdrHistogram(1, _LONGEST, 3)

    def record(self, seconds: float, count: int = 1) -> None:
        self._histogram.record_value(min(int(seconds * 1e6) + 1, _LONGEST), count)

    def record_run(self, longest: float, count: int, interval: float) -> None:
        """Record requests that fell due `interval` apart, and all ended at one moment.

        Those within 1% or 10 microseconds of each other go in together, at their worst.
        """
        while count > 0:
            together = min(int(max(longest * 0.01, 1e-5) / interval) + 1, count)
            self.record(max(longest, 0.0), together)
            longest -= together * interval
            count -= together

    def add(self, other: Self) -> None:
        if other.count:
            self._histogram.add(other._histogram)

    @property
    def count(self) -> int:
        return int(self._histogram.get_total_count())

    def at(self, percentiles: Iterable[float]) -> list[float]:
        wanted = list(percentiles)
        found = self._histogram.get_percentile_to_value_dict(list(wanted)) if self.count else {}
        return [found.get(percentile, 0) / 1000 for percentile in wanted]

    def summary(self) -> dict[str, float]:
        return dict(zip(_PERCENTILES, self.at(_PERCENTILES.values()), strict=True))

    def __getstate__(self) -> Any:
        return self._histogram.encode()

    def __setstate__(self, state: Any) -> None:
        self._histogram = HdrHistogram.decode(state)


@dataclass
class Measurement:
    seconds: float = 0.0
    requests: int = 0
    items: int = 0
    errors: int = 0
    first_error: str | None = None
    unsent: int = 0  # open loop: requests that fell due and had not left when the time was up
    generator_cpu: float = 0.0  # the busiest worker's share of a core
    generator_queued: float = 0.0  # the largest share of the time that one waited for a core
    latency: Latencies = field(default_factory=Latencies)
    send_delay: Latencies = field(default_factory=Latencies)  # open loop: the generator's lateness
    # For each slice of time: the items answered, and the worst latency in seconds.
    timeline: dict[int, tuple[int, float]] = field(default_factory=dict)
    snapshots: list[float] = field(default_factory=list)  # when each began, in seconds

    @property
    def items_per_second(self) -> float:
        return self.items / self.seconds

    @property
    def requests_per_second(self) -> float:
        return self.requests / self.seconds

    @classmethod
    def of_workers(cls, parts: list[Self]) -> Self:
        """Measurements that ran side by side, as one."""
        whole = cls._sum(parts)
        whole.seconds = max(part.seconds for part in parts)
        for part in parts:
            for tick, (items, worst) in part.timeline.items():
                before = whole.timeline.get(tick, (0, 0.0))
                whole.timeline[tick] = (before[0] + items, max(before[1], worst))
        return whole

    @classmethod
    def of_rounds(cls, parts: list[Self]) -> Self:
        """Measurements that ran one after another, as one, without a timeline."""
        whole = cls._sum(parts)
        whole.seconds = math.fsum(part.seconds for part in parts)
        return whole

    @classmethod
    def _sum(cls, parts: list[Self]) -> Self:
        whole = cls()
        for part in parts:
            whole.requests += part.requests
            whole.items += part.items
            whole.errors += part.errors
            whole.unsent += part.unsent
            whole.first_error = whole.first_error or part.first_error
            whole.generator_cpu = max(whole.generator_cpu, part.generator_cpu)
            whole.generator_queued = max(whole.generator_queued, part.generator_queued)
            whole.latency.add(part.latency)
            whole.send_delay.add(part.send_delay)
            whole.snapshots += part.snapshots
        return whole

    def checked(self) -> Self:
        """For a benchmark whose figures mean nothing after an error."""
        if self.errors:
            raise BenchError(f"{self.errors:,} errors; the first: {self.first_error}")
        return self

    def warnings(self, rate: float | None = None) -> list[str]:
        """Reasons not to take the figures as the server's. `rate` is an open loop's."""
        found = []
        if self.send_delay.count:
            (delay,), (latency,) = self.send_delay.at([99]), self.latency.at([99])
            if delay > max(latency / 2, 0.2):
                found.append(
                    f"the generator was the limit: 1% of requests left {delay:.3g} ms late or "
                    "more, which counts as latency; add --workers, lower --rate, or free a core"
                )
        elif self.generator_cpu > 0.9:
            found.append(
                f"the generator was the limit: it kept {self.generator_cpu:.0%} of a core busy, "
                "so the server may be faster; add --workers, or raise --pipeline or --batch"
            )
        elif self.generator_cpu + self.generator_queued > 0.9:
            found.append(
                f"the generator was the limit: it waited for a core {self.generator_queued:.0%} of "
                "the time, so the server may be faster; free a core"
            )
        if rate and (self.unsent or self.requests_per_second < 0.95 * rate):
            found.append(
                f"the rate was not kept: {self.requests_per_second:,.0f} requests a second were "
                f"answered and {self.unsent:,} never sent, so the latency is that of a backlog"
            )
        return found
