"""One sketch for each partition, merged in a tree.

Every task is pure: it makes its own sketches and changes no input. So Dask may run it again after
losing a worker, and nothing is counted twice.
"""

import uuid
import zlib
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import mmh3
from dask.delayed import Delayed, delayed

from sketchd import sketches
from sketchd.commands.family import FAMILIES, Family, Takes
from sketchd.errors import FullError, MismatchError
from sketchd.sketches import Sketch

FAN_IN = 4  # a merge holds this many sketches and its own

Groups = dict[Hashable, list[Sketch]]
"""What a task gives: for each group, one sketch for each template."""


def traits(sketch: Sketch) -> Family:
    """For a roll-up, those of its cells."""
    return FAMILIES[sketch.parameters.get("family", sketch.family)]


def check_mergeable(family: str, name: str) -> None:
    if not sketches.FAMILIES[family].mergeable:
        able = ", ".join(each for each, kind in sketches.FAMILIES.items() if kind.mergeable)
        reason = "their state depends on the order of one whole stream"
        if FAMILIES[family].windowed:
            reason = "a window needs the whole stream in order"
        raise MismatchError(
            f"{name} cannot be built in parts, because {family} sketches do not merge: {reason}. "
            f"Feed it from one process. These merge: {able}"
        )


def check_capacity(sketch: Sketch, name: str, distinct: int) -> None:
    parameters = sketch.parameters
    if distinct > parameters.get("capacity", distinct):
        raise FullError(
            f"{name} is too small: its CAPACITY is {parameters['capacity']:,}, and the input has "
            f"{distinct:,} distinct items or more. Merged filters lie on top of each other, so "
            "growing does not help; give it the CAPACITY of the whole input"
        )


def feed(sketch: Any, columns: list[Any]) -> None:
    """One column of items or numbers, two of pairs, or a roll-up's three or four."""
    if not len(columns[0]):
        return
    if len(columns) % 2 == 0 and traits(sketch).takes is Takes.COUNTED_ITEM:
        sketch.increment(*columns)
    else:
        sketch.add(*columns)


class Templates:
    """Empty sketches in the form that goes to the workers: compressed, as they are mostly zeros."""

    def __init__(self, empty: Iterable[Sketch], salt: int = 0) -> None:
        self._dumps = [zlib.compress(sketch.to_bytes(), 1) for sketch in empty]
        self._salt = salt

    def fresh(self, partition: int, group: Hashable = None) -> list[Sketch]:
        made = [sketches.from_bytes(zlib.decompress(dump)) for dump in self._dumps]
        for at, sketch in enumerate(made):
            if traits(sketch).kind._samples:
                # Samplers on one random stream would keep the same positions in every partition.
                stream = ascii((sketch.parameters["seed"], self._salt, partition, group))
                seed = mmh3.hash(stream, signed=False) >> 1
                made[at] = type(sketch)(**sketch.parameters | {"seed": seed})
        return made


def merge(*parts: Groups) -> Groups:
    merged: Groups = {}
    for part in parts:
        for group, theirs in part.items():
            if group not in merged:
                merged[group] = [sketch.copy() for sketch in theirs]
                continue
            for ours, other in zip(merged[group], theirs, strict=True):
                ours.merge(other)
    return merged


def constant(value: object) -> Delayed:
    """A value that is in the graph once, however many tasks use it."""
    made: Delayed = delayed(value, name=f"sketchd-plan-{uuid.uuid4().hex}", traverse=False)
    return made


def tasks(name: str, function: Callable[..., Any], calls: Iterable[Sequence[Any]]) -> list[Delayed]:
    """Named alike, which is how the scheduler knows to start only as many as it can finish."""
    prefix, call = f"sketchd-{name}-{uuid.uuid4().hex}", delayed(function)
    return [call(*each, dask_key_name=(prefix, index)) for index, each in enumerate(calls)]


def merge_tree(level: list[Delayed]) -> Delayed:
    while len(level) > 1:
        level = tasks("merge", merge, (level[i : i + FAN_IN] for i in range(0, len(level), FAN_IN)))
    return level[0]
