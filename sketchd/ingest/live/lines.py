"""The next whole rows of a file, from an offset, and the offset after them."""

import re
from bisect import bisect_right
from typing import NamedTuple

from sketchd.ingest.layout import Layout, after
from sketchd.ingest.live.content import OVERLAP, ChangedError, Content
from sketchd.ingest.live.marks import Mark
from sketchd.ingest.logs.declared import Declared
from sketchd.ingest.records import Rows
from sketchd.ingest.source import CHUNK, MAX_LINE, Block, blocks
from sketchd.ingest.table import Table

_LONGEST = 8 * MAX_LINE  # bytes read for one row, which is too long in any encoding
_NULS = re.compile(rb"\0{64}(?:\0{4})++")  # in fours, so that UTF-16 and UTF-32 stay aligned


class Piece(NamedTuple):
    before: bytes  # the last bytes before it
    data: bytes  # as in the file
    lines: int
    parts: list[Rows]
    fields: str = ""  # as `Mark.fields`, after it
    dropped: int = 0  # bytes of an overlong line, left out between `before` and `data`
    at_end: bool = False  # nothing but an unfinished row comes after it
    waiting: bool = False  # and one does


def _encoded(text: str, encoding: str) -> bytes:
    return text.encode(encoding if encoding.startswith(("utf-16", "utf-32")) else "ascii")


def whole_lines(data: bytes, encoding: str) -> bytes:
    for ending in (_encoded("\n", encoding), _encoded("\r", encoding)):
        at = data.rfind(ending)
        while at > 0 and at % len(ending):
            at = data.rfind(ending, 0, at + len(ending) - 1)
        if at >= 0 and (b"\n" in ending or at + len(ending) < len(data)):  # an LF may follow a CR
            return data[: at + len(ending)]
    return b""


def _line_ends(data: bytes, encoding: str) -> list[int]:
    cr, lf = (re.escape(_encoded(each, encoding)) for each in "\r\n")
    width, at, ends = len(_encoded("\n", encoding)), 0, []
    endings = re.compile(b"(?:%s){0,2}%s|%s" % (cr, lf, cr))
    while found := endings.search(data, at):
        if found.start() % width:
            at = found.start() + 1
        else:
            ends.append(at := found.end())
    return ends


def _blocks(data: bytes, encoding: str, line: int = 0) -> list[Block]:
    chunks = [data[at : at + CHUNK] for at in range(0, len(data), CHUNK)]
    return [each._replace(first=each.first + line) for each in blocks(chunks, encoding)]


def _first_lines(data: bytes, count: int, encoding: str) -> bytes:
    """At most so many. A run of NULs may end a line too, but a position cannot stand there."""
    ends = [0, *_line_ends(data, encoding)[:count]]
    if b"\0" not in data:
        return data[: ends[-1]]

    def lines_up_to(end: int) -> int:
        return sum(block.lines for block in _blocks(data[:end], encoding))

    return data[: ends[bisect_right(ends, count, key=lines_up_to) - 1]]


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
        piece = _parse(before, whole, mark, layout)
        if not (final or size >= _LONGEST):
            piece = _without_open_row(piece, mark, layout)
        if piece.data or at_end:
            waiting = at_end and any(data[len(piece.data) :])  # NULs are room that a writer took
            return piece._replace(at_end=at_end, waiting=waiting)
        if size >= _LONGEST:
            return _overlong(content, mark, layout, data, closed=closed)
        size *= 2


def before_line(line: int, piece: Piece, mark: Mark, layout: Layout) -> Piece:
    """The part of the piece that comes before this line."""
    data = b"" if piece.dropped else _first_lines(piece.data, line - mark.line - 1, layout.encoding)
    return _parse(piece.before, data, mark, layout)


def _parse(before: bytes, data: bytes, mark: Mark, layout: Layout) -> Piece:
    found, own = _blocks(data, layout.encoding, mark.line), layout.parser
    if isinstance(own, Declared) and mark.fields:
        own.names = mark.fields.split(" ")
    parts = list(layout.format.rows(after(layout.skip, found)))
    fields = " ".join(own.names) if isinstance(own, Declared) and data else mark.fields
    return Piece(before, data, sum(block.lines for block in found), parts, fields)


def _without_open_row(piece: Piece, mark: Mark, layout: Layout) -> Piece:
    """Leaves out a last row whose meaning depends on what comes next."""
    if not (piece.parts and (last := piece.parts[-1]).ends_open):
        return piece
    first = min([*last.lines[:1].tolist(), *(problem.line for problem in last.problems)])
    if _is_stray_quote(layout, list(after(first, _blocks(piece.data, layout.encoding, mark.line)))):
        return piece
    return before_line(first, piece, mark, layout)


def _is_stray_quote(layout: Layout, following: list[Block]) -> bool:
    """Whole rows after an open quote show that it will never be closed."""
    table, lines = layout.parser, b"".join(block.data for block in following).splitlines()
    if not isinstance(table, Table) or table.width == 1 or len(lines) < 2:
        return False
    return all(line.count(table.delimiter.encode()) >= table.width - 1 for line in lines if line)


def _overlong(content: Content, mark: Mark, layout: Layout, start: bytes, *, closed: bool) -> Piece:
    """Passes over one line without holding it all. It may be a sound one after a run of NULs."""
    before, dropped, kept = start[-OVERLAP:], len(start), _shortened(start)
    while True:
        chunk = content.read(mark.offset + dropped, CHUNK)
        at_end, ends = (
            len(chunk) < CHUNK,
            _line_ends(whole_lines(chunk, layout.encoding), layout.encoding),
        )
        if ends or (at_end and closed):
            rest = chunk[: ends[0]] if ends else chunk
            return _parse(before, kept + rest, mark, layout)._replace(data=rest, dropped=dropped)
        if at_end:
            return Piece(b"", b"", 0, [], at_end=True, waiting=any(kept + chunk))
        before, dropped = chunk[-OVERLAP:], dropped + len(chunk)
        if len(kept) < _LONGEST:
            kept = _shortened(kept + chunk)


def _shortened(data: bytes) -> bytes:
    return _NULS.sub(bytes(64), data)
