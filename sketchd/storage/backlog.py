"""The latest frames, kept in memory for replicas to fetch.

A server's position is the number of its next frame and the seed of its last one. Seeds are random,
and a replica takes a frame only after the one before it. So two servers at one position have had
the same writes, whoever was the primary at each of them.
"""

import asyncio
import os

from sketchd.runtime import memory
from sketchd.storage import frames

_ENTRY_BYTES = 128  # what holding a frame costs beyond its bytes


def unknown_seed() -> int:
    """For a position that no other server shares."""
    return int.from_bytes(os.urandom(8))


class Backlog:
    def __init__(self, number: int, seed: int, limit: int) -> None:
        self.first = self.number = number  # of the oldest frame held, and of the next one
        self.limit = limit
        self.size = 0
        self.grown = asyncio.Event()  # set by each frame; whoever waits clears it first
        self._seed_before_first = seed
        self._frames: dict[int, bytes] = {}

    def add(self, frame: bytes) -> None:
        """The newest frame is kept whatever its size, until the next `add` or `trim`."""
        if self.size > self.limit:
            self.trim(self.limit)
        self._frames[self.number] = frame
        self.number += 1
        self.size += len(frame) + _ENTRY_BYTES
        memory.charge(len(frame) + _ENTRY_BYTES)
        self.grown.set()

    def trim(self, limit: int) -> None:
        """Down to a little below the limit, so that small frames leave many at a time."""
        before = self.size
        if before <= limit:
            return
        limit -= min(limit // 16, 1 << 16)
        while self.size > limit:
            frame = self._frames.pop(self.first)
            self.first += 1
            self.size -= len(frame) + _ENTRY_BYTES
        self._seed_before_first = frames.stamp(frame)[1]
        memory.charge(self.size - before)

    def restart(self, number: int, seed: int) -> None:
        self.trim(0)
        self.first = self.number = number
        self._seed_before_first = seed

    def reaches(self, number: int) -> bool:
        """Can a replica go on from this number?"""
        return self.first <= number <= self.number

    def seed_before(self, number: int) -> int:
        if number == self.first:
            return self._seed_before_first
        return frames.stamp(self._frames[number - 1])[1]

    @property
    def seed(self) -> int:
        return self.seed_before(self.number)

    def clock_of(self, number: int) -> int:
        return frames.stamp(self._frames[number])[0]

    def read(self, start: int, most_bytes: int) -> tuple[bytes, int]:
        """Whole frames, at least one if there is any, and the number after theirs."""
        taken: list[bytes] = []
        for number in range(start, self.number):
            frame = self._frames[number]
            most_bytes -= len(frame)
            if most_bytes < 0 and taken:
                break
            taken.append(frame)
        return b"".join(taken), start + len(taken)
