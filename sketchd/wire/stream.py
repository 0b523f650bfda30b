"""One connection's incoming bytes, cut into requests.

`feed`, then `scan` while it finds requests, moving `at` past each, then `keep`. Requests are read
in place from the chunk that arrived; only an unfinished tail is copied. The stream remembers how
far it has checked that tail, so input that trickles in costs no more than input that arrives whole.
"""

import cython
from cython.cimports.libc.string import memchr, memcmp, memmove
from cython.cimports.sketchd.runtime import working
from cython.cimports.sketchd.runtime.batch import BYTES, Batch, Item
from cython.cimports.sketchd.runtime.c import nothing, p_bytes
from cython.cimports.sketchd.wire.buffer import ANY_SIZE, Buffer, append
from cython.cimports.sketchd.wire.scan import (
    COMPLETE,
    MALFORMED,
    SHORT,
    Cursor,
    msgpack_header,
    msgpack_values,
    opens_array,
    resp_header,
    resp_values,
)

from sketchd import limits
from sketchd.errors import LimitError, ProtocolError
from sketchd.wire import text

MOST_ARGUMENTS = cython.declare(cython.size_t, limits.REQUEST_ARGUMENTS)
REQUEST_BYTES = cython.declare(cython.size_t, limits.REQUEST_BYTES)
LINE_BYTES = cython.declare(cython.size_t, limits.LINE_BYTES)
STAR = cython.declare(cython.uchar, ord("*"))
REPEAT_ROOM = cython.declare(cython.size_t, 1024)
UNASKED_ARGUMENTS = cython.declare(cython.size_t, 1 << 16)  # a batch for more needs free memory


@cython.cfunc
def stored_stream(start: p_bytes, size: cython.size_t) -> Stream:
    """Borrowed requests that have been accepted before. Each is an array, in msgpack or RESP."""
    stream: Stream = Stream.__new__(Stream)
    stream.at, stream.end, stream.stored = start, start + size, True
    stream.max_request = size
    return stream


def _malformed(is_msgpack):
    if is_msgpack:
        return ProtocolError("a request is one flat msgpack array of strings and numbers")
    return ProtocolError("a RESP request is an array of bulk strings")


@cython.final
@cython.cclass
class Stream:
    def __cinit__(self):
        self.dialect = Dialect.TEXT
        self.max_request = REQUEST_BYTES
        self._kept = Buffer()

    @property
    def pending(self):
        """Bytes received and not yet run."""
        return self.end - self.at

    @property
    def held(self):
        """The memory that they take."""
        return self._kept.capacity

    @cython.cfunc
    def feed(self, start: p_bytes, size: cython.size_t, headroom: cython.size_t) -> nothing:
        """Borrow these bytes until `keep`, and with them `headroom` writable ones before them."""
        if not size:
            return 0
        if not self._started:
            self._started = True
            if opens_array(start[0]):
                self.dialect = Dialect.NATIVE
        tail: cython.size_t = self.end - self.at
        if tail <= min(headroom, size):  # moving it costs no more than the new bytes did
            if tail:
                memmove(cython.cast(cython.p_void, start - tail), self.at, tail)
            self.at, self.end, self._borrowed = start - tail, start + size, True
            return 0
        if self.at != self._kept.data:
            self._kept.size = self.end - self.at
            memmove(self._kept.data, self.at, self._kept.size)
            self.at, self.end = self._kept.data, self._kept.data + self._kept.size
        self._kept.most = ANY_SIZE
        append(self._kept, start, size)
        self.at, self.end = self._kept.data, self._kept.data + self._kept.size

    @cython.cfunc
    def keep(self) -> nothing:
        """Hold on to what has not been run, and to no more memory than that takes."""
        size: cython.size_t = self.end - self.at
        if self._borrowed or size <= self._kept.capacity // 4:
            rest: Buffer = self._kept
            if size:
                rest = Buffer.__new__(Buffer)
                append(rest, self.at, size)
            self._kept.empty(0)
            self._kept = rest
            self._borrowed = False
            self.at, self.end = rest.data, rest.data + size

    def discard(self):
        self.at = self.end
        self._checked = 0
        self.keep()

    @cython.cfunc
    def scan(self, batch: Batch) -> cython.size_t:
        """The length of the request at `at`, or 0 if it is unfinished. An error is final."""
        if self.at == self.end:
            return 0
        if self.stored:
            self.is_msgpack = opens_array(self.at[0])
            return self._scan_array(batch)
        self.is_msgpack = self.dialect == Dialect.NATIVE
        self.is_line = not self.is_msgpack and self.at[0] != STAR
        if self.is_line:
            return self._scan_line()
        if self.dialect == Dialect.TEXT:
            self.dialect = Dialect.RESP2
        return self._scan_array(batch)

    @cython.cfunc
    def _scan_line(self) -> cython.size_t:
        size: cython.size_t = self.end - self.at
        found = cython.cast(p_bytes, memchr(self.at + self._checked, 10, size - self._checked))
        if found != cython.NULL:
            size = found + 1 - self.at
        if size > min(self.max_request, LINE_BYTES + 2):  # its CRLF is not counted
            raise LimitError(f"a line may have {min(self.max_request, LINE_BYTES):,} bytes")
        self._checked = size if found == cython.NULL else 0
        return size - self._checked

    @cython.cfunc
    def _scan_array(self, batch: Batch) -> cython.size_t:
        native: cython.bint = self.is_msgpack
        resumed: cython.bint = self._checked != 0
        cursor: Cursor = Cursor(self.at + self._checked, self.end, self._left, 0)
        c: cython.pointer[Cursor] = cython.address(cursor)
        outcome: cython.int = COMPLETE
        if not resumed:
            outcome = msgpack_header(c) if native else resp_header(c)
            if outcome == SHORT:
                return 0
        count: cython.size_t = c.count
        if outcome == COMPLETE:
            if count > MOST_ARGUMENTS:
                raise LimitError(f"a request may have {MOST_ARGUMENTS:,} arguments; split it")
            if count > self.max_request:
                c.need, outcome = count, SHORT
            else:
                # Room follows the bytes that have come, not the number that is announced.
                most: cython.size_t = min(count, cython.cast(cython.size_t, c.end - c.at))
                if most > UNASKED_ARGUMENTS and most > batch.capacity and not self.stored:
                    working.require(most * (cython.sizeof(Item) + 8))
                batch.reset(most + REPEAT_ROOM)
                outcome = msgpack_values(c, batch.items) if native else resp_values(c, batch.items)
        if outcome == MALFORMED:
            raise _malformed(self.is_msgpack)
        length: cython.size_t = c.at - self.at
        if length + (c.need if outcome == SHORT else 0) > self.max_request:
            raise LimitError(f"a request may have {self.max_request:,} bytes here; split it")
        if outcome == SHORT:
            self._checked, self._left = length, c.count
            return 0
        self._checked = 0
        if resumed:  # the batch holds only the last stretch
            return self._scan_array(batch)
        batch.count = count
        return length

    @cython.cfunc
    @cython.exceptval(check=False)
    def scan_repeats(
        self, batch: Batch, length: cython.size_t, first: cython.size_t, most: cython.size_t
    ) -> cython.size_t:
        """Add the values of following requests with the same size and `first` words to the batch.

        The batch holds one fresh request of this `length`. Returns the length of them all. Anything
        odd just ends the run, and is met again by `scan`.
        """
        native: cython.bint = self.is_msgpack
        each: cython.size_t = batch.count - first
        if batch.items[first - 1].kind != BYTES:
            return length
        words_end: p_bytes = batch.items[first - 1].data + batch.items[first - 1].size
        opening: cython.size_t = words_end - self.at + (0 if native else 2)
        most = min(most, batch.capacity)
        while batch.count + each <= most:
            start: p_bytes = self.at + length
            if cython.cast(cython.size_t, self.end - start) <= opening:
                break
            if memcmp(start, self.at, opening):
                break
            cursor: Cursor = Cursor(start + opening, self.end, each, 0)
            if native:
                outcome = msgpack_values(cython.address(cursor), batch.items + batch.count)
            else:
                outcome = resp_values(cython.address(cursor), batch.items + batch.count)
            if outcome != COMPLETE:
                break
            if cython.cast(cython.size_t, cursor.at - start) > self.max_request:
                break
            batch.count += each
            batch.requests += 1
            length = cursor.at - self.at
        return length

    @cython.cfunc
    def words(self, length: cython.size_t) -> list:
        """Of the line just scanned."""
        return text.split(
            cython.cast(cython.p_char, self.at)[:length], self.dialect == Dialect.TEXT
        )

    def requests(self, data: bytes):
        """Every request that these bytes complete, for callers that are in no hurry."""
        i: cython.size_t
        batch: Batch = Batch()
        found = []
        try:
            self.feed(data, len(data), 0)
            while length := self.scan(batch):
                if self.is_line:
                    request = self.words(length)
                else:
                    request = [batch.value(i) for i in range(batch.count)]
                if request or self.is_msgpack:
                    found.append(request)
                self.at += length
        finally:
            self.keep()
        return found
