# distutils: define_macros = 'CYTHON_INLINE=inline __attribute__((always_inline))'
"""`NAME key value...` as one call of a sketch's kernel, with no Python object for each value."""

import cython
from cython.cimports.libc.stdint import INT64_MAX
from cython.cimports.sketchd.commands.actions import (
    Action,
    Call,
    cache_key,
    in_steps,
    key_hash,
    make,
    plain_key,
    remember,
)
from cython.cimports.sketchd.commands.context import Context, empty_sketch
from cython.cimports.sketchd.commands.readers import is_word
from cython.cimports.sketchd.commands.signature import Slot
from cython.cimports.sketchd.keyspace.table import p_entry
from cython.cimports.sketchd.runtime.base import Sketch
from cython.cimports.sketchd.runtime.batch import BYTES, REFUSED, Batch, Shape, p_item
from cython.cimports.sketchd.runtime.c import nothing, u32
from cython.cimports.sketchd.runtime.recipe import Recipe
from cython.cimports.sketchd.wire.buffer import Buffer
from cython.cimports.sketchd.wire.encoder import (
    open_array,
    write,
    write_answers,
    write_nils,
    write_total,
)
from cython.cimports.sketchd.wire.stream import Dialect

from sketchd import limits
from sketchd.errors import FullError, SketchError

JOINED_VALUES = cython.declare(cython.size_t, 64)  # a request with more fills a batch by itself
KEY_BYTES = cython.declare(cython.size_t, limits.KEY_BYTES)
UNKNOWN = cython.declare(object, object())


@cython.final
@cython.cclass
class Kernel(Action):
    """Runs operation `op` of a `kind` of sketch, and replies in a `Shape`.

    need             raises the error for a key that is missing or holds another kind
    step             values to one answer
    lone_op          the operation for a single value, where `step` is more
    creates          makes a missing key
    reads_empty      a missing key answers as an empty sketch does
    options          for `NAME key option... ITEMS value...`: takes the words after the key, and
                     returns a function that gives `creates`, or None; asked once for each form
    refusal          stands for an item with no room, if not the sketch's own error
    ends_at_refusal  the reply's array ends with the first of those
    making_counts    the total is 1 when the key has been made
    reword           takes the kernel's error and the values, and may raise another
    flagged          the handler of a request that ends with one of the command's flags
    """

    kind = cython.declare(object, visibility="readonly")
    _op: cython.int
    _shape: cython.int
    _need: object
    _step: cython.size_t
    _lone_op: cython.int  # or -1
    _creates: Recipe
    _reads_empty: cython.bint
    _options: object
    _known_options: dict
    _refusal: object
    _ends_at_refusal: cython.bint
    _making_counts: cython.bint
    _reword: object
    _flagged: Call

    def __init__(
        self,
        kind,
        op,
        shape,
        need,
        *,
        step=1,
        lone_op=None,
        creates=None,
        reads_empty=False,
        options=None,
        refusal=None,
        ends_at_refusal=False,
        making_counts=False,
        reword=None,
        flagged=None,
    ):
        self.kind, self._op, self._shape, self._need, self._step = kind, op, shape, need, step
        self._lone_op = -1 if lone_op is None else lone_op
        self._creates, self._reads_empty = creates, reads_empty
        self._options, self._known_options = options, {}
        self._refusal = FullError(kind._full) if refusal is None else refusal
        self._ends_at_refusal, self._making_counts = ends_at_refusal, making_counts
        self._reword = reword
        self._flagged = flagged and Call(flagged)

    @cython.cfunc
    @cython.inline
    @cython.exceptval(-1, check=True)
    def _first_value(self, request: Batch) -> cython.size_t:
        """Where the values start, or 0 if the request has another shape."""
        first: cython.size_t = 2
        if self._options is not None:
            while first < request.count and not is_word(request.items + first, b"ITEMS"):
                first += 1
            first += 1
        if self._flagged is not None and self.signature._option(request.items + request.count - 1):
            return 0
        if request.count <= first:
            values: Slot = self.signature._positional[1]
            return first if request.count == first and values.optional else 0
        each: cython.size_t = request.count - first
        if request.requests > 1 or each == 1 == self._step:
            return first
        if self._shape == Shape.FLAG or self._shape == Shape.COUNT:
            return 0
        whole: cython.bint = in_steps(each, self._step) * self._step == each
        return first if whole or (each == 1 and self._lone_op >= 0) else 0

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def check(self, request: Batch) -> nothing:
        if self._first_value(request):
            plain_key(request)
        else:
            self.signature.check(request)

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def joins_from(self, request: Batch) -> cython.size_t:
        if self._shape > Shape.FLAG or request.count > JOINED_VALUES or self._flagged is not None:
            return 0
        return self._first_value(request)

    @cython.cfunc
    def _read_options(self, context: Context, request: Batch, first: cython.size_t):
        i: cython.size_t
        words: bytes = cache_key(request, 2, first - 1) if first else None
        meaning = self._known_options.get(words, UNKNOWN)
        if meaning is UNKNOWN:
            stop: cython.size_t = first + 1 if first else request.count
            meaning = self._options(context, [request.value(i) for i in range(2, stop)])
            remember(self._known_options, words, meaning)
        return meaning

    @cython.cfunc
    def run(self, context: Context, request: Batch):
        i: cython.size_t
        first: cython.size_t = self._first_value(request)
        if not first and self._flagged is not None:
            self._flagged.signature = self.signature
            reply = self._flagged.run(context, request)
            self.items = self._flagged.items
            return reply
        if not first:  # this raises, or else the options do
            self.signature.check(request)
        key: p_item = request.items + 1
        if key.kind != BYTES or key.size > KEY_BYTES:
            held = plain_key(request)  # noqa: F841
        recipe_of = None if self._options is None else self._read_options(context, request, first)
        hashed: u32 = key_hash(request)
        entry: p_entry = context.keyspace.find(key.data, key.size, hashed)
        makes: cython.bint = not entry and (self._creates is not None or recipe_of is not None)
        sketch: Sketch
        if entry and type(cython.cast(object, entry.sketch)) is self.kind:
            sketch = cython.cast(Sketch, entry.sketch)
        elif makes:
            sketch = make(context, self._creates if recipe_of is None else recipe_of())
        elif not entry and self._reads_empty:
            sketch = empty_sketch(self.kind)
        else:
            sketch = self._need(context, request.value(1))

        request.items += first
        request.count -= first
        request.now = context.keyspace.now
        lone: cython.bint = self._lone_op >= 0 and request.count == request.requests
        self.items = request.count
        try:
            sketch._apply(self._lone_op if lone else self._op, request)
        except SketchError as error:
            if self._reword is not None:
                self._reword(error, [request.value(i) for i in range(request.count)])
            raise
        if makes:
            context.keyspace.add(key.data, key.size, hashed, sketch, INT64_MAX)
            request.total |= self._making_counts
        if self._step > 1 and not lone:  # from here on it counts answers
            request.count = in_steps(request.count, self._step)

    # The reply

    @cython.cfunc
    def _refused(self, dialect: cython.int):
        """RESP3 has a number among bools, so there it is false."""
        return False if type(self._refusal) is int and dialect == Dialect.RESP3 else self._refusal

    @cython.cfunc
    @cython.exceptval(check=False)
    def _shown(self, request: Batch, each: cython.size_t) -> cython.size_t:
        """How many of the first request's answers its reply has."""
        i: cython.size_t
        for i in range(each if self._ends_at_refusal else 0):
            if request.out[i] == REFUSED:
                return i + 1
        return each

    @cython.cfunc
    def value(self, reply, request: Batch, dialect: cython.int):
        if reply is not None:
            return reply
        if self._shape == Shape.DONE:
            return "OK"
        answer = request.answer(self._shape, self._shown(request, request.count))
        if self._shape == Shape.FLAGS or self._shape == Shape.FLAG:
            answer = [self._refused(dialect) if flag is None else flag for flag in answer]
        return answer[0] if self._shape == Shape.FLAG or self._shape == Shape.COUNT else answer

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def send(self, out: Buffer, reply, request: Batch, dialect: cython.int) -> nothing:
        if reply is not None or dialect == Dialect.TEXT:
            return write(out, self.value(reply, request, dialect), dialect)
        if self._shape > Shape.FLAG:
            return write_total(out, request.total, self._shape, dialect)
        i: cython.size_t
        requests: cython.size_t = request.requests
        each: cython.size_t = in_steps(request.count, requests)
        refused = self._refused(dialect)
        if self._shape == Shape.NAMES and request.names is None:
            write_nils(out, requests, each, dialect)
        elif self._shape == Shape.NAMES or self._shape == Shape.REALS:
            answers: list = request.answer(self._shape, request.count)
            request.names = None
            for i in range(request.count):
                if not i % each:
                    open_array(out, each, dialect)
                write(out, answers[i], dialect)
        elif self._shown(request, request.count) == request.count:
            write_answers(out, request, self._shape, each, dialect, refused)
        else:
            request.requests = 1
            for _ in range(requests):
                shown: cython.size_t = self._shown(request, each)
                write_answers(out, request, self._shape, shown, dialect, refused)
                request.out += each
