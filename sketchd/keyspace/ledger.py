"""What makes a write count once: jobs' positions, and the replies that a retry may ask for.

Only journalled writes change it, by the clock and their own arguments, so replaying them gives the
same ledger. A snapshot holds it as rows, each a msgpack array:

    ["position", job, source, position]
    ["held", job, requests, reason]
    ["horizon", time]
    ["writer", name, oldest, newest, time]      the longest silent first
    ["reply", writer, number, reply]            the oldest first
"""

from collections import OrderedDict
from collections.abc import Iterator
from typing import Any, NamedTuple

from sketchd import limits
from sketchd.errors import ArgumentError, CorruptError, TooLateError
from sketchd.keyspace.table import Keyspace
from sketchd.runtime import memory
from sketchd.runtime.window import SECOND

Row = list[Any]

_ENTRY_BYTES = 200  # about what Python takes for an entry, beyond its bytes
_EXPIRED_AT_ONCE = 16  # writers; a request adds one at most
LARGEST_REPLY = limits.RETRY_REPLY_BYTES // 4


class Held(NamedTuple):
    """Writes that the job's positions cover, but that have not run, as the first was refused."""

    requests: bytes
    reason: bytes


class Jobs:
    """Its memory counts towards --max-memory."""

    def __init__(self) -> None:
        self.positions: dict[bytes, dict[bytes, bytes]] = {}
        self.held: dict[bytes, Held] = {}
        self._bytes = 0

    def __del__(self) -> None:
        memory.charge(-self._bytes)

    def _charge(self, size: int) -> None:
        self._bytes += size
        memory.charge(size)

    def position(self, job: bytes, source: bytes) -> bytes:
        """Empty for a source that has none."""
        return self.positions.get(job, {}).get(source, b"")

    def growth(self, job: bytes, source: bytes, new: bytes) -> int:
        """The bytes that `move` would take."""
        old, entry = self.position(job, source), _ENTRY_BYTES + len(job) + len(source)
        return len(new) - len(old) + entry * (bool(new) - bool(old))

    def move(self, job: bytes, source: bytes, new: bytes) -> None:
        self._charge(self.growth(job, source, new))
        sources = self.positions.setdefault(job, {})
        sources[source] = new
        if not new:
            del sources[source]
        if not sources:
            del self.positions[job]

    def hold(self, job: bytes, requests: bytes, reason: bytes = b"") -> None:
        """In place of what was held before."""
        if old := self.held.pop(job, None):
            self._charge(-_ENTRY_BYTES - len(old.requests))
        if requests:
            self.held[job] = Held(requests, reason)
            self._charge(_ENTRY_BYTES + len(requests))

    def rows(self) -> Iterator[Row]:
        for job, sources in self.positions.items():
            yield from (["position", job, *each] for each in sources.items())
        yield from (["held", job, *held] for job, held in self.held.items())


class _Writer(NamedTuple):
    oldest: int  # it has had the replies before this number
    newest: int  # the last number that ran
    time: int  # no earlier than any time that it has given


class Retries:
    """A writer numbers its requests, and gives each the time at which it was first sent.

    The horizon is the latest time of any writer that has been forgotten. A request from after it
    that is not known cannot have run. That holds however wrong the writer's clock is.
    """

    def __init__(self) -> None:
        self.horizon = 0
        self.writers: OrderedDict[bytes, _Writer] = OrderedDict()
        self.replies: OrderedDict[tuple[bytes, int], bytes] = OrderedDict()
        self.reply_bytes = 0

    def recall(self, name: bytes, number: int, oldest: int, time: int) -> bytes | None:
        """The reply if the request has run, or None if it may run now. Otherwise it raises."""
        writer = self.writers.get(name)
        if writer and number <= writer.newest:
            if (reply := self.replies.get((name, number))) is None:
                raise TooLateError("this retry is too late: the write's reply is no longer kept")
            return reply
        if time <= self.horizon:
            raise TooLateError(
                "this retry is too late: the server no longer knows whether the write has run"
            )
        if number > oldest and not (writer and writer.newest == number - 1):
            raise ArgumentError("this write has not run, because the one before it has not")
        return None

    def note(self, name: bytes, number: int, oldest: int, time: int, now: int) -> None:
        """The request has run, or is about to."""
        if writer := self.writers.pop(name, None):
            for answered in range(writer.oldest, min(oldest, writer.newest + 1)):
                self._drop_reply(name, answered)
            oldest, number, time = map(max, writer, (oldest, number, time))
        self.writers[name] = _Writer(oldest, number, max(time, now))
        for _ in range(_EXPIRED_AT_ONCE):
            name, writer = next(iter(self.writers.items()))
            recent = writer.time > now - limits.RETRY_SECONDS * SECOND
            if recent and len(self.writers) <= limits.RETRY_WRITERS:
                break
            del self.writers[name]
            self.horizon = max(self.horizon, writer.time)
            for answered in range(writer.oldest, writer.newest + 1):
                self._drop_reply(name, answered)

    def keep_reply(self, name: bytes, number: int, reply: bytes) -> None:
        writer = self.writers.get(name)
        if writer and writer.oldest <= number <= writer.newest:
            self._drop_reply(name, number)
            self.replies[name, number] = reply
            self.reply_bytes += _ENTRY_BYTES + len(reply)
        while self.reply_bytes > limits.RETRY_REPLY_BYTES:
            self._drop_reply(*next(iter(self.replies)))

    def _drop_reply(self, name: bytes, number: int) -> None:
        if (reply := self.replies.pop((name, number), None)) is not None:
            self.reply_bytes -= _ENTRY_BYTES + len(reply)

    def rows(self) -> Iterator[Row]:
        if self.horizon:
            yield ["horizon", self.horizon]
        yield from (["writer", name, *writer] for name, writer in self.writers.items())
        yield from (["reply", *which, reply] for which, reply in self.replies.items())


class Ledger:
    def __init__(self) -> None:
        self.jobs = Jobs()
        self.retries = Retries()

    def forget_jobs(self) -> None:
        self.jobs = Jobs()

    def rows(self) -> Iterator[Row]:
        yield from self.jobs.rows()
        yield from self.retries.rows()

    def restore(self, row: object) -> None:
        """Take back one of the `rows`, and trust nothing about it."""
        match row:
            case ["position", bytes(job), bytes(source), bytes(position)]:
                self.jobs.move(job, source, position)
            case ["held", bytes(job), bytes(requests), bytes(reason)]:
                self.jobs.hold(job, requests, reason)
            case ["horizon", int(time)]:
                self.retries.horizon = time
            case ["writer", bytes(name), int(oldest), int(newest), int(time)] if (
                0 <= newest - oldest < limits.RETRY_UNANSWERED
            ):
                self.retries.writers[name] = _Writer(oldest, newest, time)
            case ["reply", bytes(name), int(number), bytes(reply)]:
                self.retries.keep_reply(name, number, reply)
            case _:
                raise CorruptError("it is not a position or a remembered write")


def ledger_of(keyspace: Keyspace) -> Ledger:
    if keyspace.ledger is None:
        keyspace.ledger = Ledger()
    ledger: Ledger = keyspace.ledger
    return ledger
