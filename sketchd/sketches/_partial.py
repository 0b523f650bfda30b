"""A dump that is arriving in chunks.

It is kept under a key as any sketch is, so that snapshots, the journal and replicas carry it with
no rule of their own, and no command can take it for a filter. The payload is the bytes so far.
"""

import mmap
from typing import Any

from sketchd.errors import ArgumentError, OutOfMemoryError
from sketchd.runtime import numbers
from sketchd.runtime.base import Sketch
from sketchd.runtime.dump_format import Piece, Reader


class PartialDump(Sketch):
    family = "partial"

    def _configure(self, *, size: Any = 1) -> None:
        self.size = numbers.integer("size", size, 1)

    def _parameters(self) -> dict[str, Any]:
        return {"size": self.size}

    def _reset(self) -> None:
        self.received = 0
        if not hasattr(self, "_data"):
            self._charge(self.size)
            try:  # a mapping takes no time to make, and its pages come as they are written
                self._data = memoryview(mmap.mmap(-1, self.size, mmap.MAP_PRIVATE))
            except OSError:
                raise OutOfMemoryError(f"the system refused {self.size:,} bytes") from None

    def _status(self) -> dict[str, Any]:
        return {"items": 0, "received": self.received}

    def _save(self) -> list[Piece]:
        return [self._data[: self.received]]

    def _load(self, reader: Reader) -> None:
        reader.check(reader.left < self.size, "it is longer than its parameters say")
        self._reset()
        self.put(0, reader.take(reader.left))

    def put(self, offset: int, chunk: Piece) -> memoryview | None:
        """The last chunk gives the whole dump, and is not kept: loading it may yet fail."""
        end = offset + len(chunk)
        if end > self.size:
            raise ArgumentError(f"the chunk ends at byte {end:,} of a dump of {self.size:,}")
        if end <= self.received and self._data[offset:end].tobytes() == chunk:
            return None  # sent again, after a lost reply
        if offset != self.received:
            raise ArgumentError(
                f"the chunk starts at byte {offset:,}, and byte {self.received:,} comes next"
            )
        self._data[offset:end] = chunk
        if end == self.size:
            return self._data
        self.received = end
        return None
