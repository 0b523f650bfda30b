"""Sends a job's blocks until each is answered, and has the server apply each once. No I/O.

Writes travel inside ONCE, under a writer's name and a number; docs/protocol.md has the rules.
"""

import os
import random
import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from ._jobs import WINDOW, Block, Job, Shape, Tailed, finish
from ._protocol import READS, UNREMEMBERED, Decoder, enclose, encode, padded, unanswered_write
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


@dataclass(slots=True)
class _Entry:
    """A block: some requests that go inside a ONCE, and then some that go as they are."""

    writes: bytes
    write_count: int
    rest: bytes
    rest_count: int
    number: int
    time: int = 0
    may_have_run: bool = False  # a copy was sent, and not answered


class Outbox:
    """A client calls `unsent` and `answer` until `take` is false, and `failed` if they raise."""

    def __init__(self, job: Job, seconds: float, idle_writers: list[Writer]) -> None:
        self._job = job
        self._blocks: Iterator[Block] | None = job.blocks()
        self._seconds = seconds
        self._idle_writers = idle_writers
        self._writer = _borrow(idle_writers)
        self._entries: deque[_Entry] = deque()
        self._sent = 0  # how many of them are on the present connection
        self._deadline: float | None = None  # set by the first failure since the last answer
        self._pause = _FIRST_PAUSE
        self._has_written = False
        self._has_moved = False  # to another connection since then

    def release(self) -> None:
        self._idle_writers.append(self._writer)

    def take(self) -> bool:
        """Take the job's next block, if there is room. Is anything unanswered?"""
        if not self.waits and self._blocks is not None:
            if block := next(self._blocks, None):
                self._entries.append(self._entry(*block))
            else:
                self._blocks = None
        return bool(self._entries)

    @property
    def waits(self) -> bool:
        """Whether it is time to read the first block's replies."""
        return self._blocks is None or len(self._entries) >= WINDOW

    @property
    def due(self) -> int:
        """How many replies the first block gets."""
        return bool(self._entries[0].writes) + self._entries[0].rest_count

    def unsent(self, server_time: int) -> Iterator[Block]:
        while self._sent < len(self._entries):
            entry = self._entries[self._sent]
            self._sent += 1
            if not entry.writes:
                yield entry.rest, entry.rest_count
                continue
            if not entry.may_have_run:
                entry.time = server_time
            head = ("ONCE", self._writer.name, entry.number, self._entries[0].number, entry.time)
            yield enclose(head, entry.writes) + entry.rest, 1 + entry.rest_count

    def answer(self, replies: list[Any]) -> None:
        entry = self._entries[0]
        if entry.rest_count and self._has_moved and entry.rest.startswith(_WAIT):
            replies[-1] = 0  # this may be another server, which lacks the job's earlier writes
        if entry.writes:
            reply = replies[0]
            if not isinstance(reply, ServerError):
                replies[:1] = padded(self._writer.decoder.feed(reply), entry.write_count)
            elif entry.may_have_run or isinstance(reply, _SENT_AGAIN_AFTER):
                raise reply
            else:
                replies[:1] = [reply] * entry.write_count
            self._has_written = True
        self._entries.popleft()
        self._sent -= 1
        self._deadline, self._pause = None, _FIRST_PAUSE
        self._job.accept(replies)

    def failed(self, error: SketchdError) -> float:
        """How long to pause before going on with a new connection. Raises, to give up."""
        # A disk may break after the write has run, so its error settles nothing.
        if isinstance(error, NetworkError | StorageError):
            for entry in list(self._entries)[: self._sent]:
                entry.may_have_run = bool(entry.writes)
        may_pass = self._may_pass(error)
        self._sent, self._has_moved = 0, self._has_written
        now = time.monotonic()
        if self._deadline is None:
            self._deadline = now + self._seconds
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
            return not self._sent
        return isinstance(error, NetworkError | ReadOnlyError | StorageError)

    def _entry(self, payload: bytes, count: int) -> _Entry:
        number = self._writer.number
        if self._job.read_only or (isinstance(payload, Tailed) and count == 1):
            return _Entry(b"", 0, payload, count, number)
        self._writer.number += 1
        if isinstance(payload, Tailed):
            return _Entry(payload[: payload.tail], count - 1, payload[payload.tail :], 1, number)
        return _Entry(payload, count, b"", 0, number)


_WAIT = encode(["WAIT", 0, 0])[:-2]


def _borrow(idle: list[Writer]) -> Writer:
    """A forked child must not write under its parent's names."""
    try:
        while (writer := idle.pop()).pid != os.getpid():
            pass
    except IndexError:
        return Writer()
    return writer
