"""Logs that name their fields in a comment: W3C's `#Fields:` (IIS, CloudFront) and Zeek's."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from sketchd.ingest import fields, table
from sketchd.ingest.logs import parts
from sketchd.ingest.records import Rows, too_long
from sketchd.ingest.source import Block
from sketchd.ingest.tally import ABSENT, Problem

_FIELDS = re.compile(r'(?i)"?#fields(?::\s*|[\t ]+)(\S.*)')
_MARK = re.compile(r"#(?:empty|unset)_field\s(.+)")
_USUAL = {
    "host": ("c-ip", "id.orig_h"),
    "user": ("cs-username", "username"),
    "time": ("ts",),
    "method": ("cs-method",),
    "url": ("cs-uri", "uri"),
    "path": ("cs-uri-stem",),
    "protocol": ("cs-version", "cs-protocol-version"),
    "status": ("sc-status", "status_code"),
    "bytes": ("sc-bytes",),
    "referer": ("cs(Referer)", "referrer"),
    "agent": ("cs(User-Agent)", "user_agent"),
}


def _names(line: str) -> list[str]:
    found = _FIELDS.match(line.strip())
    return re.findall(r'[^\s,;|"]+', found[1]) if found else []


def declared_names(lines: list[str]) -> list[str]:
    """Those of the last such line among the comments at the top."""
    names: list[str] = []
    for line in lines:
        if line.strip() and not line.lstrip(' "').startswith("#"):
            break
        names = _names(line) or names
    return names


@dataclass
class Declared:
    """It has state: a server that restarts writes the line again, perhaps with other fields."""

    wanted: list[str]
    names: list[str]
    delimiter: str
    empty: set[str] = field(default_factory=lambda: {"-"})

    def resume(self, line: bytes) -> None:
        """Takes note of a comment that stands before the lines to come."""
        self._comment(line.decode(errors="surrogateescape"))

    def _comment(self, line: str) -> None:
        self.names = _names(line) or self.names
        if mark := _MARK.fullmatch(line.strip()):
            self.empty.add(mark[1])

    def rows(self, blocks: Iterable[Block]) -> Iterator[Rows]:
        for block in blocks:
            yield too_long(block, len(self.wanted)) if block.too_long else self._parse(block)

    def _indexes(self) -> list[int | None]:
        return [next(iter(fields.named(name, self.names)), None) for name in self.wanted]

    def _cells(self, line: str) -> list[str]:
        width, delimiter = len(self.names), self.delimiter
        cells = line.split(delimiter)
        if '"' in line and delimiter != "\t":
            quoted = next(table.records([line.strip()], delimiter), None)
            cells = quoted.cells if quoted and len(quoted.cells) == width else cells
        if len(cells) != width:
            return line.split() if delimiter == " " else line.strip().split(delimiter)
        return cells

    def _parse(self, block: Block) -> Rows:
        numbers, problems = list[int](), []
        columns: list[list[bytes]] = [[] for _ in self.wanted]
        gaps: dict[int, dict[int, str]] = {}
        indexes = self._indexes()
        for number, line in enumerate(table.text_lines(block.data), block.first):
            if line.lstrip(' "').startswith("#"):
                self._comment(line)
                indexes = self._indexes()
            elif not line.strip():
                continue
            elif len(cells := self._cells(line)) == len(self.names):
                for at, index in enumerate(indexes):
                    if index is None:
                        gaps.setdefault(at, {})[len(numbers)] = ABSENT
                    cell = "" if index is None or cells[index] in self.empty else cells[index]
                    columns[at].append(cell.encode(errors="surrogateescape"))
                numbers.append(number)
            else:
                amount = "few" if len(cells) < len(self.names) else "many"
                reason = f"too {amount} fields ({len(self.names)} expected)"
                problems.append(Problem(number, reason, line.encode(errors="surrogateescape")))
        return Rows(np.array(numbers, np.int64), columns, problems, gaps=gaps)


def find(lines: list[str], wanted: list[str], where: str, delimiter: str | None) -> Declared:
    names = declared_names(lines)
    fields.refuse_whole_line(wanted, where, names)
    known = list(dict.fromkeys([*names, *(name for line in lines for name in _names(line))]))
    chosen = []
    for name in wanted:
        if not fields.named(name, known):
            name = next(
                (own for own in _USUAL.get(parts.usual_name(name), ()) if fields.named(own, known)),
                name,
            )
        chosen.append(known[fields.locate(name, known, where)])
    data = [line for line in lines if not line.startswith("#")][:100]

    def fit(candidate: str) -> int:
        return sum(len(Declared([], names, candidate)._cells(line)) == len(names) for line in data)

    tabs = any(line.lower().startswith("#fields\t") for line in lines)
    return Declared(chosen, names, delimiter or max("\t ,;|" if tabs else " \t,;|", key=fit))
