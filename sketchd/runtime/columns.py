# cython: annotation_typing=False
"""Python's values, collections, arrays and pairs, laid out as a kernel takes them.

The rule for reading them is the client's, so that both read the same data alike.
"""

import functools
import importlib
import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from sketchd._text import show
from sketchd.errors import ArgumentError

_CHUNK = 1 << 14  # items of an array or iterator that one kernel call takes


@functools.cache
def _rule() -> Any:
    """Imported when first needed, since the client would lengthen a server's start by a sixth."""
    return importlib.import_module("sketchd_client._columns")


def _by_rule(read: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return read(*arguments)
    except _rule().ColumnError as error:
        raise ArgumentError(str(error)) from None


def chunks(items: Any) -> Iterator[Any]:
    """Any collection as lists or flat NumPy arrays: at least one, which may be empty."""
    if isinstance(items, (list, tuple)):
        yield items if type(items) is list else list(items)
        return
    pieces = _rule().pieces(items, _CHUNK)
    yield _by_rule(next, pieces, [])
    while (piece := _by_rule(next, pieces, None)) is not None:
        yield piece


def is_single(items: object) -> bool:
    """One item, as opposed to a collection of them."""
    return isinstance(items, (str, bytes, int, float)) or (
        type(items) is not list and _rule().is_one(items)
    )


def seconds(span: Any) -> Any:
    """A duration in seconds. Anything else stays as it is."""
    return _by_rule(_rule().seconds, span)


def unix_seconds(time: Any) -> Any:
    """A date or time as Unix seconds. Anything else stays as it is."""
    return _by_rule(_rule().unix_seconds, time)


def plain(value: Any) -> bytes | int | float | None:
    """The built-in that a subclass, a buffer, a UUID or an array's scalar stands for."""
    if not isinstance(value, (str, bytes, int, float)):
        value = _by_rule(_rule().scalar, value)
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


def listed_times(times: Any) -> list[Any]:
    """One time, or a column of them, as a list in which dates and times are Unix seconds."""
    if is_single(times):
        return [unix_seconds(times)]
    pieces = _by_rule(list, _rule().time_pieces(times, _CHUNK))
    return [time for piece in pieces for time in _rule().as_list(piece)]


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
    once = is_single(counts) and counts == 1
    paired = isinstance(items, Mapping) or _two_columns(items) is not None
    if not paired:
        if once and type(items) is not list:
            _rule().warn_of_counts(items)
        items = listed(items)
        paired = bool(items) and isinstance(items[0], tuple | list)
    if not paired:
        return interleave(items, counts, "items", "counts")
    if not once:
        raise ArgumentError("a mapping, or a collection of pairs, brings its own counts")
    return flatten(items, "(item, count)")


def _two_columns(values: Any) -> list[Any] | None:
    return None if type(values) is list else _by_rule(_rule().pair_columns, values)


def flatten(pairs: Any, form: str) -> list[Any]:
    """The same from a mapping, a table of two columns, or any collection of pairs."""
    if table := _two_columns(pairs):
        return interleave(table[0], table[1], "firsts", "seconds")
    flat: list[Any] = []
    for pair in pairs.items() if isinstance(pairs, Mapping) else listed(pairs):
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ArgumentError(f"expected {form} pairs, not {show(pair)}")
        flat += pair
    return flat
