"""The shapes of the replies that have parts."""

from typing import Any, NamedTuple, TypedDict


class Bounds(TypedDict):
    """An estimate and its interval: certain for the deterministic sketches, 95% for the rest."""

    estimate: float
    low: float
    high: float


class Overlap(TypedDict):
    """Estimated numbers of distinct items in two streams."""

    union: int
    intersection: int
    only_first: int
    only_second: int
    jaccard: float


class WindowSummary(TypedDict):
    """The statistics of a window."""

    count: int
    sum: float
    mean: float | None
    stddev: float | None


class TopItem(NamedTuple):
    """A frequent item. Its true count is from `low` to `high`."""

    item: bytes
    estimate: int
    low: int
    high: int


class RollupRow(NamedTuple):
    """A roll-up's answer for a group and a step, whose start `time` is in Unix seconds.

    What was not asked for is None. `items` is the exact number of values.
    """

    group: bytes | None
    time: int | None
    items: int
    answer: Any


class Prediction(NamedTuple):
    """A classifier's choice for a text."""

    label: bytes
    score: float
