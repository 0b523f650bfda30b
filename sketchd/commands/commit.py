"""COMMIT, which runs packed requests and moves a job's positions with them, all in one frame.

As with ONCE, the journal gets the writes that ran, and then notes of what became of the ledger.
"""

import contextlib
from collections.abc import Iterator

import msgpack

from sketchd import limits
from sketchd._text import quote, show
from sketchd.commands.arguments import Arg, Flag, Many, Value
from sketchd.commands.context import Context
from sketchd.commands.once import enter, leave, packed
from sketchd.commands.positions import JOB, as_name, as_position, positions
from sketchd.commands.readers import as_bytes, at_most
from sketchd.errors import BlockedError, HeldError, SketchError, StalePositionError
from sketchd.keyspace.ledger import ledger_of
from sketchd.runtime import memory
from sketchd.wire.encoder import encode
from sketchd.wire.replies import error_line
from sketchd.wire.stream import Dialect

_REASON_BYTES = 1024
_NOTE_BYTES = limits.NAME_BYTES + _REASON_BYTES + 64  # of POSHOLD, without its requests
_REQUESTS = Arg("requests", as_bytes)


@contextlib.contextmanager
def _carrying(name: str) -> Iterator[None]:
    outer = enter(name)
    try:
        yield
    finally:
        leave(outer)


def _write_notes(context: Context, notes: bytes) -> None:
    with memory.unlimited():
        _, _, error = context.host.engine.run_packed(context, notes, True)
    if error:
        raise error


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
    with _carrying("COMMIT"):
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
        return replies + encode(error, Dialect.NATIVE) if error else replies


@positions.command(
    "POSRESUME",
    JOB,
    Flag("SKIP"),
    summary="Run the writes that a failed transaction left waiting. SKIP drops any that fail.",
    reply="whether there were any",
    example="POSRESUME weblog",
)
def posresume(context: Context, job: bytes, skip: bool = False) -> bool:
    with _carrying("POSRESUME"):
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
