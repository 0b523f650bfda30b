"""The data that requests carry, drawn from a seed, so that every server gets the same."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchd_bench.catalog import Arguments
from sketchd_bench.errors import BenchError

DISTRIBUTIONS = ("uniform", "zipf", "unique")

# A unique item starts with this. The tape writes another value over it at every sending.
STAMP = b"<stamp!>"

_VOCABULARY = 20_000
_WORDS_IN_A_TEXT = 15
_GROUPS = 1000  # of a roll-up


def read_lines(path: Path, limit: int) -> list[bytes]:
    """The first `limit` lines that are not blank."""
    with path.open("rb") as file:
        if file.peek(3).startswith(b"\xef\xbb\xbf"):
            file.read(3)
        found = list(itertools.islice(filter(None, (x.rstrip(b"\r\n") for x in file)), limit))
    if not found:
        raise BenchError(f"{path} has no items: give one on each line")
    return found


class Source:
    """Draws from a distribution, or goes round the lines of a file."""

    def __init__(self, items: str | list[bytes], distinct: int, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._distinct = distinct
        self._distribution = items if isinstance(items, str) else None
        self._lines = itertools.cycle([] if isinstance(items, str) else items)
        self._serial = 0

    def draw(self, arguments: Arguments, count: int, stamped: bool = False) -> list[Any]:
        """The arguments for `count` items, flat. Pairs give two for each, and rows three."""
        match arguments:
            case "items" | "item":
                return self._items(count, stamped)
            case "increments":
                return _pairs(self._items(count, stamped), [1] * count)
            case "tuples":
                return _pairs(self._items(count, stamped), [b"value"] * count)
            case "bits":
                return list(self._random.integers(2, size=count).tolist())
            case "numbers":
                return list(self._random.lognormal(3, 1, count).round(3).tolist())
            case "ranks":
                return list(self._random.random(count).round(3).tolist())
            case "texts":
                return self._texts(count)
            case "documents":
                labels = self._random.choice(["ham", "spam"], count).tolist()
                return _pairs(labels, self._texts(count))
            case "rows":
                rows = zip(self._groups(count), self._items(count, stamped), strict=True)
                return [word for group, item in rows for word in (group, "*", item)]
            case "group":
                asked = (("GROUP", group, "ASK", "HLLCOUNT") for group in self._groups(count))
                return list(itertools.chain.from_iterable(asked))
            case "order":
                return [2] * count
            case "key" | "none":
                return []

    def _items(self, count: int, stamped: bool) -> list[bytes]:
        match self._distribution:
            case None:
                return list(itertools.islice(self._lines, count))
            case "unique":
                form = (STAMP if stamped else b"unstamp:") + b"%08x"
                self._serial += count
                return [form % n for n in range(self._serial - count, self._serial)]
            case "zipf":
                numbers = self._zipf(self._distinct, count)
            case _:
                numbers = self._random.integers(self._distinct, size=count)
        return [b"item:%09d" % n for n in numbers.tolist()]

    def _groups(self, count: int) -> list[bytes]:
        return [b"/page/%d" % n for n in self._random.integers(_GROUPS, size=count).tolist()]

    def _zipf(self, distinct: int, count: int) -> NDArray[np.int64]:
        """Rank r, from 1, with probability ln(1 + 1/r) / ln(distinct + 1): close to 1/r."""
        return ((distinct + 1.0) ** self._random.random(count)).astype(np.int64)

    def _texts(self, count: int) -> list[bytes]:
        if self._distribution is None:
            return self._items(count, False)
        form = b" ".join([b"word%d"] * _WORDS_IN_A_TEXT)
        words = self._zipf(_VOCABULARY, count * _WORDS_IN_A_TEXT).reshape(count, _WORDS_IN_A_TEXT)
        return [form % tuple(text) for text in words.tolist()]


def _pairs(first: list[Any], second: list[Any]) -> list[Any]:
    both = first * 2
    both[::2], both[1::2] = first, second
    return both
