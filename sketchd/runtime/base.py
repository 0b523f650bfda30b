"""What every sketch shares. A family fills in the methods under "A family's part"."""

from __future__ import annotations

import os

import cython
from cython.cimports.cpython.buffer import (
    PyBUF_READ,
    PyBUF_SIMPLE,
    PyBuffer_Release,
    PyObject_GetBuffer,
)
from cython.cimports.cpython.memoryview import PyMemoryView_FromMemory
from cython.cimports.cpython.object import Py_TYPE, PyObject
from cython.cimports.libc.string import memcpy
from cython.cimports.sketchd.runtime.batch import REFUSED, Batch, Shape, p_item
from cython.cimports.sketchd.runtime.c import i64, nothing
from cython.cimports.sketchd.runtime.dump_format import Reader
from cython.cimports.sketchd.runtime.memory import Table, charge, reallocate, require, require_bytes

from sketchd._text import show
from sketchd.errors import ArgumentError, CorruptError, FullError, MismatchError, SketchError
from sketchd.runtime import dump_format, keywords, memory, numbers
from sketchd.runtime.columns import chunks, is_single
from sketchd.runtime.lock import LOCK

LARGEST_SEED = 2**32 - 1 - dump_format.HASH_SEED
FAMILIES = {}  # each one's class by its name; `sketchd.sketches` fills it


@cython.cclass
class Sketch:
    """The interface of every sketch. Parameters are keywords, named as in the CREATE command.

    Threads may share a sketch. A method that takes items takes one, or any collection of them.
    """

    __signature__ = keywords.ClassSignature()
    family = ""
    mergeable = False
    _merge_is_union = False  # True where taking in the same stream again changes no answer
    _samples = False  # True where the seed drives random choices, so that the default is fresh
    _c_fields_only = False  # True lets a recipe copy its parameters as bytes
    _full = "there is no room for this item"

    def __cinit__(self):
        self._bytes = Py_TYPE(self).tp_basicsize
        charge(self._bytes)

    def __init__(self, **parameters):
        if self._ready:
            raise TypeError("a sketch is initialised once")
        self._set_parameters(keywords.given(type(self), parameters))
        require(1)
        self._reset()
        self._ready = True

    def __dealloc__(self):
        charge(-self._bytes)

    # A family's part

    def _configure(self):
        """Check and keep the keyword parameters, without allocating."""
        raise NotImplementedError

    def _parameters(self):
        """The keywords that make an equal sketch, with every default filled in."""
        raise NotImplementedError

    def _reset(self):
        """Become empty, whether new or used."""
        raise NotImplementedError

    def _status(self):
        """`items`, and the error as it stands now."""
        raise NotImplementedError

    def _save(self):
        """The payload, as a list of bytes and views."""
        raise NotImplementedError

    def _load(self, reader):
        """In place of `_reset`: read a payload, and check all that the kernels rely on."""
        raise NotImplementedError

    def _merge(self, other):
        """Take in a compatible sketch, or raise with nothing changed. `other` is not `self`."""
        raise NotImplementedError

    def _merge_parameters(self):
        """Those that two sketches must share in order to merge."""
        return self.parameters

    def _past_error(self):
        """Has a filter's false-positive rate passed its ERROR?"""
        return False

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def _apply(self, op: cython.int, batch: Batch) -> nothing:
        """The kernel. It raises only with nothing changed, so it checks and `require`s first."""
        raise NotImplementedError

    @cython.cfunc
    @cython.exceptval(check=False)
    def _prefetch(self, item: p_item) -> cython.void:
        """A hint that the sketch will soon be used: with this item, which is bytes, or NULL."""

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def _configure_like(self, model: Sketch) -> nothing:
        """In place of `_configure`. The model has the same class, and has never had tables."""
        if not self._c_fields_only:
            self._set_parameters(model.parameters)
            return 0
        size: i64 = self._bytes
        head: cython.size_t = cython.sizeof(PyObject)
        to: cython.p_char = cython.cast(cython.p_char, cython.cast(cython.p_void, self))
        given: cython.p_char = cython.cast(cython.p_char, cython.cast(cython.p_void, model))
        memcpy(to + head, given + head, Py_TYPE(self).tp_basicsize - head)
        self._bytes = size

    @cython.cfunc
    def _same_parameters(self, other: Sketch) -> cython.bint:
        """`other` has the same class. A family of small keys answers without making a dict."""
        return self.parameters == other.parameters

    # Memory

    @cython.ccall
    def _charge(self, size: i64) -> cython.void:
        """Account for memory held outside tables; a negative size gives it back."""
        if size > 0:
            require(size)
        charge(size)
        self._bytes += size

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def _resize(self, table: cython.pointer[Table], size: cython.size_t) -> nothing:
        """Grow with zeros, or shrink. A family resizes its tables to 0 in `__dealloc__`."""
        if size > table.size:
            require_bytes(size - table.size)
        change: i64 = cython.cast(i64, size) - cython.cast(i64, table.size)
        reallocate(table, size)
        charge(change)
        self._bytes += change

    @cython.cfunc
    def _fill(self, table: cython.pointer[Table], data) -> cython.void:
        """Make the table a copy of these bytes."""
        view = cython.declare(cython.Py_buffer)
        PyObject_GetBuffer(data, cython.address(view), PyBUF_SIMPLE)
        try:
            self._resize(table, view.len)
            if view.len:
                memcpy(table.data, view.buf, view.len)
        finally:
            PyBuffer_Release(cython.address(view))

    @cython.cfunc
    def _view(self, data: cython.p_const_void, size: cython.size_t):
        """For `_save`: valid only until the sketch next changes."""
        if size < 256:  # a copy costs less than a view
            return cython.cast(cython.p_char, data)[:size] if size else b""
        return PyMemoryView_FromMemory(cython.cast(cython.p_char, data), size, PyBUF_READ)

    # Calling the kernel from Python

    def _run(self, op: cython.int, shape: cython.int, values, now: i64 = 0, step: cython.int = 1):
        """One kernel call on a list or array, in which each answer takes `step` values."""
        if not self._ready:
            raise TypeError("the sketch was never initialised")
        batch: Batch = Batch.__new__(Batch)
        batch.load(values)
        batch.now = now
        with LOCK:
            self._apply(op, batch)
        i: cython.size_t
        count: cython.size_t = batch.count // step
        answer = batch.answer(shape, count)
        if shape == Shape.FLAGS or shape == Shape.FLAG:
            for i in range(count):
                if batch.out[i] == REFUSED:
                    raise self._refusal(answer)
        return answer

    def _refusal(self, results):
        error = FullError(self._full)
        error.results = results
        return error

    def _each(self, op, shape: cython.int, items, now=0):
        """For public methods: one item gives one answer, and any collection a list."""
        per_item: cython.bint = shape == Shape.FLAGS or shape == Shape.COUNTS
        if is_single(items):
            answer = self._run(op, shape, [items], now)
            return answer[0] if per_item else answer
        result = None
        refused: cython.bint = False
        for chunk in chunks(items):
            try:
                answer = self._run(op, shape, chunk, now)
            except FullError as error:
                answer, refused = error.results, True
            if per_item and result:
                result += answer
            else:
                result = (result or answer) if shape == Shape.CHANGED else answer
        if refused:
            raise self._refusal(result)
        return result

    # Parameters and dumps

    def _set_parameters(self, parameters):
        parameters = dict(parameters)
        seed = parameters.pop("seed", None)
        if seed is None:
            seed = int.from_bytes(os.urandom(8)) % (LARGEST_SEED + 1) if self._samples else 0
        self._hash_seed = dump_format.HASH_SEED + numbers.integer("SEED", seed, 0, LARGEST_SEED)
        self._configure(**parameters)

    @classmethod
    def _restore(cls, parameters, reader):
        sketch: Sketch = cls.__new__(cls)
        try:
            sketch._set_parameters(parameters)
        except MemoryError:
            raise
        except (SketchError, TypeError) as error:
            reason = error if isinstance(error, SketchError) else "it names an unknown parameter"
            raise CorruptError(f"the dump is damaged: {reason}") from None
        reader.check(sketch.parameters == parameters, "its parameters are incomplete")
        sketch._load_whole(reader)
        return sketch

    @cython.cfunc
    @cython.exceptval(-1, check=True)
    def _load_whole(self, reader: Reader) -> nothing:
        require_bytes(1)
        self._load(reader)
        require_bytes(1)  # long items are charged as they come, and never refused
        reader.check(not reader.left, "it is longer than its parameters say")
        self._ready = True

    def _pieces(self):
        return dump_format.seal(self.family, self.parameters, self._save())

    def _check_merge(self, other):
        if not self.mergeable:
            raise MismatchError(
                f"{self.family} sketches cannot merge: their state depends on the order"
                " of one whole stream"
            )
        if not isinstance(other, Sketch) or other.family != self.family:
            kind = other.family if isinstance(other, Sketch) else type(other).__name__
            raise MismatchError(f"cannot merge {kind} into {self.family}")
        if type(other) is type(self) and self._same_parameters(other):
            return
        ours, theirs = self._merge_parameters(), other._merge_parameters()
        for name in ours | theirs:
            if ours.get(name) != theirs.get(name):
                raise MismatchError(
                    f"cannot merge: {name.upper()} is {show(ours.get(name))} in one sketch and"
                    f" {show(theirs.get(name))} in the other; create both alike"
                )

    # The public interface

    @property
    def parameters(self):
        """The keywords that make an equal, empty sketch."""
        return {**self._parameters(), "seed": self._hash_seed - dump_format.HASH_SEED}

    @property
    def nbytes(self):
        """Its size in memory."""
        return self._bytes

    def describe(self):
        """The type, parameters, size, items seen, and the error as it stands now."""
        with LOCK:
            return {"type": self.family, **self.parameters, "bytes": self._bytes, **self._status()}

    def clear(self):
        """Forget the stream, and keep the parameters."""
        with LOCK, memory.unlimited():
            self._reset()

    def merge(self, other):
        """Take in the stream that `other` has seen. `other` stays as it is."""
        self._check_merge(other)
        if other is not self:
            with LOCK:
                self._merge(other)

    def copy(self):
        """An equal sketch that shares nothing with this one."""
        with LOCK:
            require(self._bytes)
            return self._restore(self.parameters, dump_format.Reader(*self._save()))

    def __copy__(self):
        return self.copy()

    def __deepcopy__(self, memo):
        return self.copy()

    def to_bytes(self):
        """The portable form, as DUMP gives and RESTORE takes."""
        with LOCK:
            return b"".join(self._pieces())

    @classmethod
    def from_bytes(cls, dump):
        """Load what `to_bytes()` or DUMP gave, if it holds this family."""
        sketch = from_bytes(dump)
        if not isinstance(sketch, cls):
            raise ArgumentError(f"the dump holds {sketch.family}, not {cls.family}")
        return sketch

    def __reduce__(self):
        return from_bytes, (self.to_bytes(),)

    def __sizeof__(self):
        return self._bytes

    def __repr__(self):
        listed = ", ".join([f"{name}={value!r}" for name, value in self.parameters.items()])
        return f"{type(self).__name__}({listed})"


def from_bytes(dump):
    """Load what `to_bytes()` or DUMP gave, whichever family it holds."""
    family, parameters, reader = dump_format.unseal(dump)
    if family not in FAMILIES:
        raise CorruptError(f"the dump holds {show(family)}, which needs a newer sketchd")
    return FAMILIES[family]._restore(parameters, reader)
