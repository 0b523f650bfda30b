"""Replies that the client is slow to take.

The transport is given one piece at a time, and the next when the system has taken all of that. So
what waits is counted here, progress can be seen, and TLS never has more than a piece to encrypt.
"""

import asyncio
from collections import deque
from collections.abc import Callable

from sketchd import limits
from sketchd.runtime import working

_PIECE_BYTES = 4 * limits.ROUTINE_REPLY_BYTES
_PIECES_AT_ONCE = 4  # then other connections have a turn
_ENTRY_BYTES = 64  # Python's own, for each


def _uncounted(data: bytes | memoryview) -> int:
    """A view is of a buffer that counts itself."""
    return _ENTRY_BYTES + (len(data) if isinstance(data, bytes) else 0)


class Outbox:
    """It exists only while something waits. `progress` is called as that goes, and at the end."""

    def __init__(self, transport: asyncio.Transport, progress: Callable[[], None]) -> None:
        self.size = 0  # of the entries, and of the piece that the transport has
        self._transport = transport
        self._progress = progress
        self._entries: deque[bytes | memoryview] = deque()
        self._sent = 0  # of the first entry
        self._piece = limits.ROUTINE_REPLY_BYTES  # the size of the last write
        self._blocked = False

    def add(self, data: bytes | memoryview) -> None:
        if data:
            self._entries.append(data)
            self.size += len(data)
            working.hold(_uncounted(data))

    def block(self) -> None:
        """The transport has kept a part of the last write."""
        if not self._blocked:
            self._blocked = True
            self.size += self._piece
            working.hold(self._piece)

    def unblock(self) -> None:
        if self._blocked:
            self._blocked = False
            self.size -= self._piece
            working.hold(-self._piece)

    def flush(self) -> None:
        for _ in range(_PIECES_AT_ONCE):
            if self._blocked or not self._entries or self._transport.is_closing():
                break
            self._transport.write(self._next_piece())
        else:
            if self._entries and not self._blocked:
                asyncio.get_running_loop().call_soon(self.flush)
        self._progress()

    def _next_piece(self) -> bytes:
        """A copy, so that the transport keeps no more than this alive."""
        parts, self._piece = [], 0
        while self._entries and self._piece < _PIECE_BYTES:
            first = self._entries[0]
            part = first[self._sent : self._sent + _PIECE_BYTES - self._piece]
            parts.append(part)
            self._piece += len(part)
            self._sent += len(part)
            if self._sent == len(first):
                self._drop_first()
        return b"".join(parts)

    def _drop_first(self) -> None:
        first, self._sent = self._entries.popleft(), 0
        self.size -= len(first)
        working.hold(-_uncounted(first))

    def discard(self) -> None:
        self.unblock()
        while self._entries:
            self._drop_first()
