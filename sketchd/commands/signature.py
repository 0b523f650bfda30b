"""Matches a request against a command's declared arguments."""

import sys

import cython
from cython.cimports.cpython.list import PyList_New, PyList_SET_ITEM
from cython.cimports.cpython.ref import Py_INCREF
from cython.cimports.cpython.tuple import PyTuple_New, PyTuple_SET_ITEM
from cython.cimports.sketchd.commands.readers import is_word, read_argument
from cython.cimports.sketchd.runtime.batch import NIL, Batch, p_item

from sketchd._text import show
from sketchd.commands.arguments import Arg, Flag, Many, Option, Rest


@cython.final
@cython.cclass
class Slot:
    """A part of the declaration, with its fields at hand."""

    def __init__(self, part):
        self.name = part.name
        self.word = part.name.encode()
        self.keyword = sys.intern(part.name.lower())
        self.read = getattr(part, "read", None)
        self.step = len(part.name.split()) if isinstance(part, Many) else isinstance(part, Rest)
        self.optional = getattr(part, "optional", True)
        self.lone = getattr(part, "lone", False)


@cython.final
@cython.cclass
class Signature:
    def __init__(self, parts, misuse):
        """`misuse` makes the error for a request of another shape, from what is wrong with it."""
        self.parts = tuple(parts)
        self.options = {part.name: part for part in parts if isinstance(part, (Option, Flag))}
        self._positional = [Slot(part) for part in parts if isinstance(part, (Arg, Many))]
        self._options = [Slot(part) for part in self.options.values()]
        self._misuse = misuse

    @cython.cfunc
    def check(self, request: Batch) -> cython.void:
        filled: cython.size_t = 0
        self.match(request, PyTuple_New(len(self._positional)), cython.address(filled))

    @cython.cfunc
    def match(self, request: Batch, found: tuple, filled: cython.pointer[cython.size_t]) -> dict:
        """Go on filling a new tuple with positional arguments. Returns the keywords, or None."""
        at: cython.size_t = 1
        slot: Slot
        for slot in self._positional:
            if at == request.count and not slot.optional:
                raise self._misuse(f"{slot.name.split()[0]} is missing")
            if slot.step:
                argument = self._match_many(slot, request, at)
                at += len(cython.cast(list, argument))
            elif at < request.count:
                argument = read_argument(slot.read, slot.name, request, at)
                at += 1
            else:
                break
            Py_INCREF(argument)
            PyTuple_SET_ITEM(found, filled[0], argument)
            filled[0] += 1
        return None if at == request.count else self._match_options(request, at)

    @cython.cfunc
    def _option(self, item: p_item) -> Slot:
        slot: Slot
        for slot in self._options:
            if is_word(item, slot.word):
                return slot
        return None

    @cython.cfunc
    def _match_many(self, slot: Slot, request: Batch, at: cython.size_t) -> list:
        i: cython.size_t
        stop: cython.size_t = request.count
        while stop > at + 1:
            last: Slot = self._option(request.items + stop - 1)
            if last is None or last.read is not None:
                break
            stop -= 1
        odd: cython.size_t = (stop - at) % slot.step if slot.step > 1 else 0
        if odd and not (slot.lone and stop - at == 1):
            names = slot.name.split()
            raise self._misuse(f"the last {names[odd - 1]} has no {names[odd]}")
        values: list = PyList_New(stop - at)
        for i in range(at, stop):
            value = read_argument(slot.read, slot.name, request, i)
            Py_INCREF(value)
            PyList_SET_ITEM(values, i - at, value)
        return values

    @cython.cfunc
    def _match_options(self, request: Batch, at: cython.size_t) -> dict:
        i: cython.size_t
        found: dict = {}
        while at < request.count:
            option: Slot = self._option(request.items + at)
            if option is None:
                what = "is not an option" if self._options else "is one argument too many"
                raise self._misuse(f"{show(request.value(at))} {what}")
            if option.keyword in found:
                raise self._misuse(f"{option.name} is given twice")
            if option.read is None:
                found[option.keyword] = True
                at += 1
            elif at + 1 == request.count or request.items[at + 1].kind == NIL:
                raise self._misuse(f"{option.name} needs a value")
            elif option.step:
                found[option.keyword] = [request.value(i) for i in range(at + 1, request.count)]
                break
            else:
                found[option.keyword] = read_argument(option.read, option.name, request, at + 1)
                at += 2
        return found
