"""What makes a write count once: jobs' positions, and the replies that a retry may ask for.

Only journalled writes change it, by the clock and their own arguments, so replaying them gives the
same ledger. A snapshot holds it as rows, each a msgpack array:

    ["position", job, source, position]
    ["held", job, requests, reason]
    ["horizon", time]
    ["writer", name, oldest, newest, time]      the longest silent first
    ["reply", writer, number, reply]            anywhere after its writer
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from sketchd import limits
from sketchd.errors import CorruptError
from sketchd.keyspace.retries import Retries
from sketchd.keyspace.table import Keyspace
from sketchd.runtime import memory

Row = list[Any]

_ENTRY_BYTES = 200  # about what Python takes for an entry, beyond its bytes
_NUMBERS = range(2**63)
_TIMES = range(-(2**63), 2**63)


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
            case ["horizon", int(time)] if time in _TIMES:
                self.retries.horizon = time
            case ["writer", bytes(name), int(oldest), int(newest), int(time)] if (
                0 <= oldest <= newest < min(oldest + limits.RETRY_UNANSWERED, _NUMBERS.stop)
                and time in _TIMES
            ):
                self.retries.renew(name, oldest, newest, time)
            case ["reply", bytes(name), int(number), bytes(reply)] if number in _NUMBERS:
                self.retries.keep_reply(name, number, reply)
            case _:
                raise CorruptError("it is not a position or a remembered write")


def ledger_of(keyspace: Keyspace) -> Ledger:
    if keyspace.ledger is None:
        keyspace.ledger = Ledger()
    ledger: Ledger = keyspace.ledger
    return ledger
