"""ONCE, which carries other requests, packed into one argument, and runs them only the first time.

It is not journalled as it came, since a write that memory refused would succeed in a replay. The
journal gets the writes that ran, and *notes*: plain writes that say what became of the ledger.
A turn makes one frame, so after a crash all of that is there, or none of it.
"""

import cython
from cython.cimports.libc.string import memcpy
from cython.cimports.sketchd.commands.actions import Action
from cython.cimports.sketchd.commands.context import BaseEngine, Context
from cython.cimports.sketchd.keyspace.retries import Retries
from cython.cimports.sketchd.runtime.batch import BYTES, INTEGER, Batch, Item
from cython.cimports.sketchd.runtime.c import i64, nothing, p_u8, u8
from cython.cimports.sketchd.wire.write import msgpack_integer, tagged

from sketchd import limits
from sketchd.commands.arguments import Arg
from sketchd.commands.readers import as_bytes, as_integer, at_most
from sketchd.commands.table import Group
from sketchd.errors import ArgumentError, SketchError, TooLateError
from sketchd.keyspace.ledger import ledger_of
from sketchd.runtime import window
from sketchd.wire.encoder import encode
from sketchd.wire.stream import Dialect

packed = Group("exactly-once", "Writing exactly once, for client libraries", native=False)

UNANSWERED = cython.declare(i64, limits.RETRY_UNANSWERED)
AHEAD = cython.declare(i64, limits.RETRY_AHEAD_SECONDS * window.SECOND)
LARGEST_REPLY = cython.declare(i64, limits.RETRY_REPLY_BYTES // 4)
WRITER_BYTES = cython.declare(cython.size_t, 32)
NOTE_BYTES = cython.declare(i64, 128)  # more than either note takes, without the replies
MSGPACK_BIN8 = cython.declare(u8, 0xC4)
MSGPACK_BIN32 = cython.declare(u8, 0xC6)
_WRITER = Arg("writer", at_most(WRITER_BYTES))
_NUMBER, _OLDEST, _TIME = [Arg(name, as_integer(0)) for name in ("number", "oldest", "time")]
_carrier = cython.declare(str, None)  # the innermost running command that carries requests


@cython.ccall
def enter(name: str) -> str:
    """ONCE may carry the others. Any deeper nesting could run a held write twice.

    Returns what `leave` needs.
    """
    global _carrier
    if _carrier is not None and (name == "ONCE" or _carrier != "ONCE"):
        raise ArgumentError(f"{name} is not allowed inside {_carrier}")
    outer, _carrier = _carrier, name
    return outer


@cython.ccall
@cython.exceptval(check=False)
def leave(outer: str | None) -> cython.void:
    global _carrier
    _carrier = outer


@cython.cfunc
def _retries(context: Context) -> Retries:
    return (context.keyspace.ledger or ledger_of(context.keyspace)).retries


@cython.cfunc
def _check_numbers(context: Context, number: i64, oldest: i64, time: i64) -> nothing:
    if not 0 <= number - oldest < UNANSWERED:
        raise ArgumentError(f"number must be from oldest to oldest + {UNANSWERED - 1}")
    if time - AHEAD > context.keyspace.now:
        raise TooLateError("this request's time is far ahead of the server's clock")


@cython.cfunc
def _open_note(at: p_u8, opening: bytes, writer: bytes, number: i64) -> p_u8:
    """Write what both notes begin with, in msgpack, and return where that ends."""
    memcpy(at, cython.cast(cython.p_char, opening), len(opening))
    at = tagged(at + len(opening), MSGPACK_BIN8, len(writer), 1)
    memcpy(at, cython.cast(cython.p_char, writer), len(writer))
    return msgpack_integer(at + len(writer), number)


@cython.cfunc
def _run_once(
    context: Context, writer: bytes, number: i64, oldest: i64, time: i64, requests: Item
) -> bytes:
    _check_numbers(context, number, oldest, time)
    engine: BaseEngine = context.host.engine
    retries: Retries = _retries(context)
    replies: bytes = retries.recall(writer, number, oldest, time)
    engine.reserve(NOTE_BYTES + requests.size)

    # A repeat is noted too, so that its reply waits for the disk as the first one had to.
    note = cython.declare(u8[128])
    end: p_u8 = _open_note(note, b"\x95\xa7ONCERAN", writer, number)
    end = msgpack_integer(msgpack_integer(end, oldest), time)
    engine.record(note, end - note, b"")
    retries.note(writer, number, oldest, time, context.keyspace.now)
    if replies is not None:
        return replies

    replies, _, error = engine.run_within(context, requests.data, requests.size, False)
    if error is not None:
        replies += encode(error, Dialect.NATIVE)
    if len(replies) <= LARGEST_REPLY:
        end = _open_note(note, b"\x94\xa9ONCEREPLY", writer, number)
        end = tagged(end, MSGPACK_BIN32, len(replies), 4)
        try:
            engine.record(note, end - note, replies)
        except SketchError:  # no room on the disk or in memory: a retry is then too late
            return replies
        retries.keep_reply(writer, number, replies)
    return replies


@cython.final
@cython.cclass
class Once(Action):
    """Every write with `retry` comes this way, so its requests run where they lie, uncopied."""

    @cython.cfunc
    def run(self, context: Context, request: Batch):
        if request.count != 6 or request.items[5].kind != BYTES:
            self.check(request)
            raise ArgumentError("requests must be packed requests, not a number")
        plain = request.items[1].kind == BYTES and request.items[1].size <= WRITER_BYTES
        writer: bytes = request.value(1) if plain else _WRITER.read("writer", request.value(1))
        number: i64 = self._integer(request, 2)
        oldest: i64 = self._integer(request, 3)
        time: i64 = self._integer(request, 4)
        outer: str = enter("ONCE")
        try:
            return _run_once(context, writer, number, oldest, time, request.items[5])
        finally:
            leave(outer)

    @cython.cfunc
    @cython.exceptval(-1)
    def _integer(self, request: Batch, at: cython.size_t) -> i64:
        if request.items[at].kind == INTEGER and request.items[at].integer >= 0:
            return request.items[at].integer
        part = self.signature.parts[at - 1]
        return part.read(part.name, request.value(at))


packed.declare(
    "ONCE",
    Once(),
    _WRITER,
    _NUMBER,
    _OLDEST,
    _TIME,
    Arg("requests", as_bytes),
    summary="Run packed requests, unless this writer's request of this number has run before.",
    reply="their packed replies, the same each time",
    example=r'ONCE w1 1 1 1700000000000000 "\x93\xa5BFADD\xa4seen\xa5alice"',
)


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
def _onceran(context: Context, writer: bytes, number: i64, oldest: i64, time: i64):
    _check_numbers(context, number, oldest, time)
    _retries(context).note(writer, number, oldest, time, context.keyspace.now)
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
def _oncereply(context: Context, writer: bytes, number: i64, replies: bytes):
    _retries(context).keep_reply(writer, number, replies)
    return "OK"
