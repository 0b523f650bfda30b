# cython: annotation_typing=False
"""ONCE and COMMIT, which carry other requests, packed into one argument.

Neither is journalled as it came, since a write that memory refused would succeed in a replay. The
journal gets the writes that ran, and then *notes*: plain writes that say what became of the ledger.
A turn makes one frame, so after a crash all of that is there, or none of it.
"""

import msgpack

from sketchd import limits
from sketchd._text import quote, show
from sketchd.commands.arguments import Arg, Flag, Many, Value
from sketchd.commands.context import Context
from sketchd.commands.positions import JOB, as_name, as_position, at_most, positions
from sketchd.commands.readers import as_bytes, as_integer
from sketchd.commands.table import Group
from sketchd.errors import (
    ArgumentError,
    BlockedError,
    HeldError,
    SketchError,
    StalePositionError,
    TooLateError,
)
from sketchd.keyspace.ledger import LARGEST_REPLY, ledger_of
from sketchd.runtime import memory
from sketchd.runtime.window import SECOND
from sketchd.wire.encoder import encode
from sketchd.wire.replies import error_line
from sketchd.wire.stream import Dialect

packed = Group("exactly-once", "Writing exactly once, for client libraries", native=False)

_REASON_BYTES = 1024
_NOTE_BYTES = limits.NAME_BYTES + _REASON_BYTES + 64  # of POSHOLD, without its requests
_REQUESTS = Arg("requests", as_bytes)
_WRITER = Arg("writer", at_most(32))
_NUMBER, _OLDEST, _TIME = (Arg(name, as_integer(0)) for name in ("number", "oldest", "time"))
_pack_short = msgpack.Packer().pack  # it keeps its buffer, so it is not for replies
_carrying: list[str] = []  # the commands of this module that are running, outermost first


class _Carrier:
    """ONCE may carry the others. Any deeper nesting could run a held write twice."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __enter__(self) -> None:
        if _carrying and (self._name == "ONCE" or _carrying != ["ONCE"]):
            raise ArgumentError(f"{self._name} is not allowed inside {_carrying[-1]}")
        _carrying.append(self._name)

    def __exit__(self, *_: object) -> None:
        _carrying.pop()


def _write_notes(context: Context, notes: bytes) -> None:
    limit = memory.set_limit(memory.UNLIMITED)
    try:
        _, _, error = context.host.engine.run_packed(context, notes, True)
    finally:
        memory.set_limit(limit)
    if error:
        raise error


def _native(error: SketchError) -> bytes:
    return encode(error, Dialect.NATIVE)


# Retries


def _check_numbers(context: Context, number: int, oldest: int, time: int) -> None:
    if not 0 <= number - oldest < limits.RETRY_UNANSWERED:
        raise ArgumentError(f"number must be from oldest to oldest + {limits.RETRY_UNANSWERED - 1}")
    if time > context.now + limits.RETRY_AHEAD_SECONDS * SECOND:
        raise TooLateError("this request's time is far ahead of the server's clock")


@packed.command(
    "ONCE",
    _WRITER,
    _NUMBER,
    _OLDEST,
    _TIME,
    _REQUESTS,
    summary="Run packed requests, unless this writer's request of this number has run before.",
    reply="their packed replies, the same each time",
    example=r'ONCE w1 1 1 1700000000000000 "\x93\xa5BFADD\xa4seen\xa5alice"',
)
def once(
    context: Context, writer: bytes, number: int, oldest: int, time: int, requests: bytes
) -> bytes:
    with _Carrier("ONCE"):
        _check_numbers(context, number, oldest, time)
        replies = ledger_of(context.keyspace).retries.recall(writer, number, oldest, time)
        engine = context.host.engine
        note = _pack_short(["ONCERAN", writer, number, oldest, time])
        engine.reserve(len(note) + len(requests))
        # A repeat is noted too, so that its reply waits for the disk as the first one had to.
        _write_notes(context, note)
        if replies is None:
            replies, _, error = engine.run_packed(context, requests)
            replies += _native(error) if error else b""
            if len(replies) <= LARGEST_REPLY:
                # If the disk refuses this, a retry is too late, which is safe.
                engine.run_packed(context, msgpack.packb(["ONCEREPLY", writer, number, replies]))
        return replies


@packed.command(
    "ONCERAN",
    _WRITER,
    _NUMBER,
    _OLDEST,
    _TIME,
    writes=True,
    summary="How the journal records that a ONCE has run.",
    reply="OK",
    example="ONCERAN w1 1 1 1700000000000000",
)
def onceran(context: Context, writer: bytes, number: int, oldest: int, time: int) -> str:
    _check_numbers(context, number, oldest, time)
    ledger_of(context.keyspace).retries.note(writer, number, oldest, time, context.now)
    return "OK"


@packed.command(
    "ONCEREPLY",
    _WRITER,
    _NUMBER,
    Arg("replies", as_bytes),
    writes=True,
    summary="How the journal records the reply to a ONCE.",
    reply="OK",
    example=r'ONCEREPLY w1 1 "\x91\xc3"',
)
def oncereply(context: Context, writer: bytes, number: int, replies: bytes) -> str:
    ledger_of(context.keyspace).retries.keep_reply(writer, number, replies)
    return "OK"


# Transactions


def _holding(job: bytes, requests: bytes, error: SketchError | None) -> bytes:
    reason = error_line(error).encode()[:_REASON_BYTES] if error else b""
    note: bytes = msgpack.packb(["POSHOLD", job, requests, reason])
    return note


def _way_out(job: bytes, error: SketchError) -> str:
    return (
        f"{error_line(error)}. Mend that, and they run before the job's next writes, or at"
        f" POSRESUME {quote(job)}; POSRESUME {quote(job)} SKIP drops those that are refused"
    )


def _resume(context: Context, job: bytes, skip: bool = False) -> bool:
    """Run the job's held writes, or raise. Were there any?"""
    if (held := ledger_of(context.keyspace).jobs.held.get(job)) is None:
        return False
    engine = context.host.engine
    engine.reserve(len(held.requests) + _NOTE_BYTES)
    _, ran, error = engine.run_packed(context, held.requests, not skip)
    if skip or not error:
        _write_notes(context, _holding(job, b"", None))
        return True
    if ran:
        _write_notes(context, _holding(job, held.requests[ran:], error))
    raise BlockedError(f"job {show(job)} has writes that wait, because of: {_way_out(job, error)}")


def _moves(context: Context, job: bytes, words: list[Value]) -> bytes:
    """The notes that make these moves. Raises unless each starts from where its source is."""
    known = ledger_of(context.keyspace).jobs
    moved: dict[bytes, bytes] = {}
    for at in range(0, len(words), 3):
        source, old = as_name("source", words[at]), as_position("position", words[at + 1])
        if old != (actual := moved.get(source, known.position(job, source))):
            here, expected = (show(each) if each else "no position" for each in (actual, old))
            raise StalePositionError(
                f"job {show(job)} has {here} for {show(source)}, where this reader has {expected};"
                " another reader has moved it, or it has been reset"
            )
        moved[source] = as_position("position", words[at + 2])
    memory.require(sum(known.growth(job, *move) for move in moved.items()))
    return b"".join(msgpack.packb(["POSSET", job, *move]) for move in moved.items())


@packed.command(
    "COMMIT",
    _REQUESTS,
    Arg("job", as_name, optional=True),
    Many("source old new", optional=True),
    usage="requests [job source old new [source old new...]]",
    summary="Run packed requests, and move a job's positions with them if each is still at old.",
    reply="their packed replies",
    example=r'COMMIT "\x93\xa5BFADD\xa4seen\xa5alice" weblog orders "" 1',
)
def commit(
    context: Context, requests: bytes, job: bytes | None = None, moves: list[Value] | None = None
) -> bytes:
    engine = context.host.engine
    with _Carrier("COMMIT"):
        engine.check_packed(requests)
        notes = b""
        if job is not None:
            notes = _moves(context, job, moves or [])
            _resume(context, job)
        engine.reserve(len(requests) + len(notes) + _NOTE_BYTES)
        before = engine.writes
        replies, ran, error = engine.run_packed(context, requests, job is not None)
        if error and engine.writes == before:
            raise error
        if error and job is not None:
            # What has run cannot be undone. So the rest stays with the positions, until it can run.
            notes += _holding(job, requests[ran:], error)
            error = HeldError(
                "the positions have moved, but this write and those after it wait in the server,"
                f" because of: {_way_out(job, error)}"
            )
        _write_notes(context, notes)
        return replies + _native(error) if error else replies


@positions.command(
    "POSRESUME",
    JOB,
    Flag("SKIP"),
    summary="Run the writes that a failed transaction left waiting. SKIP drops any that fail.",
    reply="whether there were any",
    example="POSRESUME weblog",
)
def posresume(context: Context, job: bytes, skip: bool = False) -> bool:
    with _Carrier("POSRESUME"):
        return _resume(context, job, skip)


@packed.command(
    "POSHOLD",
    JOB,
    _REQUESTS,
    Arg("reason", at_most(_REASON_BYTES)),
    writes=True,
    summary="How the journal records the writes that wait for a job.",
    reply="OK",
    example='POSHOLD weblog "" ""',
)
def poshold(context: Context, job: bytes, requests: bytes, reason: bytes) -> str:
    if requests:
        memory.require(len(requests))
    ledger_of(context.keyspace).jobs.hold(job, requests, reason)
    return "OK"
