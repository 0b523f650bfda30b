"""A caller's items or pairs, cut into lists of words without a Python step for each item."""

from collections.abc import Iterator, Mapping, Set, Sized
from itertools import chain, zip_longest
from typing import Any

from . import _columns
from ._columns import is_one as is_one

CHUNK = 4096


def of_items(items: Any) -> Iterator[list[Any]]:
    return map(_columns.as_list, _columns.pieces(items, CHUNK))


def of_times(times: Any) -> Iterator[list[Any]]:
    return map(_columns.as_list, _columns.time_pieces(times, CHUNK))


def of_pairs(firsts: Any, seconds: Any, default: int | None) -> Iterator[list[Any]]:
    """Chunks of first, second, first, second...

    With both arguments, they are two columns, of which one may be a single value to repeat. With
    `firsts` alone, it is a mapping, or holds pairs, or holds items that each get `default`.
    """
    if seconds is None:
        if table := _columns.pair_columns(firsts):
            return _columns.rows(table, CHUNK)
        if max(getattr(firsts, "shape", ())[1:], default=1) > 1:
            raise TypeError("expected pairs, a mapping, or two columns")
        if default is not None:
            _columns.warn_of_counts(firsts)
        rows = firsts.items() if isinstance(firsts, Mapping) else firsts
        return (_flattened(chunk, default) for chunk in of_items(rows))
    if is_one(seconds):
        return (_interleaved(chunk, [seconds] * len(chunk)) for chunk in of_items(firsts))
    if is_one(firsts):
        return (_interleaved([firsts] * len(chunk), chunk) for chunk in of_items(seconds))
    if isinstance(firsts, Sized) and isinstance(seconds, Sized) and len(firsts) != len(seconds):
        raise ValueError(f"the columns differ in length: {len(firsts)} and {len(seconds)}")
    columns = zip_longest(of_items(firsts), of_items(seconds), fillvalue=list[Any]())
    return (_interleaved(left, right) for left, right in columns)


def _interleaved(firsts: list[Any], seconds: list[Any]) -> list[Any]:
    if len(firsts) != len(seconds):
        raise ValueError("the columns differ in length")
    words = firsts * 2
    words[::2] = firsts
    words[1::2] = seconds
    return words


def _flattened(rows: list[Any], default: int | None) -> list[Any]:
    if default is not None and is_one(rows[0]):
        return _interleaved(rows, [default] * len(rows))
    # A text of two characters has the length of a pair, so the kinds are checked too.
    kinds = dict(zip(map(type, rows), rows, strict=True))
    if any(map(is_one, kinds.values())) or set(map(len, rows)) != {2}:
        raise TypeError("expected pairs, a mapping, or two columns")
    if any(issubclass(kind, Mapping | Set) for kind in kinds):
        raise TypeError(f"expected pairs, not {type(rows[0]).__name__}")
    return list(chain.from_iterable(rows))
