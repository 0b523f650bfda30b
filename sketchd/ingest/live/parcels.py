"""Messages that have been fetched and not yet sent, and the order in which they go."""

from dataclasses import dataclass
from itertools import compress

import numpy as np
from confluent_kafka import Message
from numpy.typing import NDArray


@dataclass(frozen=True)
class Parcel:
    messages: list[Message]
    partitions: NDArray[np.int64]
    offsets: NDArray[np.int64]
    times: NDArray[np.float64]  # never falling within a partition; 0 where order does not matter

    @classmethod
    def of(cls, messages: list[Message]) -> "Parcel":
        size = len(messages)
        partitions = np.fromiter(map(Message.partition, messages), np.int64, size)
        offsets = np.fromiter(map(Message.offset, messages), np.int64, size)
        return cls(messages, partitions, offsets, np.zeros(size))

    def __len__(self) -> int:
        return len(self.messages)

    def __add__(self, later: "Parcel") -> "Parcel":
        if not (self and later):
            return self or later
        return Parcel(
            self.messages + later.messages,
            np.concatenate([self.partitions, later.partitions]),
            np.concatenate([self.offsets, later.offsets]),
            np.concatenate([self.times, later.times]),
        )

    def only(self, keep: NDArray[np.bool_]) -> "Parcel":
        if keep.all():
            return self
        messages = list(compress(self.messages, keep.tolist())) if keep.any() else []
        return Parcel(messages, self.partitions[keep], self.offsets[keep], self.times[keep])

    def by_time(self) -> "Parcel":
        """Each partition keeps its own order."""
        order = np.argsort(self.times, kind="stable")
        messages = list(map(self.messages.__getitem__, order.tolist()))
        return Parcel(messages, self.partitions[order], self.offsets[order], self.times[order])

    def rows_of(self) -> dict[int, NDArray[np.intp]]:
        """Where each partition's messages are."""
        present = np.flatnonzero(np.bincount(self.partitions)).tolist()
        return {each: np.flatnonzero(self.partitions == each) for each in present}
