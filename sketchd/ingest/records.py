"""What every format gives: columns, from blocks of lines. Plain lines are the simplest."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import compress
from types import MappingProxyType
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from sketchd.ingest.source import Block
from sketchd.ingest.tally import Problem

Gaps = dict[int, dict[int, str]]
"""By column and row: why a value is not known."""


class Rows(NamedTuple):
    lines: NDArray[np.int64]  # where each row starts
    columns: list[list[bytes]]
    problems: list[Problem]  # rows that are in no column
    ends_open: bool = False  # these last rows would be read otherwise if more lines followed
    gaps: Mapping[int, dict[int, str]] = MappingProxyType({})


class Format(Protocol):
    def rows(self, blocks: Iterable[Block]) -> Iterator[Rows]: ...


def too_long(block: Block, columns: int) -> Rows:
    problem = Problem(block.first, "the line is longer than 1 MiB", block.data)
    return Rows(np.empty(0, np.int64), [[] for _ in range(columns)], [problem])


def numbers_of(block: Block) -> NDArray[np.int64]:
    return np.arange(block.first, block.first + block.lines, dtype=np.int64)


def lines_of(block: Block) -> list[bytes]:
    lines = block.data.split(b"\n")
    lines.pop()
    return lines


@dataclass(frozen=True)
class Lines:
    columns: int

    def rows(self, blocks: Iterable[Block]) -> Iterator[Rows]:
        for block in blocks:
            if block.too_long:
                yield too_long(block, self.columns)
                continue
            lines, numbers = lines_of(block), numbers_of(block)
            spaces = b" " in block.data or b"\t" in block.data
            filled = list(map(bytes.strip, lines)) if spaces else lines
            if not all(filled):
                numbers = numbers[np.fromiter(map(bool, filled), bool)]
                lines = list(compress(lines, filled))
            yield Rows(numbers, [lines] * self.columns, [])
