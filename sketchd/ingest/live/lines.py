"""The next whole rows of a file, from an offset, and the offset after them."""

import re
from typing import NamedTuple

from sketchd.ingest.layout import Layout, after
from sketchd.ingest.live.content import OVERLAP, ChangedError, Content
from sketchd.ingest.live.marks import Mark
from sketchd.ingest.records import Rows
from sketchd.ingest.source import CHUNK, MAX_LINE, Block, blocks
from sketchd.ingest.table import Table

_LONGEST = 8 * MAX_LINE  # bytes read for one row, which is too long in any encoding


class Piece(NamedTuple):
    before: bytes  # the last bytes before it
    data: bytes  # as in the file
    lines: int
    parts: list[Rows]
    dropped: int = 0  # bytes of an overlong line, left out between `before` and `data`
    at_end: bool = False  # nothing but an unfinished row comes after it
    waiting: bool = False  # and one does


def spelled(text: str, encoding: str) -> bytes:
    return text.encode(encoding if encoding.startswith(("utf-16", "utf-32")) else "ascii")


def whole_lines(data: bytes, encoding: str) -> bytes:
    for ending in (spelled("\n", encoding), spelled("\r", encoding)):
        at = data.rfind(ending)
        while at > 0 and at % len(ending):
            at = data.rfind(ending, 0, at + len(ending) - 1)
        if at >= 0 and (b"\n" in ending or at + len(ending) < len(data)):  # an LF may follow a CR
            return data[: at + len(ending)]
    return b""


def first_lines(data: bytes, count: int, encoding: str) -> bytes:
    cr, lf = (re.escape(spelled(each, encoding)) for each in "\r\n")
    width, end = len(spelled("\n", encoding)), 0
    endings = re.compile(b"(?:%s){0,2}%s|%s" % (cr, lf, cr))
    while count and (found := endings.search(data, end)):
        aligned = not found.start() % width
        end, count = (found.end(), count - 1) if aligned else (found.start() + 1, count)
    return data if count else data[:end]


def next_piece(content: Content, mark: Mark, layout: Layout, *, closed: bool) -> Piece:
    """Unless the file is `closed`, its last row may be half written, and is left for later."""
    size, lead = CHUNK, min(mark.offset, OVERLAP)
    while True:
        # One read takes both, so that a truncation cannot come between the check and the rows.
        read = content.read(mark.offset - lead, lead + size)
        before, data = read[:lead], read[lead:]
        if not mark.ends_with(before):
            raise ChangedError
        at_end = len(data) < size
        final = at_end and closed and not content.fault
        whole = data if final else whole_lines(data, layout.encoding)
        piece = _parse(before, whole, mark.line, layout, final=final or size >= _LONGEST)
        if piece.data or at_end:
            return piece._replace(at_end=at_end, waiting=at_end and piece.data != data)
        if size >= _LONGEST:
            return _overlong(content, mark, layout, data, closed=closed)
        size *= 2


def _parse(before: bytes, data: bytes, line: int, layout: Layout, *, final: bool) -> Piece:
    chunks = [data[at : at + CHUNK] for at in range(0, len(data), CHUNK)]
    found = [each._replace(first=each.first + line) for each in blocks(chunks, layout.encoding)]
    lines = sum(block.lines for block in found)
    parts = list(layout.format.rows(after(layout.skip, found)))
    if parts and parts[-1].ends_open and not final:
        last = parts[-1]
        first = min([*last.lines[:1].tolist(), *(problem.line for problem in last.problems)])
        if not _is_stray_quote(layout, list(after(first, found))):
            parts, lines = parts[:-1], first - line - 1
            data = first_lines(data, lines, layout.encoding)
    return Piece(before, data, lines, parts)


def _is_stray_quote(layout: Layout, following: list[Block]) -> bool:
    """Whole rows after an open quote show that it will never be closed."""
    table, lines = layout.format, b"".join(block.data for block in following).splitlines()
    if not isinstance(table, Table) or table.width == 1 or len(lines) < 2:
        return False
    return all(line.count(table.delimiter.encode()) >= table.width - 1 for line in lines if line)


def _overlong(content: Content, mark: Mark, layout: Layout, start: bytes, *, closed: bool) -> Piece:
    """Passes over one line without holding it."""
    before, dropped = start[-OVERLAP:], len(start)
    while True:
        chunk = content.read(mark.offset + dropped, CHUNK)
        at_end, whole = len(chunk) < CHUNK, whole_lines(chunk, layout.encoding)
        if whole or (at_end and closed):
            piece = _parse(before, start, mark.line, layout, final=True)
            return piece._replace(data=first_lines(chunk, 1, layout.encoding), dropped=dropped)
        if at_end:
            return Piece(b"", b"", 0, [], at_end=True, waiting=True)
        before, dropped = chunk[-OVERLAP:], dropped + len(chunk)
