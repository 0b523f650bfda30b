"""Messages that have been fetched and not yet sent, and the order in which they go."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np
from confluent_kafka import Message
from numpy.typing import NDArray

from sketchd.ingest.live.runs import take

OwnFields = Mapping[str, Callable[[Message], bytes]]
"""What a job takes from a message beside its value, by the field's name."""


def _no_numbers() -> NDArray[np.int64]:
    return np.empty(0, np.int64)


@dataclass(frozen=True)
class Parcel:
    columns: list[list[bytes]] = field(default_factory=list)  # the values, then each own field
    partitions: NDArray[np.int64] = field(default_factory=_no_numbers)
    offsets: NDArray[np.int64] = field(default_factory=_no_numbers)
    # These never fall within a partition, and are 0 where order does not matter.
    times: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    single_lines: bool = True  # no value is too long for a line, or holds a line break

    @property
    def values(self) -> list[bytes]:
        return self.columns[0]

    def __len__(self) -> int:
        return len(self.offsets)

    def __add__(self, later: "Parcel") -> "Parcel":
        if not (self and later):
            return self or later
        return Parcel(
            [own + more for own, more in zip(self.columns, later.columns, strict=True)],
            np.concatenate([self.partitions, later.partitions]),
            np.concatenate([self.offsets, later.offsets]),
            np.concatenate([self.times, later.times]),
            self.single_lines and later.single_lines,
        )

    def only(self, keep: NDArray[np.bool_]) -> "Parcel":
        if keep.all():
            return self
        if not keep.any():
            return Parcel()
        flags = keep.tolist()
        columns = [list(compress(column, flags)) for column in self.columns]
        return self._with(columns, keep)

    def by_time(self) -> "Parcel":
        """Each partition keeps its own order."""
        order = np.argsort(self.times, kind="stable")
        places = order.tolist()
        columns = [list(map(column.__getitem__, places)) for column in self.columns]
        return self._with(columns, order)

    def _with(self, columns: list[list[bytes]], rows: NDArray[Any]) -> "Parcel":
        numbers = self.partitions[rows], self.offsets[rows], self.times[rows]
        return Parcel(columns, *numbers, self.single_lines)

    def rows_of(self) -> dict[int, NDArray[np.intp]]:
        """Where each partition's messages are."""
        if not self:
            return {}
        if (self.partitions == self.partitions[0]).all():
            return {int(self.partitions[0]): np.arange(len(self))}
        present = np.flatnonzero(np.bincount(self.partitions)).tolist()
        return {each: np.flatnonzero(self.partitions == each) for each in present}


def unpack(fetches: Iterable[list[Message]], own: OwnFields) -> tuple[Parcel, list[Message]]:
    """The messages, and the events and errors that came among them.

    Each fetch is let go before the next. Thousands of `Message`s at once would leave the
    processor's cache and keep the garbage collector busy, which doubles the cost of each.
    """
    values: list[bytes] = []
    others: list[list[bytes]] = [[] for _ in own]
    runs: list[tuple[int, int, int]] = []
    events: list[Message] = []
    single_lines = True
    for messages in fetches:
        single_lines &= take(messages, Message, values, runs, events)
        for column, read in zip(others, own.values(), strict=True):
            column += (read(each) for each in messages if not each.error())
        messages.clear()
    starts, partitions, offsets = np.array(runs, np.int64).reshape(-1, 3).T
    sizes = np.diff(starts, append=len(values))
    offsets = np.repeat(offsets - starts, sizes) + np.arange(len(values))
    partitions, times = np.repeat(partitions, sizes), np.zeros(len(values))
    return Parcel([values, *others], partitions, offsets, times, single_lines), events
