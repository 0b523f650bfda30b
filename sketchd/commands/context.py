"""What a command handler can reach: the keys, its own connection, and the server."""

import contextlib

import cython
from cython.cimports.sketchd.runtime.base import Sketch
from cython.cimports.sketchd.runtime.c import nothing, p_bytes
from cython.cimports.sketchd.wire.buffer import ANY_SIZE, Buffer, append
from cython.cimports.sketchd.wire.stream import Dialect, Stream

from sketchd import limits
from sketchd._text import show
from sketchd.errors import LimitError, NoKeyError, WrongTypeError
from sketchd.runtime import base, memory

MOST_ARGUMENTS = cython.declare(cython.size_t, limits.REQUEST_ARGUMENTS)
_empty = cython.declare(dict, {})


@cython.cfunc
def empty_sketch(kind) -> Sketch:
    """Shared by all reads of missing keys. Reads take nothing from --max-memory."""
    if (sketch := _empty.get(kind)) is None:
        with memory.unlimited():
            sketch = _empty[kind] = kind()
        memory.charge(-sketch.nbytes)
    return sketch


@cython.final
@cython.cclass
class Transaction:
    """The requests since MULTI, as they came. Together they have the limits of one request."""

    def __init__(self, most_bytes):
        self._most_bytes = most_bytes
        self.queue = Buffer.__new__(Buffer)
        self.queue.most = ANY_SIZE

    @property
    def held(self):
        """The memory that it takes."""
        return self.queue.capacity

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def add(
        self, request: p_bytes, size: cython.size_t, arguments: cython.size_t, writes: cython.bint
    ) -> nothing:
        if self.spoiled:  # it will never run, so nothing is kept
            return 0
        total: cython.size_t = self.queue.size + size
        if total > self._most_bytes or self.arguments + arguments > MOST_ARGUMENTS:
            raise LimitError("a transaction has the size limits of one request; split it")
        append(self.queue, request, size)
        self.count += 1
        self.arguments += arguments
        self.write_bytes += size if writes else 0


@cython.final
@cython.cclass
class Context:
    """One for each connection."""

    def __init__(self, host, number=0, peer=""):
        self.host = host
        self.keyspace = host.keyspace
        self.stream = Stream()
        self.command = ""
        self.trusted = True
        self.id = number
        self.peer = peer
        self.name = b""
        self.kind = "normal"  # or, in Redis's words, "pubsub", "replica" or "master"
        self.library = self.library_version = b""
        self.opened_at = self.active_at = self.keyspace.now
        self.push = lambda reply: None  # sends what was not asked for

    @property
    def now(self):
        """Unix microseconds. Handlers read no other clock, so that the journal can replay them."""
        return self.keyspace.now

    @property
    def speaks_resp(self):
        return self.stream.dialect >= Dialect.RESP2

    def close(self):
        """After the reply to this command."""
        self.closing = self.halted = True

    @cython.ccall
    def find(self, key: bytes, kind):
        sketch = self.keyspace.get(key)
        if sketch is None or isinstance(sketch, kind):
            return sketch
        raise WrongTypeError(
            f"{show(key)} holds {sketch.family}, and {self.command} needs {kind.family}"
        )

    def need(self, key, kind):
        sketch = self.find(key, kind)
        if sketch is None:
            raise NoKeyError(f"there is no key {show(key)}")
        return sketch

    def read(self, key, kind):
        """A missing key reads as an empty sketch, which the caller must not change."""
        sketch = self.find(key, kind)
        return empty_sketch(kind) if sketch is None else sketch

    def fresh_seed(self):
        """For a sketch that samples: random, and the same again when the journal is replayed."""
        return self.host.fresh_seed() % (base.LARGEST_SEED + 1)

    def make(self, kind, **parameters):
        if kind._samples and "seed" not in parameters:
            parameters["seed"] = self.fresh_seed()
        return kind(**parameters)

    def edit(self, key, kind):
        """A missing key is made with the defaults, and kept only if the block succeeds."""
        found = self.find(key, kind)
        return _making(self, key, kind) if found is None else contextlib.nullcontext(found)


@cython.cclass
class BaseEngine:
    """The engine's methods that a compiled handler can call without going through Python."""

    @cython.ccall
    def reserve(self, size: cython.size_t) -> cython.void:
        raise NotImplementedError

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def record(self, head: p_bytes, size: cython.size_t, tail: bytes) -> nothing:
        raise NotImplementedError

    @cython.cfunc
    def run_within(
        self, context: Context, requests: p_bytes, size: cython.size_t, stop_at_refusal: cython.bint
    ) -> tuple:
        raise NotImplementedError


@contextlib.contextmanager
def _making(context, key, kind):
    sketch = context.make(kind)
    yield sketch
    context.keyspace.put(key, sketch)
