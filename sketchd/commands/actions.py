"""What a command does. Each has one action: a `Call`, a `Create`, or a `Kernel` (kernel.py).

An action takes the request as a batch of words, which opens with the command's name. If it raises
one of sketchd's errors, other than `AllocationError`, it has changed nothing.
"""

import cython
from cython.cimports.cpython.ref import Py_INCREF
from cython.cimports.cpython.tuple import PyTuple_New, PyTuple_SET_ITEM
from cython.cimports.libc.stdint import INT64_MAX
from cython.cimports.libc.string import memcpy
from cython.cimports.sketchd.commands.context import Context
from cython.cimports.sketchd.keyspace.table import p_entry
from cython.cimports.sketchd.runtime.base import Sketch
from cython.cimports.sketchd.runtime.batch import BYTES, Batch, p_item
from cython.cimports.sketchd.runtime.c import i64, nothing, u32
from cython.cimports.sketchd.runtime.recipe import Recipe
from cython.cimports.sketchd.wire.buffer import Buffer
from cython.cimports.sketchd.wire.encoder import write

from sketchd import limits
from sketchd.commands.readers import as_key

KEY_BYTES = cython.declare(cython.size_t, limits.KEY_BYTES)
REMEMBERED = cython.declare(cython.Py_ssize_t, limits.REMEMBERED_OPTIONS)


@cython.cclass
class Action:
    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def check(self, request: Batch) -> nothing:
        """Raise if the request does not have the command's shape."""
        self.signature.check(request)

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def joins_from(self, request: Batch) -> cython.size_t:
        """If requests that differ only from some word on can run as one, that word; else 0."""
        return 0

    @cython.cfunc
    def run(self, context: Context, request: Batch):
        """Returns what `value` and `send` need, with the batch, to give the reply."""
        raise NotImplementedError

    @cython.cfunc
    def value(self, reply, request: Batch, dialect: cython.int):
        return reply

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def send(self, out: Buffer, reply, request: Batch, dialect: cython.int) -> nothing:
        write(out, reply, dialect)

    def call(self, context: Context, request: list):
        """For a handler that runs another command. That one is neither counted nor journalled."""
        batch: Batch = Batch.__new__(Batch)
        batch.load(request)
        return self.value(self.run(context, batch), batch, context.stream.dialect)


@cython.cclass
class Call(Action):
    """Calls `handler(context, *positional, **options)`, which returns the reply."""

    def __init__(self, handler):
        self.handler = handler

    @cython.cfunc
    def run(self, context: Context, request: Batch):
        arguments: tuple = PyTuple_New(1 + len(self.signature._positional))
        count: cython.size_t = 1
        Py_INCREF(context)
        PyTuple_SET_ITEM(arguments, 0, context)
        options: dict = self.signature.match(request, arguments, cython.address(count))
        last = arguments[count - 1]
        self.items = len(cython.cast(list, last)) if type(last) is list else 0
        keywords = cython.NULL if options is None else cython.cast(cython.p_void, options)
        return PyObject_VectorcallDict(
            self.handler, PySequence_Fast_ITEMS(arguments), count, keywords
        )


@cython.final
@cython.cclass
class NewKey:
    """A key to make. With `if_missing`, one that the recipe could have made will do instead."""

    def __init__(self, recipe, lifetime=None, if_missing=False):
        self.recipe = recipe
        self.lifetime = lifetime  # microseconds
        self.if_missing = if_missing


@cython.final
@cython.cclass
class Create(Call):
    """`NAME key option...`, whose handler returns a `NewKey`, or raises.

    For a missing key the handler must go by the options alone. It is then asked only once about
    each way of writing them, since applications make many keys alike.
    """

    def __cinit__(self):
        self._known = {}

    @cython.cfunc
    def run(self, context: Context, request: Batch):
        if request.count < 2:
            self.check(request)
        held = plain_key(request)  # noqa: F841
        key: p_item = request.items + 1
        hashed: u32 = key_hash(request)
        entry: p_entry = context.keyspace.find(key.data, key.size, hashed)
        options: bytes = cache_key(request, 2, request.count)
        new: NewKey = self._known.get(options)
        if new is None or (entry and not _will_do(new, cython.cast(Sketch, entry.sketch))):
            new = Call.run(self, context, request)
            remember(self._known, options, new)
        if not entry:
            expiry: i64 = INT64_MAX
            if new.lifetime is not None:
                expiry = context.keyspace.now + cython.cast(i64, new.lifetime)
            context.keyspace.add(key.data, key.size, hashed, make(context, new.recipe), expiry)
        return "OK"


@cython.cfunc
def _will_do(new: NewKey, held: Sketch) -> cython.bint:
    return new.if_missing and new.recipe.matches(held)


@cython.cfunc
def make(context: Context, recipe: Recipe) -> Sketch:
    return recipe.make(context.fresh_seed() if recipe.draws_seed else None)


@cython.cfunc
def plain_key(request: Batch) -> bytes:
    """Make the first argument a key's bytes, or raise. The caller keeps the result alive."""
    key: p_item = request.items + 1
    if key.kind == BYTES and key.size <= KEY_BYTES:
        return None
    text: bytes = as_key("key", request.value(1))
    key.kind, key.data, key.size = BYTES, text, len(text)
    return text


@cython.cfunc
def cache_key(request: Batch, first: cython.size_t, stop: cython.size_t) -> bytes:
    """Bytes that tell these words from any others, or None if they are too long to remember."""
    text = cython.declare(cython.char[256])
    size: cython.size_t = 0
    i: cython.size_t
    for i in range(first, stop):
        item: p_item = request.items + i
        length: cython.size_t = item.size if item.kind == BYTES else 8
        if size + 2 + length > cython.sizeof(text):
            return None
        text[size], text[size + 1] = item.kind, length
        if item.kind == BYTES:
            memcpy(text + size + 2, item.data, length)
        else:
            memcpy(text + size + 2, cython.address(item.integer), length)
        size += 2 + length
    return text[:size]


@cython.cfunc
def remember(known: dict, words: bytes, meaning) -> nothing:
    if words is not None:
        if len(known) >= REMEMBERED:
            known.clear()
        known[words] = meaning
