"""Blocks of lines to columns: plain lines and JSON Lines."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import compress
from operator import itemgetter
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from sketchd.ingest.source import Block
from sketchd.ingest.tally import Problem

# Numbers stay text, so that 42 here and 42 in a CSV file are one item.
decode_json = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str).decode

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


@dataclass(frozen=True)
class JsonLines:
    paths: list[tuple[str, ...]]

    def rows(self, blocks: Iterable[Block]) -> Iterator[Rows]:
        for block in blocks:
            yield too_long(block, len(self.paths)) if block.too_long else self._parse(block)

    def _parse(self, block: Block) -> Rows:
        records, numbers, problems = [], [], []
        text = block.data.decode(errors="surrogateescape")
        for number, line in enumerate(text.split("\n"), block.first):
            try:
                record = decode_json(line)
            except (ValueError, RecursionError):
                record = None
            if isinstance(record, dict | list):
                records.append(record)
                numbers.append(number)
            elif line.strip():
                problems.append(Problem(number, "not a JSON object", _encode(line)))
        columns = [_json_column(records, path) for path in self.paths]
        return Rows(np.array(numbers, np.int64), columns, problems)


def _json_column(records: list[Any], path: tuple[str, ...]) -> list[bytes]:
    for key in path:
        try:
            records = list(map(itemgetter(key), records))
        except (KeyError, TypeError):
            records = [_member(record, key) for record in records]
    try:
        return list(map(str.encode, records))
    except (TypeError, UnicodeEncodeError):
        return list(map(_encode, records))


def _member(record: Any, key: str) -> Any:
    if isinstance(record, dict):
        if key in record:
            return record[key]
        folded = key.casefold()
        return next((value for name, value in record.items() if name.casefold() == folded), None)
    if isinstance(record, list) and key.isdecimal() and 1 <= int(key) <= len(record):
        return record[int(key) - 1]
    return None


def _encode(value: Any) -> bytes:
    if isinstance(value, bool):
        return b"true" if value else b"false"
    if not isinstance(value, str):  # null, or a list or object, which is not one value
        return b""
    try:
        return value.encode(errors="surrogateescape")
    except UnicodeEncodeError:
        return value.encode(errors="surrogatepass")
