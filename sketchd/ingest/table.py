"""Blocks of lines to columns: CSV and its relatives.

A regular block is split in bulk. One with a blank, ragged or broken row is read row by row.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from sketchd.ingest.records import Rows, numbers_of, too_long
from sketchd.ingest.source import MAX_LINE, Block
from sketchd.ingest.tally import Problem

UNCLOSED = "a quote is never closed"
_TOTALS = "the last row holds totals"
_TOTAL = re.compile(rb'(?i)[ "]*(?:grand )?(?:totals?|sum|summe|gesamt)[ :"]*')
_STRAY = "a quote is out of place"
_NULL = b"\\N"  # as MySQL and PostgreSQL write it
_ESCAPES = {"N": "", "n": "\\\n", "r": "\\\r", "t": "\\\t", "0": "\0", "b": "\b", "Z": "\x1a"}


class Record(NamedTuple):
    start: int  # the index of its first line
    end: int
    cells: list[str]
    fault: str = ""


def text_lines(data: bytes) -> list[str]:
    return data.decode(errors="surrogateescape").split("\n")[:-1]


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def _reader(lines: Iterable[str], delimiter: str, escapes: bool = False) -> Iterator[list[str]]:
    if csv.field_size_limit() < MAX_LINE:
        csv.field_size_limit(MAX_LINE)
    if escapes:  # the csv module knows only that a backslash protects the next character
        lines = (re.sub(r"\\(.)", lambda m: _ESCAPES.get(m[1], m[0]), line) for line in lines)
    return csv.reader(
        lines,
        delimiter=delimiter,
        strict=True,
        skipinitialspace=delimiter != " ",
        escapechar="\\" if escapes else None,
    )


def _quoted_record(lines: list[str], start: int, delimiter: str, escapes: bool) -> Record:
    end, size, exhausted = start, 0, False

    def feed() -> Iterator[str]:
        nonlocal end, size, exhausted
        while end < len(lines) and size + len(lines[end]) <= MAX_LINE:
            size += len(lines[end]) + 1
            end += 1
            yield lines[end - 1] + "\n"
        exhausted = end == len(lines)

    try:
        cells = next(_reader(feed(), delimiter, escapes))
    except csv.Error:
        if exhausted:
            return Record(start, start + 1, [], UNCLOSED)
        tidy = re.sub(f'" +(?={re.escape(delimiter)}|$)', '"', lines[start])
        if (
            tidy != lines[start]
            and not (again := _quoted_record([tidy], 0, delimiter, escapes)).fault
        ):
            return Record(start, start + 1, again.cells)
        return Record(start, start + 1, [], _STRAY)
    if end > start + 1 and max(map(len, map(_bytes, cells))) > MAX_LINE:
        return Record(start, end, [], "a value is longer than 1 MiB")
    return Record(start, end, cells)


def records(
    lines: list[str], delimiter: str, *, final: bool = True, escapes: bool = False
) -> Iterator[Record]:
    """The rows that are not blank. A broken one costs only its first line.

    Most files with tabs do not quote, so there a quote that makes no sense is just a character.
    """
    at = 0
    while at < len(lines):
        line = lines[at]
        record = plain = Record(at, at + 1, line.split(delimiter))
        if escapes and "\\" in line:
            record = _quoted_record(lines, at, delimiter, escapes)
            if delimiter == "\t" and '"' in line and not line.endswith("\\"):
                literal = re.sub(r'\\.|(")', lambda m: '\\"' if m[1] else m[0], line)
                if record.fault or record.end > at + 1:
                    record = plain._replace(cells=next(_reader([literal], delimiter, escapes)))
        elif '"' in line:
            record = _quoted_record(lines, at, delimiter, escapes)
            if delimiter == "\t":
                whole = at + 1 < len(lines) and lines[at + 1].count("\t") == line.count("\t") > 0
                if record.fault == UNCLOSED and not (final or whole):
                    pass
                elif record.fault or (whole and record.end > at + 1):
                    record = plain
        if record.fault or "".join(record.cells).strip():
            yield record
        at = record.end


def has_escapes(lines: list[str], delimiter: str) -> bool:
    """Do backslashes protect quotes and delimiters here, as in a database's dump?"""
    text = "\n".join(lines)
    if "\\" not in text:
        return False

    def sound(escapes: bool) -> int:
        rows = list(records(lines, delimiter, escapes=escapes))
        widths = Counter(len(row.cells) for row in rows if not row.fault)
        return max(widths.values(), default=0) - len(rows)

    if not set(re.findall(r"(?s)\\(.)", text)) <= {*_ESCAPES, *"\\\"'\n", delimiter}:
        return False  # such as C:\Users
    edge = re.escape(delimiter)
    signs = re.search(rf'(?m)(?:^|{edge})\\N(?:$|{edge})|\\""(?:$|{edge})', text)
    return sound(True) > sound(False) - bool(signs)


@dataclass(frozen=True)
class Table:
    delimiter: str
    width: int
    least: int  # fewer fields than `width` are fine where the last ones are often left out
    indexes: list[int]
    header: bytes = b""  # its line, which comes again in files that were joined
    escapes: bool | None = None  # None: only \N is one

    def rows(self, blocks: Iterable[Block]) -> Iterator[Rows]:
        held: Block | None = None  # lines whose meaning depends on what follows
        for block in blocks:
            if block.too_long:
                if held:
                    yield self._row_by_row(held, final=True)[0]
                held = None
                yield too_long(block, len(self.indexes))
                continue
            if held:
                block = Block(held.first, held.lines + block.lines, held.data + block.data)
            if columns := self._in_bulk(block):
                rows, held = Rows(numbers_of(block), self._nulls(block, columns), []), None
            else:
                rows, held = self._row_by_row(block, final=False)
            yield rows
        if held:
            yield self._row_by_row(held, final=True)[0]._replace(ends_open=True)

    def _nulls(self, block: Block, columns: list[list[bytes]]) -> list[list[bytes]]:
        if self.escapes is False or b"\\" not in block.data:
            return columns
        return [[b"" if cell.strip() == _NULL else cell for cell in each] for each in columns]

    def _in_bulk(self, block: Block) -> list[list[bytes]] | None:
        data, delimiter = block.data, self.delimiter.encode()
        if (self.header and self.header in data) or self._total_at(data) is not None:
            return None
        if self.escapes and data.count(b"\\") > data.count(_NULL):
            return None
        if b'"' in data:
            return self._quoted_in_bulk(block)
        codes = np.frombuffer(data, np.uint8)
        ends = np.flatnonzero(codes == ord("\n"))
        breaks = np.flatnonzero((codes == ord("\n")) | (codes == delimiter[0]))
        width = len(breaks) // block.lines
        if not (
            width == self.width or (self.least <= width < self.width and max(self.indexes) < width)
        ) or not np.array_equal(breaks[width - 1 :: width], ends):
            return None
        cells = data[:-1].replace(b"\n", delimiter).split(delimiter)
        if not all(map(bytes.strip, cells[::width])) and self._has_blank_row(data):
            return None
        return [cells[index::width] for index in self.indexes]

    def _quoted_in_bulk(self, block: Block) -> list[list[bytes]] | None:
        try:
            rows = list(_reader(block.data.decode().split("\n")[:-1], self.delimiter))
        except (csv.Error, UnicodeDecodeError):
            return None
        if len(rows) != block.lines or set(map(len, rows)) != {self.width}:
            return None
        if not all(map(str.strip, map(itemgetter(0), rows))) and self._has_blank_row(block.data):
            return None
        return [list(map(str.encode, map(itemgetter(index), rows))) for index in self.indexes]

    def _total_at(self, data: bytes) -> int | None:
        """The index of the last line that is not blank, if it is a spreadsheet's row of totals."""
        filled = data.rstrip(b' \t\n"' + self.delimiter.encode())
        if len(data) - len(filled) > MAX_LINE:  # which bounds what is held back
            return None
        label = filled[filled.rfind(b"\n") + 1 :].split(self.delimiter.encode(), 1)[0]
        return filled.count(b"\n") if self.header and _TOTAL.fullmatch(label) else None

    def _has_blank_row(self, data: bytes) -> bool:
        return b"\n\n" in b"\n" + data.translate(None, b' \t"' + self.delimiter.encode())

    def _row_by_row(self, block: Block, *, final: bool) -> tuple[Rows, Block | None]:
        lines, held = text_lines(block.data), None
        header = self.header[:-1].decode(errors="surrogateescape")
        numbers, rows, problems = [], [], []
        total = self._total_at(block.data)
        for start, _, cells, fault in records(
            lines, self.delimiter, final=final, escapes=bool(self.escapes)
        ):
            if start == total and not fault:
                fault = _TOTALS
            if fault in (UNCLOSED, _TOTALS) and not final:
                rest = _bytes("\n".join(lines[start:]) + "\n")
                held = Block(block.first + start, len(lines) - start, rest)
                break
            if not fault and (len(cells) < self.least or "".join(cells[self.width :]).strip()):
                amount = "few" if len(cells) < self.least else "many"
                fault = f"too {amount} fields ({self.width} expected)"
            if fault and self.escapes is None and re.search(r'\\[",;|\t]', lines[start]):
                fault += "; if backslashes are escapes here, give --escapes"
            if fault:
                problems.append(Problem(block.first + start, fault, _bytes(lines[start])))
            elif lines[start] != header:
                numbers.append(block.first + start)
                rows.append(cells + [""] * (self.width - len(cells)))
        columns = [[_bytes(row[index]) for row in rows] for index in self.indexes]
        columns = columns if self.escapes else self._nulls(block, columns)
        return Rows(np.array(numbers, np.int64), columns, problems), held
