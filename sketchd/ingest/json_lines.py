"""JSON Lines: an object or a list on each line, whose fields are paths with dots."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np

from sketchd._text import show
from sketchd.ingest import fields
from sketchd.ingest.records import Rows, too_long
from sketchd.ingest.source import Block
from sketchd.ingest.tally import IngestError, Problem

# Numbers stay text, so that 42 here and 42 in a CSV file are one item.
scan = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str).raw_decode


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
            if (record := parsed(line)) is not None:
                records.append(record)
                numbers.append(number)
            elif line.strip():
                problems.append(Problem(number, "not a JSON object", _encode(line)))
        columns = [_column(records, path) for path in self.paths]
        return Rows(np.array(numbers, np.int64), columns, problems)


def _column(records: list[Any], path: tuple[str, ...]) -> list[bytes]:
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


def parsed(line: str) -> dict[str, Any] | list[Any] | None:
    """The object or the list that is the whole of the line."""
    line = line.strip(" \t")
    try:
        record, end = scan(line)
    except (ValueError, RecursionError):
        return None
    return record if end == len(line) and isinstance(record, (dict, list)) else None


def _paths(value: Any, prefix: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    if isinstance(value, dict) and len(prefix) < 8:
        for key, member in value.items():
            yield from _paths(member, (*prefix, key))
    elif isinstance(value, list):
        for at, member in enumerate(value[: 3 if prefix else 999], 1):
            yield from _paths(member, (*prefix, str(at))) if len(prefix) < 8 else ()
    elif prefix:
        yield prefix


def find(lines: list[str], wanted: list[str], where: str) -> JsonLines:
    records = list(map(parsed, lines))
    paths = list(dict.fromkeys(path for record in records for path in _paths(record)))
    if not paths:
        raise IngestError(f"{where} does not hold JSON objects: it starts {show(lines[0])}")
    if paths == [("1",)]:  # plain values, which are the items themselves
        wanted = [name or "1" for name in wanted]
    # Names that differ only in case are one field, unless a record has both.
    twins = any(
        len(keys := list(_paths(record))) > len({".".join(key).casefold() for key in keys})
        for record in records[:100]
    )
    if not twins:
        paths = list({".".join(path).casefold(): path for path in paths}.values())
    names = [".".join(path) for path in paths]
    fields.refuse_whole_line(wanted, where, names)
    return JsonLines(
        [
            tuple(name[1:].split("."))
            if name[0] == "."
            else paths[fields.locate(name, names, where)]
            for name in wanted
        ]
    )
