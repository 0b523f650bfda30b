"""The writers that the server knows, and the replies that their retries may ask for.

A writer numbers its requests, and gives each the time at which it was first sent. The *horizon* is
the latest time of any writer that has been forgotten. A request from after it that is not known
cannot have run. That holds however wrong the writer's clock is.

The writers form a ring, from the longest silent to the latest. They are forgotten in that order,
and so are their replies when those take too much.
"""

import cython
from cython.cimports.sketchd.runtime.c import i64, nothing, u64

from sketchd import limits
from sketchd.errors import ArgumentError, TooLateError
from sketchd.runtime import window

REPLY_OVERHEAD = cython.declare(i64, 200)  # more than Python takes for one, beyond its bytes
EXPIRED_AT_ONCE = cython.declare(cython.int, 16)  # writers; a request adds one at most


@cython.final
@cython.cclass
class Writer:
    def __cinit__(self):
        self.replies = []
        self.before = self.after = cython.cast(cython.p_void, self)


@cython.cfunc
@cython.inline
def _after(writer: Writer) -> Writer:
    return cython.cast(Writer, writer.after)


@cython.final
@cython.cclass
class Retries:
    def __init__(self):
        self.writers = {}
        self._ends = self._first_with_replies = Writer()
        self._most_writers, self._most_bytes = limits.RETRY_WRITERS, limits.RETRY_REPLY_BYTES
        self._kept_for = limits.RETRY_SECONDS * window.SECOND

    @cython.ccall
    def recall(self, name: bytes, number: u64, oldest: u64, time: i64) -> bytes:
        """The reply if the request has run, or None if it may run now. Otherwise it raises."""
        writer: Writer = self.writers.get(name)
        if writer is not None and number <= writer.newest:
            if number < writer.oldest or writer.replies[number - writer.oldest] is None:
                raise TooLateError("this retry is too late: the write's reply is no longer kept")
            return writer.replies[number - writer.oldest]
        if time <= self.horizon:
            raise TooLateError(
                "this retry is too late: the server no longer knows whether the write has run"
            )
        if number > oldest and (writer is None or writer.newest != number - 1):
            raise ArgumentError("this write has not run, because the one before it has not")
        return None

    @cython.ccall
    def note(self, name: bytes, number: u64, oldest: u64, time: i64, now: i64) -> cython.void:
        """The request has run, or is about to."""
        self.renew(name, oldest, number, max(time, now))
        for _ in range(EXPIRED_AT_ONCE):
            writer: Writer = _after(self._ends)
            if writer.time > now - self._kept_for and len(self.writers) <= self._most_writers:
                break
            self.horizon = max(self.horizon, writer.time)
            self._drop_replies(writer)
            self._unlink(writer)
            del self.writers[writer.name]

    @cython.ccall
    def renew(self, name: bytes, oldest: u64, newest: u64, time: i64) -> cython.void:
        """Make it the latest writer. Its numbers and its time never go back."""
        at: u64
        writer: Writer = self.writers.get(name)
        if writer is None:
            writer = self.writers[name] = Writer()
            writer.name, writer.oldest, writer.time = name, oldest, time
        self._unlink(writer)
        writer.before, writer.after = self._ends.before, cython.cast(cython.p_void, self._ends)
        cython.cast(Writer, writer.before).after = cython.cast(cython.p_void, writer)
        self._ends.before = cython.cast(cython.p_void, writer)
        if self._first_with_replies is self._ends:
            self._first_with_replies = writer

        answered: u64 = max(writer.oldest, oldest) - writer.oldest
        writer.oldest += answered
        writer.newest, writer.time = max(writer.newest, newest), max(writer.time, time)
        while len(writer.replies) <= writer.newest - writer.oldest:
            writer.replies.append(None)
        places: u64 = len(writer.replies)
        for at in range(places if answered else 0):
            later = writer.replies[at + answered] if at + answered < places else None
            self._put(writer, at, later)

    @cython.ccall
    def keep_reply(self, name: bytes, number: u64, reply: bytes) -> cython.void:
        writer: Writer = self.writers.get(name)
        if writer is None or not writer.oldest <= number <= writer.newest:
            return
        self._put(writer, number - writer.oldest, reply)
        if _after(writer) is not self._ends:
            self._first_with_replies = _after(self._ends)
        while self.reply_bytes > self._most_bytes:
            writer = self._first_with_replies
            self._drop_replies(writer, self._most_bytes)
            if self.reply_bytes > self._most_bytes:
                self._first_with_replies = _after(writer)

    @cython.cfunc
    def _unlink(self, writer: Writer) -> nothing:
        if self._first_with_replies is writer:
            self._first_with_replies = _after(writer)
        cython.cast(Writer, writer.before).after = writer.after
        _after(writer).before = writer.before

    @cython.cfunc
    def _put(self, writer: Writer, at: u64, reply: bytes | None) -> nothing:
        old: bytes = writer.replies[at]
        self.reply_bytes -= 0 if old is None else REPLY_OVERHEAD + len(old)
        self.reply_bytes += 0 if reply is None else REPLY_OVERHEAD + len(reply)
        writer.replies[at] = reply

    @cython.cfunc
    def _drop_replies(self, writer: Writer, down_to: i64 = 0) -> nothing:
        """The oldest first, while all writers' replies take more bytes than that."""
        at: u64
        for at in range(len(writer.replies)):
            if self.reply_bytes > down_to:
                self._put(writer, at, None)

    def rows(self):
        """A list, as the ring must not change while it is walked."""
        rows = [["horizon", self.horizon]] if self.horizon else []
        writer: Writer = _after(self._ends)
        while writer is not self._ends:
            rows.append(["writer", writer.name, writer.oldest, writer.newest, writer.time])
            for number, reply in enumerate(writer.replies, writer.oldest):
                if reply is not None:
                    rows.append(["reply", writer.name, number, reply])
            writer = _after(writer)
        return rows
