"""Logs whose lines follow a known pattern: a site's own format string, or AWS's."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import NamedTuple

from sketchd.ingest import fields
from sketchd.ingest.logs import parts
from sketchd.ingest.records import Rows, too_long
from sketchd.ingest.source import Block


class Field(NamedTuple):
    group: int
    convert: Callable[[bytes], bytes] | None = None


class Pattern(NamedTuple):
    line: bytes  # a regular expression
    fields: dict[str, Field]  # first the log's own, in order, and then the usual names for them
    mismatch: str

    def share(self, lines: list[bytes]) -> float:
        """Of these lines, how many fit."""
        pattern = re.compile(self.line)
        return sum(bool(pattern.fullmatch(line.strip())) for line in lines) / len(lines)

    def reading(self, wanted: list[str], where: str) -> "PatternLog":
        names = list(self.fields)
        fields.refuse_whole_line(wanted, where, names)
        chosen = []
        for name in wanted:
            if not fields.named(name, names):
                usual = parts.usual_name(name)
                others = ["client"] * (usual == "host") + [usual, f"http_{name}"]
                name = next((other for other in others if fields.named(other, names)), name)
            chosen.append(self.fields[names[fields.locate(name, names, where)]])
        return PatternLog(parts.or_other(self.line + rb"[ \t]*"), chosen, self.mismatch)


def request_fields(group: int) -> dict[str, Field]:
    return {
        name: Field(group, partial(parts.request_part, at))
        for at, name in enumerate(parts.REQUEST_PARTS)
    }


@dataclass(frozen=True)
class PatternLog:
    pattern: re.Pattern[bytes]
    fields: list[Field]
    mismatch: str

    def rows(self, blocks: Iterable[Block]) -> Iterator[Rows]:
        for block in blocks:
            if block.too_long:
                yield too_long(block, len(self.fields))
                continue
            numbers, found, problems = parts.matches(self.pattern, block, self.mismatch)
            columns = []
            for group, convert in self.fields:
                column = list(map(itemgetter(group), found))
                columns.append(parts.each_distinct(convert, column) if convert else column)
            yield Rows(numbers, columns, problems)
