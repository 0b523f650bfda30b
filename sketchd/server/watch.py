"""What is noted about requests: errors, MONITOR and SLOWLOG. None is shown a password."""

import itertools
import logging
from collections import Counter, deque

from sketchd import limits
from sketchd._text import quote, show
from sketchd.commands.arguments import Value
from sketchd.commands.context import Context
from sketchd.errors import OutOfMemoryError, SketchError
from sketchd.wire.encoder import encode
from sketchd.wire.replies import Reply

log = logging.getLogger("sketchd")


def _shorten(request: list[Value], count: int) -> list[bytes]:
    kept = count if count <= limits.SHOWN_ARGUMENTS else limits.SHOWN_ARGUMENTS - 1
    words = []
    for value in request[:kept]:
        word = value if isinstance(value, bytes) else show(value).encode()
        if (extra := len(word) - limits.SHOWN_BYTES) > 0:
            word = b"%s... (%d more bytes)" % (word[: limits.SHOWN_BYTES], extra)
        words.append(word)
    if count > kept:
        words.append(b"... (%d more arguments)" % (count - kept))
    return words


class Watch:
    """A request comes as its first words and the count of them all."""

    def __init__(self) -> None:
        self.errors: Counter[str] = Counter()
        self.monitors: set[Context] = set()
        self.slow: deque[list[Reply]] = deque(maxlen=limits.SLOWLOG_ENTRIES)
        self._slow_ids = itertools.count()

    def failure(self, error: Exception) -> SketchError:
        """The error as a reply, counted."""
        if not isinstance(error, SketchError):
            log.error("a command failed unexpectedly", exc_info=error)
            kind = OutOfMemoryError if isinstance(error, MemoryError) else SketchError
            error = kind(f"internal error ({type(error).__name__}); see the server's log")
        self.errors[error.code or "ERR"] += 1
        return error.with_traceback(None)

    def refuse(self, context: Context, error: Exception) -> bytes:
        """The reply to a failure outside the engine."""
        return encode(self.failure(error), context.stream.dialect)

    def show(self, context: Context, request: list[Value], count: int) -> None:
        words = " ".join(map(quote, _shorten(request, count)))
        line = f"{context.now // 10**6}.{context.now % 10**6:06} [0 {context.peer}] {words}"
        for watcher in self.monitors - {context}:
            watcher.push(line)

    def note_slow(self, context: Context, request: list[Value], count: int, micro: int) -> None:
        opening = [next(self._slow_ids), context.now // 10**6, micro]
        client = [context.peer.encode(), context.name]
        self.slow.appendleft([*opening, _shorten(request, count), *client])
