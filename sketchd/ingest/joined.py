"""Fields that are made of several: `host+agent`."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from sketchd.ingest import values
from sketchd.ingest.records import Format, Rows
from sketchd.ingest.source import Block

_PART = r'\s*(?:"([^"]+)"|([^+"\s][^+"]*?))\s*'


def parts(field: str) -> list[str]:
    if not re.fullmatch(rf"{_PART}(?:\+{_PART})+", field):
        return [field]
    return [quoted or bare for quoted, bare in re.findall(rf"{_PART}(?:\+|$)", field)]


def field_of(names: Iterable[str]) -> str:
    """The field that has these parts."""
    first, *others = names
    return "+".join(f'"{name}"' for name in (first, *others)) if others else first


@dataclass(frozen=True)
class Joined:
    """Bars go between the parts. Those within them are escaped, so that no two rows blur."""

    inner: Format
    parts: list[list[int]]  # for each field, the inner format's columns
    time: int | None  # this field is a date and a time of day, with a space between
    verbatim: bool

    def rows(self, blocks: Iterable[Block]) -> Iterator[Rows]:
        return map(self._join, self.inner.rows(blocks))

    def _join(self, rows: Rows) -> Rows:
        columns, gaps = [], {}
        for at, indexes in enumerate(self.parts):
            each = [rows.columns[index] for index in indexes]
            columns.append(self._column(each, at == self.time) if each[1:] else each[0])
            gaps[at] = {
                row: why for index in indexes for row, why in rows.gaps.get(index, {}).items()
            }
        return rows._replace(columns=columns, gaps=gaps)

    def _column(self, columns: list[list[bytes]], is_time: bool) -> list[bytes]:
        columns = columns if self.verbatim else list(map(_trimmed, columns))
        if is_time:
            return [b" ".join(row) if all(row) else b"" for row in zip(*columns, strict=True)]
        rows = zip(*map(_escaped, columns), strict=True)
        return [b"|".join(row) if any(row) else b"" for row in rows]


def _trimmed(column: list[bytes]) -> list[bytes]:
    return list(map(values.tidy if values.untidy(b"\n".join(column)) else bytes.strip, column))


def _escaped(column: list[bytes]) -> list[bytes]:
    whole = b"".join(column)
    if b"|" not in whole and b"\\" not in whole:
        return column
    return [value.replace(b"\\", b"\\\\").replace(b"|", b"\\|") for value in column]
