"""A table's delimiter and header, from its first lines."""

import re
from collections import Counter
from typing import NamedTuple

from sketchd._text import show
from sketchd.ingest import fields, values
from sketchd.ingest.table import Record, Table, has_escapes, records
from sketchd.ingest.tally import IngestError
from sketchd.ingest.targets import WHOLE_LINE

_DELIMITERS = "\t;|,"  # the rarer a character is in text, the more its regular use proves
_SAMPLE = 400  # lines
_TITLE = 60  # rows that may come before the header


class _Reading(NamedTuple):
    """The sample split at one delimiter, from one row on."""

    delimiter: str
    rows: list[Record]

    @property
    def names(self) -> list[str]:
        return self.rows[0].cells

    def fit(self) -> float:
        """The share of the rows that the first could be the header of."""
        width = len(self.names)
        fits = [
            min(2, width) <= len(row.cells) and not "".join(row.cells[width:]).strip()
            for row in self.rows
        ]
        return sum(fits) / len(fits)

    def regularity(self) -> float:
        return sum(len(row.cells) == len(self.names) for row in self.rows) / len(self.rows)


def find_table(
    lines: list[str],
    wanted: list[str],
    where: str,
    delimiter: str | None,
    header: bool | None,
    escapes: bool | None,
) -> tuple[Table, int]:
    """The table, and how many lines come before its data. An unnamed field is its only column."""
    top = next(at for at, line in enumerate(lines) if line.strip())
    every_line, lines = lines, lines[: top + _SAMPLE]
    for at, line in enumerate(lines[top : top + 3], top):
        if declared := re.fullmatch(r'"?sep=([!-~\t])"?\W*', line, re.IGNORECASE):  # Excel's hint
            delimiter, lines[at] = delimiter or declared[1], ""
    escaped = {
        candidate: escapes or (escapes is None and has_escapes(lines, candidate))
        for candidate in delimiter or _DELIMITERS
    }
    readings = [
        _Reading(candidate, rows)
        for candidate in delimiter or _DELIMITERS
        if (
            rows := [
                row
                for row in records(lines, candidate, escapes=escaped[candidate])
                if not row.fault
            ]
        )
    ]
    if not readings:
        raise IngestError(f"{where} has no row that reads as a table; try --format or --delimiter")
    names = [field for field in wanted if field and not fields.is_position(field)]
    reading = _by_names(readings, names) if names and header is not False else None
    if reading is None:
        if WHOLE_LINE in wanted:
            guess, _ = _by_shape(readings, where, header, certain=False)
            if len(guess.names) > 1:
                fields.refuse_whole_line(wanted, where, guess.names)
        reading, header = _by_shape(readings, where, header, certain=not names)
    elif len(reading.names) == 1 and delimiter is None:
        reading = reading._replace(delimiter="\t")  # commas in a lone column are its own
    has_header, first = header is not False, reading.rows[0]
    width = len(reading.names)
    known = reading.names if has_header else [""] * width
    if width > 1:
        fields.refuse_whole_line(wanted, where, known)
    indexes = [fields.locate(field or "1", known, where) for field in wanted]
    again = lines[first.start] + "\n" if has_header and width > 1 else ""
    if escapes is None and has_escapes(every_line[first.start :], reading.delimiter):
        escapes = True
    table = Table(
        reading.delimiter,
        width,
        _least(reading),
        indexes,
        again.encode(errors="surrogateescape"),
        escapes,
    )
    return table, first.end if has_header else 0


def _filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _by_names(readings: list[_Reading], names: list[str]) -> _Reading | None:
    """From the row that has all the names. A title may have one, so a real table is preferred."""
    found = [
        _Reading(delimiter, rows[at:])
        for delimiter, rows in readings
        for at, row in enumerate(rows[:_TITLE])
        if all(fields.named(name, row.cells) for name in names)
    ]
    return max(
        found,
        key=lambda r: (_filled(r.names) > 1 and r.fit() >= 0.5, -r.rows[0].start, r.regularity()),
        default=None,
    )


def _by_shape(
    readings: list[_Reading], where: str, header: bool | None, *, certain: bool
) -> tuple[_Reading, bool]:
    """From the most regular rows. Unless it has to be `certain`, a tie is settled by a guess."""
    bodies = [_without_title(reading) for reading in readings]
    tables = [body for body in bodies if len(body.names) > 1 and body.fit() >= 0.5] or bodies[:1]
    most = max(table.regularity() for table in tables)
    best, *rivals = [table for table in tables if table.regularity() >= most - 0.02]
    if rivals and certain and best.delimiter != "\t":
        cells = [cell for row in best.rows[1:] for cell in row.cells if rivals[0].delimiter in cell]
        if not all(values.is_number(cell.encode(errors="replace")) for cell in cells):
            raise IngestError(
                f"{where} could be split at {best.delimiter!r} or at {rivals[0].delimiter!r}; "
                "say which with --delimiter"
            )
    if header is None:
        header = _is_header(best)
    if header is None and certain:
        raise IngestError(
            f"cannot tell whether line {best.rows[0].start + 1} of {where} is a header: "
            f"{show(best.delimiter.join(best.names))}. Give --header or --no-header"
        )
    return best, header is not False


def _without_title(reading: _Reading) -> _Reading:
    """A title is narrower than the table, or fills one cell of a spreadsheet's row."""
    rows = reading.rows
    widths = Counter(len(row.cells) for row in rows)
    width = max(widths, key=lambda width: (widths[width], width))
    filled = min(2, max(_filled(row.cells) for row in rows))
    for at, row in enumerate(rows[:_TITLE]):
        if len(row.cells) >= width and _filled(row.cells) >= min(filled, width):
            return reading._replace(rows=rows[at:])
    return reading


def _is_figure(cell: str) -> bool:
    """A number, a date or an address, as opposed to a name."""
    return re.fullmatch(r"[\W\d_]*\d[\W\d_TZeE]*", cell) is not None


def _is_header(reading: _Reading) -> bool | None:
    """Words above columns of figures are a header. Figures, or words that come again, are data."""
    votes = set()
    for at, cell in enumerate(cell.strip() for cell in reading.names):
        below = [row.cells[at].strip() for row in reading.rows[1:] if at < len(row.cells)]
        below = [value for value in below if value]
        if not cell or not below:
            continue
        if sum(map(_is_figure, below)) >= 0.8 * len(below):
            votes.add(not _is_figure(cell))
        elif any(
            row.cells != reading.names and row.cells[at:][:1] == [cell] for row in reading.rows
        ):
            votes.add(False)
    return votes.pop() if len(votes) == 1 else None


def _least(reading: _Reading) -> int:
    """Editors and spreadsheets drop empty fields at the end of a row."""
    least, rows = len(reading.names), reading.rows[1:]
    while least > 1:
        empty = sum(not "".join(row.cells[least - 1 :]).strip() for row in rows)
        if empty < max(0.2 * len(rows), min(len(rows), 3), 1):
            break
        least -= 1
    return least
