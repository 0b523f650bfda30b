"""An answer that says how wrong it can be."""

from typing import Any, Generic, NamedTuple, TypeVar

Number = TypeVar("Number", int, float)


class Estimate(NamedTuple, Generic[Number]):
    """The truth lies from `low` to `high`: surely for deterministic sketches, else at 95%."""

    estimate: Number
    low: Number
    high: Number


class TopItem(NamedTuple):
    """A frequent item. Its true count surely lies from `low` to `high`."""

    item: bytes
    estimate: int
    low: int
    high: int


class Statistics(NamedTuple):
    """Of the values in a window. With none, there is no mean and no deviation."""

    count: int  # type: ignore[assignment]  # the reply's name, in place of tuple.count
    sum: float
    mean: float | None
    stddev: float | None


class RollupRow(NamedTuple):
    """A roll-up's answer for a group and a step of time. What was not asked for is None."""

    group: bytes | None
    time: int | None
    items: int
    answer: Any


class Prediction(NamedTuple):
    """A classifier's choice for a text."""

    label: bytes
    score: float
