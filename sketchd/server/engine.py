# distutils: define_macros = 'CYTHON_INLINE=inline __attribute__((always_inline))'
"""The one way that a request is run: scan it, find its command, act, journal it, and reply.

A turn is one call of `run`. It has one clock reading, and its writes make one journal frame.
"""

import inspect
import os
from types import GeneratorType

import cython
import msgpack
from cython.cimports.posix.time import CLOCK_MONOTONIC, CLOCK_REALTIME, clock_gettime, timespec
from cython.cimports.sketchd.commands.actions import Call, in_steps
from cython.cimports.sketchd.commands.context import BaseEngine, Context, Transaction
from cython.cimports.sketchd.keyspace.table import Keyspace
from cython.cimports.sketchd.runtime import working
from cython.cimports.sketchd.runtime.batch import BYTES, Batch
from cython.cimports.sketchd.runtime.c import i64, load32, nothing, p_bytes, p_u8, u64
from cython.cimports.sketchd.runtime.hash import avalanche, next_random
from cython.cimports.sketchd.server.lookahead import Lookahead, scan_next
from cython.cimports.sketchd.server.routes import Route, Routes, find_route
from cython.cimports.sketchd.wire.buffer import ANY_SIZE, Buffer, append, room
from cython.cimports.sketchd.wire.encoder import open_array, write
from cython.cimports.sketchd.wire.stream import Dialect, Stream, stored_stream

from sketchd import limits
from sketchd.commands import table, work
from sketchd.errors import (
    ArgumentError,
    CorruptError,
    LimitError,
    NoAuthError,
    OutOfMemoryError,
    SketchError,
    StorageError,
)
from sketchd.runtime.memory import AllocationError
from sketchd.wire import text

TURN_MICROSECONDS = cython.declare(i64, round(limits.TURN_SECONDS * 1e6))
TURN_REPLY_BYTES = cython.declare(cython.size_t, limits.TURN_REPLY_BYTES)
UNSENT_BYTES = cython.declare(cython.size_t, limits.UNSENT_BYTES)
SHOWN_ARGUMENTS = cython.declare(cython.size_t, limits.SHOWN_ARGUMENTS)
REPLY_BYTES = cython.declare(cython.size_t, limits.REPLY_BYTES)
ROUTINE_REPLY_BYTES = cython.declare(cython.size_t, limits.ROUTINE_REPLY_BYTES)
UNBROKEN_MICROSECONDS = cython.declare(i64, round(limits.UNBROKEN_SECONDS * 1e6))
READ_MICROSECONDS = cython.declare(i64, round(limits.TRANSACTION_READ_SECONDS * 1e6))
# A request past either of these claims its working space before it runs.
LARGE_BYTES = cython.declare(cython.size_t, 64 << 10)
LARGE_ARGUMENTS = cython.declare(cython.size_t, 1024)
# That space, for each argument: in the batch, and as a Python object with its answer.
ARGUMENT_BYTES = cython.declare(cython.size_t, 48)
OBJECT_BYTES = cython.declare(cython.size_t, 128)
# Every connection reads into the one inbox. An unfinished request is put back just before it.
INBOX = cython.declare(cython.size_t, 256 << 10)
HEADROOM = cython.declare(cython.size_t, 256 << 10)
JOINED_ARGUMENTS = cython.declare(cython.size_t, 512)  # of small requests that run as one batch
BRIEF_ARGUMENTS = cython.declare(cython.size_t, 64)  # a brief command with more is timed
BRIEF_MICROSECONDS = cython.declare(i64, 1000)  # as is every one, if SLOWLOG asks for less
_DELETIONS = ("DEL", "UNLINK", "FLUSHALL", "FLUSHDB")  # the cure for a disk that is too small
CLOCKED_ONE_IN = cython.declare(cython.size_t, 251)  # a prime, so as not to follow a client's cycle
WORK_PER_CLOCK = cython.declare(cython.size_t, 1024)  # arguments between looks at the time


@cython.cfunc
@cython.exceptval(check=False)
def _microseconds(clock: cython.int) -> i64:
    time = cython.declare(timespec)
    clock_gettime(clock, cython.address(time))
    return time.tv_sec * 1_000_000 + time.tv_nsec // 1000


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _sample_weight(route: Route) -> i64:
    """For INFO, a brief command is clocked now and then: for how many runs does this one stand?"""
    if route.unclocked:
        route.unclocked -= 1
        return 0
    weight: i64 = 1 if route.calls < CLOCKED_ONE_IN else CLOCKED_ONE_IN
    route.unclocked = weight - 1
    return weight


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _may_repeat(stream: Stream, batch: Batch, length: cython.size_t) -> cython.bint:
    """At a glance: does the next request have this one's bytes where the key ends?"""
    if batch.count < 3 or batch.items[1].kind != BYTES:
        return False
    end: p_bytes = batch.items[1].data + batch.items[1].size
    return stream.end - end > length and load32(end - 4) == load32(end - 4 + length)


@cython.cfunc
def _check_packable(route: Route) -> nothing:
    if route.waits or not route.queued:
        raise ArgumentError(f"{route.name} is not allowed inside another request")


def _reads_stopped(late):
    excess = "has run for too long" if late else "has replies that are too large"
    return LimitError(f"the transaction {excess} for more reads; its writes all run")


@cython.final
@cython.cclass
class Engine(BaseEngine):
    journal = cython.declare(object, visibility="readonly")
    slow_microseconds = cython.declare(i64, visibility="public")
    unfinished = cython.declare(cython.bint, visibility="readonly")  # the last turn was cut short
    # The last turn left nothing to see to but writing a short reply.
    routine = cython.declare(cython.bint, visibility="readonly")
    writes = cython.declare(u64, visibility="readonly")
    routes = cython.declare(Routes, visibility="readonly")
    inbox = cython.declare(object, visibility="readonly")
    joins = cython.declare(cython.bint, visibility="public")  # off only to test that it is harmless

    _inbox: bytearray
    _keyspace: Keyspace
    _watch: object
    _monitors: set
    _batch: Batch
    _replies: Buffer
    _records: Buffer
    _reserved: cython.size_t
    _random: u64
    _frame_seed: u64
    _writes_before_frame: u64
    _singly: cython.size_t  # how many requests to run unjoined, after a joined batch has failed
    _work: cython.size_t  # since the last look at the time
    _deadline: i64  # of the turn; 0 until that first look
    _reads_until: cython.size_t  # in a transaction, the size of the replies at which reads stop
    _reads_end: i64  # and the time at which they do; 0 until the first look at it
    _separator: bytes  # in a transaction in the text dialect, what comes before the next reply
    _failures: list  # while a frame is replayed
    _packed: cython.bint  # the requests came inside another
    _refusal: object  # among those, the error of a write that has just failed

    def __init__(self, keyspace, watch):
        self._keyspace = keyspace
        self._watch, self._monitors = watch, watch.monitors
        self.routes = Routes(table.COMMANDS.values())
        self.slow_microseconds = 10_000
        self.joins = True
        self._inbox = bytearray(HEADROOM + INBOX)
        self.inbox = memoryview(self._inbox)[HEADROOM:]
        self._batch = Batch()
        self._replies = Buffer()
        self._records = Buffer()
        self._random = int.from_bytes(os.urandom(8))
        self._frame_seed = next_random(cython.address(self._random))

    # A turn

    def run(self, context: Context, data):
        """Take in more bytes, run requests for one turn, and return their replies.

        `data` is the bytes, or the number of them that have been put in `inbox`.

        Raises, and gives no replies, if the journal could not take the turn's writes.
        """
        stream: Stream = context.stream
        self._keyspace.advance(_microseconds(CLOCK_REALTIME))
        context.active_at = self._keyspace.now
        self.unfinished = self.routine = False
        self._replies.size = 0
        working.begin_turn()
        try:
            if type(data) is bytes:
                stream.feed(data, len(data), 0)
            else:
                inbox: p_u8 = self._inbox
                stream.feed(
                    inbox + HEADROOM, min(INBOX, cython.cast(cython.size_t, data)), HEADROOM
                )
            self._serve(stream, context)
        except SketchError as error:  # the bytes cannot be framed, so nothing after them can run
            self._fail(context, error)
            context.close()
            stream.discard()
        finally:
            working.end_turn()
            try:
                stream.keep()
                self._batch.trim()
            finally:
                self.flush()
        if stream.at == stream.end and context.transaction is None and not context.halted:
            self.routine = not self.unfinished and self._replies.size <= ROUTINE_REPLY_BYTES
        return self._replies.hand_over()

    def resume(self, context: Context, steps):
        """A turn of a read that comes in steps. Returns its reply, or None if there is more."""
        self._replies.size = 0
        working.begin_turn()
        try:
            reply = self._take_steps(steps, TURN_MICROSECONDS)
            if reply is steps:
                return None
            self._replies.most = REPLY_BYTES
            self._reply(context, reply)
        except Exception as error:
            self._replies.size = 0
            self._fail(context, error)
        finally:
            self._replies.most = 0
            working.end_turn()
        return self._replies.hand_over()

    @cython.cfunc
    def _serve(self, stream: Stream, context: Context) -> cython.void:
        ahead = cython.declare(Lookahead)
        self._deadline = self._work = self._singly = ahead.count = ahead.next = 0
        while stream.at != stream.end:
            if self._work >= WORK_PER_CLOCK:
                self._check_time(_microseconds(CLOCK_MONOTONIC))
            if self.unfinished or context.halted:
                self.unfinished = True
                return
            length: cython.size_t = self._scan(cython.address(ahead), stream)
            if not length:
                return
            if stream.is_line:
                self._run_line(stream, context, length)
            elif self._batch.count or stream.is_msgpack:
                self._step(stream, context, length)
            else:  # Redis passes over an empty array
                stream.at += length

    @cython.cfunc
    @cython.inline
    @cython.exceptval(-1, check=True)
    def _scan(self, ahead: cython.pointer[Lookahead], stream: Stream) -> cython.size_t:
        return scan_next(ahead, stream, self._batch, self._keyspace)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _check_time(self, now: i64) -> cython.void:
        self._deadline = self._deadline or now + TURN_MICROSECONDS
        self._work = 0
        if now > self._deadline or self._replies.size > TURN_REPLY_BYTES:
            self.unfinished = True
        if self._reads_until:
            self._reads_end = self._reads_end or now + READ_MICROSECONDS
            if now > self._reads_end:
                self._reads_until = 1

    @cython.cfunc
    def _run_line(self, stream: Stream, context: Context, length: cython.size_t) -> nothing:
        try:
            words = stream.words(length)
        except ArgumentError as error:
            self._fail(context, error)
            words = None
        stream.at += length
        self._work += WORK_PER_CLOCK
        if words:
            request: bytes = msgpack.packb(words)
            self._run_stored(stored_stream(request, len(request)), context)

    @cython.cfunc
    def _run_stored(self, stream: Stream, context: Context) -> nothing:
        """All of it, with nothing in between."""
        ahead = cython.declare(Lookahead)
        ahead.count = ahead.next = 0
        while stream.at != stream.end:
            if self._work >= WORK_PER_CLOCK:
                self._check_time(_microseconds(CLOCK_MONOTONIC))
            self._step(stream, context, self._scan_whole(cython.address(ahead), stream))

    # A request

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def _step(self, stream: Stream, context: Context, length: cython.size_t) -> nothing:
        """Answer the request just scanned, or several like it, and move past them."""
        batch: Batch = self._batch
        route: Route = find_route(self.routes, batch.items, batch.count)
        requests: cython.size_t = 1
        replied: cython.size_t = self._replies.size
        writes: u64 = self.writes
        self._work += 8 + batch.count
        try:
            self._admit(route, context)
            if context.transaction is not None and route.queued:
                self._enqueue(route, stream, context, length)
            else:
                timed: cython.bint = not route.brief or batch.count > BRIEF_ARGUMENTS
                timed |= self.slow_microseconds < BRIEF_MICROSECONDS
                if length > LARGE_BYTES or batch.count > LARGE_ARGUMENTS:
                    each: cython.size_t = OBJECT_BYTES * isinstance(route.action, Call)
                    # A handler's copy of the bytes is gone before the journal's is made.
                    copied: cython.size_t = length if each or route.writes else 0
                    working.claim(copied + batch.count * (ARGUMENT_BYTES + each))
                    timed = True
                if self._singly:
                    self._singly -= 1
                elif not timed and _may_repeat(stream, batch, length):
                    length = self._join(route, stream, length)
                    requests = batch.requests
                self._perform(route, stream, context, length, timed)
        except Exception as error:
            self._replies.size = replied
            working.settle()
            unchanged = isinstance(error, SketchError) and not isinstance(error, AllocationError)
            if requests > 1 and unchanged and writes == self.writes:
                self._singly = requests  # one of them may be to blame, so each runs alone
                return 0
            if writes != self.writes and isinstance(error, (LimitError, OutOfMemoryError)):
                error = type(error)(f"the write was applied, and only its reply is lost: {error}")
            elif self._packed and route is not None and route.writes:
                self._refusal = error
            for _ in range(requests):
                self._fail(context, error, route is None or route.queued)
        stream.at += length

    @cython.cfunc
    @cython.inline
    @cython.exceptval(-1, check=True)
    def _admit(self, route: Route | None, context: Context) -> nothing:
        """Raise unless this connection may send this command now."""
        if not context.trusted and (route is None or not route.before_auth):
            raise NoAuthError("Authentication required. Send AUTH and the password first")
        if route is None:
            raise table.unknown(self._batch.value(0) if self._batch.count else b"")
        if not route.writes:
            if self._failures is not None:
                raise ArgumentError(f"{route.name} is not a write")
            if self._packed:
                _check_packable(route)
            if self._reads_until and self._replies.size >= self._reads_until:
                raise _reads_stopped(self._reads_until == 1)

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def _join(self, route: Route, stream: Stream, length: cython.size_t) -> cython.size_t:
        """Add the following requests with this command and key, so that their cache misses overlap.

        Returns the length of them all.
        """
        first: cython.size_t = route.action.joins_from(self._batch)
        if first and self.joins and not self._monitors and self._separator is None:
            length = stream.scan_repeats(self._batch, length, first, JOINED_ARGUMENTS)
            self._work += 8 * (self._batch.requests - 1)
        return length

    @cython.cfunc
    @cython.inline
    @cython.exceptval(-1, check=True)
    def _perform(
        self,
        route: Route,
        stream: Stream,
        context: Context,
        length: cython.size_t,
        timed: cython.bint,
    ) -> nothing:
        batch: Batch = self._batch
        requests: cython.size_t = batch.requests
        if self._monitors and not route.before_auth:
            route.action.check(batch)
            self._watch.show(context, self._shown(stream), batch.count)
        if route.writes and self.journal is not None:
            self._reserve_for(route, length)
        context.command = route.name
        weight: i64 = 1 if timed else _sample_weight(route)
        start: i64 = _microseconds(CLOCK_MONOTONIC) if weight else 0
        reply = route.action.run(context, batch)
        route.calls += requests
        if route.item_step:
            route.items += max(requests, in_steps(route.action.items, route.item_step))
        if route.writes:
            self.writes += requests
            if self.journal is not None:
                append(self._records, stream.at, length)
        if self._failures is None:
            if timed and (not route.writes or batch.count > LARGE_ARGUMENTS):
                self._replies.most = REPLY_BYTES  # any other reply is short, and is never refused
            self._respond(route, context, reply)
        now: i64 = _microseconds(CLOCK_MONOTONIC) if weight else 0
        route.microseconds += (now - start) * weight
        if timed:
            self._replies.most = 0
            working.settle()
            self._deadline = self._deadline or start + TURN_MICROSECONDS
            self._check_time(now)
            if now - start >= self.slow_microseconds and not route.before_auth:
                self._watch.note_slow(context, self._shown(stream), batch.count, now - start)

    @cython.cfunc
    def _shown(self, stream: Stream) -> list:
        """The request's first words. It is scanned again, as an action changes its batch."""
        i: cython.size_t
        stream.scan(self._batch)
        return [self._batch.value(i) for i in range(min(self._batch.count, SHOWN_ARGUMENTS))]

    # Replies

    @cython.cfunc
    @cython.inline
    @cython.exceptval(-1, check=True)
    def _respond(self, route: Route, context: Context, reply) -> nothing:
        if type(reply) is Transaction:
            self._run_transaction(context, reply)
        elif type(reply) is GeneratorType:
            self._start_steps(context, reply)
        elif route.waits and inspect.isawaitable(reply):
            context.deferred, context.halted = reply, True
        elif self._separator is None:
            route.action.send(self._replies, reply, self._batch, context.stream.dialect)
        else:
            self._reply(context, route.action.value(reply, self._batch, Dialect.TEXT))

    @cython.cfunc
    def _start_steps(self, context: Context, steps) -> nothing:
        """A long read is a generator, which yields between its steps and returns the reply."""
        reply = self._take_steps(steps, UNBROKEN_MICROSECONDS)
        while reply is steps and self._reads_until:  # nothing comes between a transaction's parts
            self._check_time(_microseconds(CLOCK_MONOTONIC))
            if self._reads_until == 1:
                steps.close()
                raise _reads_stopped(True)
            reply = self._take_steps(steps, UNBROKEN_MICROSECONDS)
        if reply is steps:
            context.deferred, context.halted = steps, True
        else:
            self._reply(context, reply)

    @cython.cfunc
    def _take_steps(self, steps, microseconds: i64):
        """Returns the reply, or `steps` itself if the time ran out first."""
        deadline: i64 = _microseconds(CLOCK_MONOTONIC) + microseconds
        try:
            next(steps)
            while _microseconds(CLOCK_MONOTONIC) < deadline:
                next(steps)
        except StopIteration as end:
            return end.value
        return steps

    @cython.cfunc
    def _reply(self, context: Context, reply) -> nothing:
        if self._separator is None:
            write(self._replies, reply, context.stream.dialect)
        else:
            self._send(self._separator + text.checked_json(reply).encode())
            self._separator = b", "

    @cython.cfunc
    def _send(self, data: bytes) -> nothing:
        append(self._replies, cython.cast(cython.p_char, data), len(data))

    @cython.cfunc
    def _fail(self, context: Context, error, spoils: cython.bint = True) -> nothing:
        """A transaction must not run with a request missing, so an error spoils it."""
        error = self._watch.failure(error)
        self._replies.most = 0
        self._work += WORK_PER_CLOCK // 8  # an error takes far longer than an answer
        if context.transaction is not None and spoils:
            context.transaction.spoiled = True
            context.transaction.queue.empty(0)
        if self._failures is None:
            if self._replies.size > TURN_REPLY_BYTES and working.room() < 0:
                error, code = SketchError(), error.code  # there is no memory for the message
                error.code = code or "ERR"
            self._reply(context, error)
        else:
            self._failures.append(error)
            self.writes += 1  # it did run once, and later seeds depend on that

    # Transactions

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def _enqueue(
        self, route: Route, stream: Stream, context: Context, length: cython.size_t
    ) -> nothing:
        if route.waits:
            raise ArgumentError(f"{route.name} is not allowed inside a transaction")
        route.action.check(self._batch)
        if route.writes and not route.brief and route.name in work.COMMANDS:
            words = [self._batch.value(i) for i in range(min(self._batch.count, LARGE_ARGUMENTS))]
            done = context.transaction.work
            context.transaction.work = work.added(done, route.name, words, length, self._keyspace)
        context.transaction.add(stream.at, length, self._batch.count, route.writes)
        write(self._replies, "QUEUED", context.stream.dialect)

    @cython.cfunc
    def _run_transaction(self, context: Context, transaction: Transaction) -> nothing:
        self._replies.most = 0
        if transaction.write_bytes:  # so that the disk cannot refuse the second half
            self.reserve(transaction.write_bytes)
        if transaction.queue.size > LARGE_BYTES:
            self._make_room(transaction.write_bytes, transaction.arguments)
        as_text: cython.bint = context.stream.dialect == Dialect.TEXT
        if as_text:
            self._send(b"+[")
            self._separator = b""
        else:
            open_array(self._replies, transaction.count, context.stream.dialect)
        self._reads_until, self._reads_end = self._replies.size + UNSENT_BYTES, 0
        try:
            self._run_stored(stored_stream(transaction.queue.data, transaction.queue.size), context)
        finally:
            self._reads_until, self._separator = 0, None
        if as_text:
            self._send(b"]\r\n")

    @cython.cfunc
    def _make_room(self, write_bytes: cython.size_t, arguments: cython.size_t) -> nothing:
        """For requests' copy in the journal, their batches and short replies, before any runs."""
        if self.journal is not None:
            self._records.most = ANY_SIZE
            try:
                room(self._records, write_bytes)
            finally:
                self._records.most = 0
        working.require(arguments * ARGUMENT_BYTES // 2)

    # Requests that come as an argument of another

    def check_packed(self, requests: bytes):
        """Raise unless these are whole requests, each in the shape of a command."""
        stream: Stream = stored_stream(requests, len(requests))
        batch: Batch = self._batch
        ahead = cython.declare(Lookahead)
        ahead.count = ahead.next = 0
        while stream.at != stream.end:
            length: cython.size_t = self._scan_whole(cython.address(ahead), stream)
            stream.at += length
            route: Route = find_route(self.routes, batch.items, batch.count)
            if route is None:
                raise table.unknown(batch.value(0) if batch.count else b"")
            _check_packable(route)
            route.action.check(batch)

    def run_packed(self, context: Context, requests: bytes, stop_at_refusal: cython.bint):
        """`run_within`, for a handler's copy of the requests."""
        working.settle()  # the parts would, so that copy is held instead
        working.hold(len(requests))
        try:
            return self.run_within(context, requests, len(requests), stop_at_refusal)
        finally:
            working.hold(-len(requests))

    @cython.cfunc
    def run_within(
        self, context: Context, requests: p_bytes, size: cython.size_t, stop_at_refusal: cython.bint
    ) -> tuple:
        """For a handler that is not a write. Each request is counted and journalled as if alone.

        Returns their replies in the native dialect, how many bytes of them ran, and the error that
        stopped the rest, or None: that of a bad request or, if asked, of a write.
        """
        stream: Stream = stored_stream(requests, size)
        first: cython.size_t = self._replies.size
        dialect, separator = context.stream.dialect, self._separator
        was_packed, reads_until = self._packed, self._reads_until
        context.stream.dialect, self._separator, self._packed = Dialect.NATIVE, None, True
        if not self._reads_until:
            self._reads_until, self._reads_end = first + UNSENT_BYTES, 0
        ahead = cython.declare(Lookahead)
        ahead.count = ahead.next = 0
        ran: cython.size_t = 0
        replied: cython.size_t = first
        error = None
        try:
            if size > LARGE_BYTES:
                self._make_room(size, 0)
            while stream.at != stream.end:
                if self._work >= WORK_PER_CLOCK:
                    self._check_time(_microseconds(CLOCK_MONOTONIC))
                self._step(stream, context, self._scan_whole(cython.address(ahead), stream))
                refusal, self._refusal = self._refusal, None
                if refusal is not None and stop_at_refusal:
                    error = refusal if isinstance(refusal, SketchError) else SketchError("failed")
                    break
                ran, replied = size - (stream.end - stream.at), self._replies.size
        except SketchError as unreadable:
            error = unreadable
        finally:
            context.stream.dialect, self._separator = dialect, separator
            self._packed, self._reads_until = was_packed, reads_until
            self._singly = 0
            self._replies.size = first
        return cython.cast(cython.p_char, self._replies.data)[first:replied], ran, error

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def _scan_whole(self, ahead: cython.pointer[Lookahead], stream: Stream) -> cython.size_t:
        length: cython.size_t = self._scan(ahead, stream)
        if not length:
            raise ArgumentError("a request inside this one is cut short")
        return length

    # The journal

    @cython.ccall
    def reserve(self, size: cython.size_t) -> cython.void:
        """Before a write of this size runs: refuse it now if the journal could not take it."""
        if self.journal is not None and self._records.size + size > self._reserved:
            self._reserved = self.journal.reserve(self._records.size + size)

    @cython.cfunc
    @cython.inline
    @cython.exceptval(-1, check=True)
    def _reserve_for(self, route: Route, size: cython.size_t) -> nothing:
        if self._records.size + size > self._reserved:
            try:
                self.reserve(size)
            except StorageError:
                if route.name not in _DELETIONS:
                    raise
                self.journal.reserve_to_delete(self._records.size + size)

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def record(self, head: p_bytes, size: cython.size_t, tail: bytes) -> nothing:
        """Count and journal a write, in two parts, that a handler is about to apply by itself."""
        if self.journal is not None:
            whole: cython.size_t = size + len(tail)
            self.reserve(whole)
            if whole > LARGE_BYTES:
                self._make_room(whole, 0)
            room(self._records, whole)  # so that it is not left half written
            append(self._records, head, size)
            append(self._records, cython.cast(cython.p_char, tail), len(tail))
        self.writes += 1

    @cython.ccall
    def flush(self) -> cython.void:
        """End the frame: hand the journal the writes made since the last one."""
        self._reserved = 0
        if self._records.size:
            seed: u64 = self._frame_seed
            self._frame_seed = next_random(cython.address(self._random))
            self._writes_before_frame = self.writes
            self.journal.append(self._keyspace.now, seed, self._records.hand_over())
        else:  # a transaction may have made room, and then written nothing
            self._records.empty(TURN_REPLY_BYTES * 2)

    def attach(self, journal):
        """Journal every write from here on."""
        self.journal = journal
        self._frame_seed = next_random(cython.address(self._random))
        self._writes_before_frame = self.writes

    def fresh_seed(self):
        """A function of the frame's seed and of the write's place in the frame."""
        return avalanche(self._frame_seed + self.writes - self._writes_before_frame)

    def replay(self, context: Context, now: i64, seed: u64, requests: bytes):
        """Run a frame again. No journal may be attached yet.

        A write that fails is raised after the others have run, so that a repair keeps them.
        """
        self._keyspace.advance(now)
        self._frame_seed, self._writes_before_frame = seed, self.writes
        self._failures = failures = []
        try:
            self._run_stored(stored_stream(requests, len(requests)), context)
        except SketchError:
            raise CorruptError("a frame holds something other than whole requests") from None
        finally:
            self._failures = None
            self._batch.trim()
            self._frame_seed = next_random(cython.address(self._random))
        if failures:
            raise CorruptError(f"a write does not run again: {text.to_json(failures[0])[:200]}")
