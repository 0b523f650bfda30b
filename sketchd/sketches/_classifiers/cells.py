"""A sparse table of positive integers by slot and label, at 16 bytes a cell.

A cell's key is slot × 2^16 + the label's number, so a slot's cells lie together. Cells are kept in
a few sorted runs, each many times as long as the next, and a key is in just one. New cells make a
new run, so a small write does not move the whole table.

Example: label 2's cell at slot 5 has the key 5 × 65,536 + 2 = 327,682.

Saved: the number of cells u64; their keys in rising order, as i64; their values, as i64.
"""

import itertools
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sketchd.runtime import memory, working
from sketchd.runtime.dump_format import Piece, Reader
from sketchd.sketches._classifiers.loops import LABEL_BITS, SLOT_BITS

Integers = NDArray[np.int64]
Reals = NDArray[np.float64]

CELL_BYTES = 16
CELL_SPACE = 80  # the scratch space for each cell that a read or a write works on
_LABEL_MASK = (1 << LABEL_BITS) - 1
_JOIN_SPACE = CELL_BYTES + 4  # for each cell of the runs that are joined
_RUN_RATIO = 8
_SHORT_RUN = 2048  # moving so few cells costs less than searching one more run
_UNCOUNTED_CELLS = 1 << 18  # scratch space that any batch may use
_PART_CELLS = 1 << 16  # of one run, in a pass over all cells
_LIMB_BITS = 21  # three limbs hold 63 bits, and 2^21 products of two limbs fit in a sum
_NONE: Integers = np.zeros(0, np.int64)


def run_starts(ordered: Integers) -> Integers:
    """Where each distinct value first stands."""
    fresh = np.ones(len(ordered), bool)
    fresh[1:] = ordered[1:] != ordered[:-1]
    return fresh.nonzero()[0]


def tally(keys: Integers, values: Integers | None = None) -> tuple[Integers, Integers]:
    """The distinct keys in rising order, and the sum of the values of each, or its count."""
    if values is None:
        keys, values = np.sort(keys), np.ones(len(keys), np.int64)
    else:
        order = keys.argsort()
        keys, values = keys[order], values[order]
    starts = run_starts(keys)
    return keys[starts], np.add.reduceat(values, starts)


def sums(groups: Integers, values: Integers, size: int) -> Integers:
    found = np.zeros(size, np.int64)
    np.add.at(found, groups, values)
    return found


def _limbs(values: Integers) -> list[tuple[int, Integers]]:
    shifts = range(0, int(values.max()).bit_length(), _LIMB_BITS)
    return [(shift, values >> shift & (1 << _LIMB_BITS) - 1) for shift in shifts]


def exact_dots(groups: Integers, left: Integers, right: Integers, size: int) -> NDArray[Any]:
    """Σ left × right for each group, as Python's integers. No value may be negative."""
    found = np.zeros(size, object)
    for start in range(0, len(groups), 1 << _LIMB_BITS):
        part = slice(start, start + (1 << _LIMB_BITS))
        rights = _limbs(right[part])
        for shift, limb in _limbs(left[part]):
            for other_shift, other in rights:
                found += sums(groups[part], limb * other, size).astype(object) << (
                    shift + other_shift
                )
    return found


class Found(NamedTuple):
    """A row for each cell of some slots."""

    asked: Integers  # the slot's place in the question
    label: Integers
    value: Integers


class Cells:
    def __init__(self) -> None:
        self.runs: list[tuple[Integers, Integers]] = []

    def __len__(self) -> int:
        return sum(len(keys) for keys, _ in self.runs)

    def _locate(self, keys: Integers) -> Iterator[tuple[Integers, NDArray[np.bool_], Integers]]:
        """For each run: its values, which of the keys it has, and where."""
        for held, values in self.runs:
            places = held[:-1].searchsorted(keys)
            there = held[places] == keys
            yield values, there, places[there]

    def get(self, keys: Integers) -> Integers:
        """0 for a cell that is not there."""
        found = np.zeros(len(keys), np.int64)
        for values, there, places in self._locate(keys):
            found[there] = values[places]
        return found

    def add(self, keys: Integers, amounts: Integers) -> None:
        """The keys are distinct and rising, and the amounts positive."""
        new = np.ones(len(keys), bool)
        for values, there, places in self._locate(keys):
            values[places] += amounts[there]
            new[there] = False
        runs = self.runs
        if new.any():
            runs.append((keys[new], amounts[new]))
        while len(runs) > 1 and len(runs[-2][0]) < max(_SHORT_RUN, _RUN_RATIO * len(runs[-1][0])):
            self._join_last_runs()

    def stage(self, keys: Integers, amounts: Integers) -> None:
        """Add in any order to a scratch table, which gathers a batch before anything changes."""
        self.add(*tally(keys, amounts))
        memory.require(CELL_BYTES * (len(self) - _UNCOUNTED_CELLS))
        working.require(CELL_SPACE * len(self))

    def growth(self, keys: Integers) -> int:
        """The bytes that adding to these distinct keys would take. Refuses if there is no room
        for the copy that joining runs would make."""
        joined = new = len(keys) - int(np.count_nonzero(self.get(keys)))
        for held, _ in reversed(self.runs):
            if len(held) >= max(_SHORT_RUN, _RUN_RATIO * joined):
                break
            joined += len(held)
        working.require(_JOIN_SPACE * joined + CELL_SPACE * new)
        return CELL_BYTES * new

    def _join_last_runs(self) -> None:
        older, newer = self.runs[-2:]
        places = older[0].searchsorted(newer[0]) + np.arange(len(newer[0]))
        rest = np.ones(len(older[0]) + len(places), bool)
        rest[places] = False
        joined = np.empty(len(rest), np.int64), np.empty(len(rest), np.int64)
        for column, old, new in zip(joined, older, newer, strict=True):
            column[rest], column[places] = old, new
        self.runs[-2:] = [joined]

    def whole(self) -> tuple[Integers, Integers]:
        """All keys in rising order, and their values."""
        if len(self.runs) > 1:
            working.require(_JOIN_SPACE * len(self))
        while len(self.runs) > 1:
            self._join_last_runs()
        return self.runs[0] if self.runs else (_NONE, _NONE)

    def of_slots(self, slots: Integers) -> Found:
        parts = [(_NONE, _NONE, _NONE)]
        visited = 0
        for keys, values in self.runs:
            starts = keys.searchsorted(slots << LABEL_BITS)
            sizes = keys.searchsorted(slots + 1 << LABEL_BITS) - starts
            visited += int(sizes.sum())
            working.require(CELL_SPACE * visited)
            asked = np.arange(len(slots)).repeat(sizes)
            places = np.arange(len(asked)) + (starts + sizes - sizes.cumsum())[asked]
            parts.append((asked, keys[places] & _LABEL_MASK, values[places]))
        return Found(*map(np.concatenate, zip(*parts, strict=True)))

    def in_parts(self) -> Iterator[Found]:
        """Every cell, a range of slots at a time, so that little scratch space is needed."""
        firsts = {slot for keys, _ in self.runs for slot in slots_of(keys[::_PART_CELLS]).tolist()}
        for edges in itertools.pairwise([*sorted(firsts), 1 << SLOT_BITS]):
            pieces = []
            for keys, values in self.runs:
                start, stop = keys.searchsorted(np.array(edges) << LABEL_BITS)
                pieces.append((keys[start:stop], values[start:stop]))
            keys, values = map(np.concatenate, zip(*pieces, strict=True))
            working.require(CELL_SPACE * len(keys))
            yield Found(np.unique(slots_of(keys), return_inverse=True)[1], labels_of(keys), values)

    def unused(self, slots: Integers) -> int:
        """How many of these slots have no cell."""
        used = np.zeros(len(slots), bool)
        for keys, _ in self.runs:
            used |= keys[keys[:-1].searchsorted(slots << LABEL_BITS)] >> LABEL_BITS == slots
        return len(slots) - int(np.count_nonzero(used))

    def save(self) -> list[Piece]:
        columns = [column.astype("<i8", copy=False).view(np.uint8).data for column in self.whole()]
        return [struct.pack("<Q", len(self)), *columns]

    @classmethod
    def load(cls, reader: Reader, features: int, labels: int) -> Self:
        (size,) = reader.unpack("<Q")
        keys, values = (np.frombuffer(reader.take(8 * size), "<i8") for _ in range(2))
        memory.require(CELL_BYTES * size)
        cells = cls()
        if size:
            reader.check((keys[1:] > keys[:-1]).all(), "its cells are out of order")
            reader.check(keys[0] >= 0 and slots_of(keys[-1:])[0] < features, "an impossible slot")
            reader.check(labels_of(keys).max() < labels, "a cell has no label")
            reader.check(values.min() > 0, "a cell is empty or negative")
            cells.runs.append((keys.astype(np.int64), values.astype(np.int64)))
        return cells


def slots_of(keys: Integers) -> Integers:
    return keys >> LABEL_BITS


def labels_of(keys: Integers) -> Integers:
    return keys & _LABEL_MASK


def distinct_slots(keys: Integers) -> Integers:
    """Of keys in rising order."""
    slots = slots_of(keys)
    return slots[run_starts(slots)]
