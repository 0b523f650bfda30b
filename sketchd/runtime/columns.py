# cython: annotation_typing=False
"""Python's values, collections, arrays and pairs, laid out as a kernel takes them."""

import itertools
import operator
from collections.abc import Iterator, Mapping
from typing import Any

from sketchd._text import show
from sketchd.errors import ArgumentError

_CHUNK = 1 << 14  # items of an array or iterator that one kernel call takes


def chunks(items: Any) -> Iterator[Any]:
    """Any collection as lists or flat NumPy arrays: at least one, which may be empty."""
    if hasattr(items, "to_numpy"):  # pandas, Arrow, Polars; Arrow's own method refuses to copy
        items = items.__array__()
    if isinstance(items, (list, tuple)):
        yield items if type(items) is list else list(items)
    elif hasattr(items, "dtype") and hasattr(items, "ravel"):
        refuse_times(items)
        items = items.ravel()
        for start in range(0, max(1, len(items)), _CHUNK):
            yield items[start : start + _CHUNK]
    else:
        items = iter(items)
        yield list(itertools.islice(items, _CHUNK))
        while chunk := list(itertools.islice(items, _CHUNK)):
            yield chunk


def is_single(items: object) -> bool:
    """One item, as opposed to a collection of them."""
    if isinstance(items, (str, bytes, int, bytearray, memoryview)):
        return True
    return getattr(items, "ndim", None) == 0 or not hasattr(items, "__iter__")


def refuse_times(array: Any) -> None:
    """NumPy would turn them into integers or into objects, depending on their unit."""
    if array.dtype.kind in "mM":
        raise ArgumentError(f"expected text, bytes or numbers, not {array.dtype}; convert them")


def plain(value: Any) -> bytes | int | float | None:
    """The built-in that a subclass, a buffer or a NumPy scalar stands for."""
    if hasattr(value, "dtype") and getattr(value, "ndim", None) == 0:
        refuse_times(value)
        value = value.item()
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, str):
        try:
            return str.encode(value)
        except UnicodeEncodeError:
            raise ArgumentError(f"{show(value)} has no UTF-8 form; pass bytes") from None
    if isinstance(value, (bytes, bytearray, memoryview)):
        return bytes(memoryview(value))
    if isinstance(value, float):
        return float(value)
    if isinstance(value, int):
        number = operator.index(value) + 0
        return number if -(2**63) <= number < 2**63 else b"%d" % number
    raise ArgumentError(f"expected text, bytes or a number, not {type(value).__name__}")


def listed(values: Any) -> list[Any]:
    """One item, or any collection, as a list."""
    if is_single(values):
        return [values]
    flat: list[Any] = []
    for chunk in chunks(values):
        flat += chunk if isinstance(chunk, list) else chunk.tolist()
    return flat


def interleave(firsts: Any, seconds: Any, first_name: str, second_name: str) -> list[Any]:
    """[first, second, first, second...]. A single second goes with every first."""
    firsts = listed(firsts)
    seconds = [seconds] * len(firsts) if is_single(seconds) else listed(seconds)
    if len(firsts) != len(seconds):
        raise ArgumentError(
            f"there are {len(firsts):,} {first_name} and {len(seconds):,} {second_name}"
        )
    pairs = [None] * (2 * len(firsts))
    pairs[::2], pairs[1::2] = firsts, seconds
    return pairs


def increments(items: Any, counts: Any) -> list[Any]:
    """One count for all items, or a count for each; pairs, as `flatten` takes them, bring both."""
    paired = isinstance(items, Mapping) or _is_table(items)
    if not paired:
        items = listed(items)
        paired = bool(items) and isinstance(items[0], tuple | list)
    if not paired:
        return interleave(items, counts, "items", "counts")
    if not is_single(counts) or counts != 1:
        raise ArgumentError("a mapping, or a collection of pairs, brings its own counts")
    return flatten(items, "(item, count)")


def _is_table(values: Any) -> bool:
    return tuple(getattr(values, "shape", ()))[1:] == (2,)


def flatten(pairs: Any, form: str) -> list[Any]:
    """The same from a mapping, a table of two columns, or any collection of pairs."""
    if _is_table(pairs):
        return listed(pairs)
    flat: list[Any] = []
    for pair in pairs.items() if isinstance(pairs, Mapping) else listed(pairs):
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ArgumentError(f"expected {form} pairs, not {show(pair)}")
        flat += pair
    return flat
