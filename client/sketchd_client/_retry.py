"""Sends a job's blocks until each is answered, and has the server apply each once. No I/O.

Writes travel inside ONCE, under a writer's name and a number; docs/protocol.md has the rules.
"""

import os
import random
import struct
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from ._jobs import WINDOW, Block, Job, Shape, Tailed, finish
from ._protocol import READS, UNREMEMBERED, Decoder, encode, padded, unanswered_write
from .errors import (
    LimitError,
    NetworkError,
    ReadOnlyError,
    ServerError,
    SketchdError,
    StorageError,
    TooLateError,
)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.01, 0.5  # seconds
_SENT_AGAIN_AFTER = (ReadOnlyError, StorageError, TooLateError)  # as the reply to a whole ONCE
_jitter = random.SystemRandom()  # it leaves a seeded program's sequence alone, and survives a fork
# ONCE up to its requests, in msgpack: the writer, number, oldest, time, and the requests' size.
_ONCE = struct.Struct(">8s 16s BQ BQ Bq BI")
_ONCE_START = b"\x96\xa4ONCE\xc4\x10"
_UINT64, _INT64, _BIN32 = 0xCF, 0xD3, 0xC6


@dataclass
class Writer:
    """A name under which the server remembers replies. One job has it at a time."""

    name: bytes = field(default_factory=lambda: os.urandom(16))
    number: int = 1  # of its next request
    pid: int = field(default_factory=os.getpid)
    decoder: Decoder = field(default_factory=Decoder)


class Single:
    """The job of one request."""

    def __init__(self, words: Sequence[Any], shape: Shape | None) -> None:
        self.read_only = words[0] in READS or words[0] in UNREMEMBERED
        self._payload = encode(words)
        self._shape = shape

    def blocks(self) -> Iterator[Block]:
        yield self._payload, 1

    def accept(self, replies: list[Any]) -> None:
        (self._reply,) = replies

    def result(self) -> Any:
        return finish(self._reply, self._shape)

    def annotate(self, error: SketchdError) -> None:
        """It is answered whole or not at all."""


class _Entry:
    """A block: some requests that go inside a ONCE, and then some that go as they are."""

    __slots__ = ("due", "may_have_run", "number", "rest", "time", "write_count", "writes")
    writes: bytes
    write_count: int
    rest: bytes
    due: int  # replies: one for the ONCE, and one for each of the rest
    number: int
    time: int
    may_have_run: bool  # a copy was sent, and not answered


class Outbox:
    """Until `take` is false, a client sends each `next_block`, and `answer`s if replies are `due`.

    It calls `failed` if that raises. Every call with `retry` pays for these steps, so they are few.
    """

    def __init__(self, job: Job, seconds: float, idle_writers: list[Writer]) -> None:
        self._job = job
        self._blocks: Iterator[Block] | None = job.blocks()
        self._seconds = seconds
        self._entries: list[_Entry] = []
        self.unsent = 0  # how many of them are not on the present connection
        self.due = 0  # the first one's replies, when it is time to read them
        self._deadline: float | None = None  # set by the first failure since the last answer
        self._has_written = False
        self._has_moved = False  # to another connection since then
        try:  # a forked child must not write under its parent's names
            while (writer := idle_writers.pop()).pid != os.getpid():
                pass
        except IndexError:
            writer = Writer()
        self.writer = writer

    def take(self) -> bool:
        """Take the job's next block, if there is room. Is anything unanswered?"""
        entries = self._entries
        if self._blocks is not None and len(entries) < WINDOW:
            if block := next(self._blocks, None):
                entries.append(self._entry(block[0], block[1]))
                self.unsent += 1
            else:
                self._blocks = None
        if not entries:
            return False
        self.due = entries[0].due if self._blocks is None or len(entries) == WINDOW else 0
        return True

    def next_block(self, server_time: int) -> Block:
        entry = self._entries[-self.unsent]
        self.unsent -= 1
        if not entry.writes:
            return entry.rest, entry.due
        if not entry.may_have_run:
            entry.time = server_time
        head = _ONCE.pack(
            _ONCE_START, self.writer.name, _UINT64, entry.number, _UINT64, self._entries[0].number,
            _INT64, entry.time, _BIN32, len(entry.writes),
        )  # fmt: skip
        return head + entry.writes + entry.rest, entry.due

    def answer(self, replies: list[Any]) -> None:
        entry = self._entries[0]
        if self._has_moved and entry.rest.startswith(_WAIT):
            replies[-1] = 0  # this may be another server, which lacks the job's earlier writes
        if entry.writes:
            reply = replies[0]
            if not isinstance(reply, ServerError):
                own = self.writer.decoder.feed(reply)
            elif entry.may_have_run or isinstance(reply, _SENT_AGAIN_AFTER):
                raise reply
            else:
                own = [reply]
            if len(own) < entry.write_count:
                own = padded(own, entry.write_count)
            replies = own + replies[1:] if entry.rest else own
            self._has_written = True
        del self._entries[0]
        self._deadline = None
        self._job.accept(replies)

    def failed(self, error: SketchdError) -> float:
        """How long to pause before going on with a new connection. Raises, to give up."""
        sent = self._entries[: len(self._entries) - self.unsent]
        # A disk may break after the write has run, so its error settles nothing.
        if isinstance(error, NetworkError | StorageError):
            for entry in sent:
                entry.may_have_run = bool(entry.writes)
        may_pass = self._may_pass(error)
        self.unsent, self._has_moved = len(self._entries), self._has_written
        now = time.monotonic()
        if self._deadline is None:
            self._deadline, self._pause = now + self._seconds, _FIRST_PAUSE
        if now < self._deadline and may_pass:
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)
            return min(self._pause * _jitter.uniform(0.5, 1), self._deadline - now)
        self._job.annotate(error)
        if any(entry.may_have_run for entry in self._entries):
            unanswered_write(error)
        raise error

    def _may_pass(self, error: SketchdError) -> bool:
        if isinstance(error, TooLateError):  # if never applied, it needs only the right time
            return not self._entries[0].may_have_run
        if isinstance(error, LimitError):  # too many clients, if nothing was sent
            return self.unsent == len(self._entries)
        return isinstance(error, NetworkError | ReadOnlyError | StorageError)

    def _entry(self, payload: bytes, count: int) -> _Entry:
        entry = _Entry()
        entry.number, entry.may_have_run = self.writer.number, False
        if self._job.read_only or (type(payload) is Tailed and count == 1):
            entry.writes, entry.rest, entry.due = b"", payload, count
            return entry
        self.writer.number += 1
        if type(payload) is Tailed:
            entry.writes, entry.rest = payload[: payload.tail], payload[payload.tail :]
            entry.write_count, entry.due = count - 1, 2
        else:
            entry.writes, entry.rest = payload, b""
            entry.write_count, entry.due = count, 1
        return entry


_WAIT = encode(["WAIT", 0, 0])[:-2]
