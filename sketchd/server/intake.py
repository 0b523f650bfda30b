"""What the engine hands its writes to when the journal alone will not do."""

from collections.abc import Callable
from typing import NoReturn

from sketchd.errors import SketchError
from sketchd.storage import frames
from sketchd.storage.backlog import Backlog
from sketchd.storage.journal import Journal, refusal

_UNLIMITED = 1 << 62


class Gate:
    """Refuses every write."""

    def __init__(self, error: Callable[[], SketchError]) -> None:
        self._error = error

    def reserve(self, size: int) -> NoReturn:
        raise self._error()

    reserve_to_delete = reserve

    def append(self, now: int, seed: int, requests: bytes | memoryview) -> NoReturn:
        raise AssertionError("a write ran without its reservation")


class Intake:
    """Passes frames to the journal and to the backlog, where there is one of each.

    While `unsaved` says why a server with no journal cannot save, it takes only deletions.
    """

    def __init__(self, journal: Journal | None, backlog: Backlog | None, unsaved: str) -> None:
        self._journal = journal
        self._backlog = backlog
        self._unsaved = unsaved

    def reserve(self, size: int) -> int:
        if self._journal:
            return self._journal.reserve(size)
        if self._unsaved:
            raise refusal(self._unsaved)
        return _UNLIMITED

    def reserve_to_delete(self, size: int) -> None:
        if self._journal:
            self._journal.reserve_to_delete(size)

    def append(self, now: int, seed: int, requests: bytes | memoryview) -> None:
        if self._backlog:
            frame = b"".join(frames.pack(self._backlog.number, now, seed, requests))
            self._backlog.add(frame)  # first: the writes are in memory even if the journal fails
            if self._journal:
                self._journal.append_packed(frame, 1, len(frame))
        elif self._journal:
            self._journal.append(now, seed, requests)
