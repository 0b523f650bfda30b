"""logfmt: `name=value` pairs in any order, with double quotes around values that need them."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from sketchd.ingest import fields
from sketchd.ingest.logs.parts import IN_QUOTES
from sketchd.ingest.records import Gaps, Rows, lines_of, too_long
from sketchd.ingest.source import Block
from sketchd.ingest.tally import Problem

# A pair, with the loose word after it if there is one; or any other word.
_WORD = re.compile(
    rb'([\w.@/#-]++)=(?:"(%s)"(?!\S)|(?!")(\S*+)(?=([ \t]++[^\s=]++(?!\S))?))|("%s"|\S+)'
    % (IN_QUOTES, IN_QUOTES)
)
_FLAG = re.compile(rb"\s+[a-z][\w.-]*")  # a name without a value, unless it continues a phrase
_BROKEN = re.compile(rb'[\w.@/#-]+="')


def recognise(lines: list[bytes]) -> bool:
    """A prefix, such as syslog's, may come before the pairs."""

    def fits(line: bytes) -> bool:
        found = _WORD.findall(line)
        pairs = sum(bool(word[0]) for word in found)
        edge = bool(found[0][0] or found[-1][0])
        return pairs == len(found) or (pairs >= 2 and 4 * pairs > len(found) and edge)

    return 2 * sum(map(fits, lines)) > len(lines)


def _unescaped(value: bytes) -> bytes:
    try:
        text: str = json.loads(b'"%s"' % value, strict=False)
        return text.encode()
    except ValueError:
        return re.sub(rb'\\(["\\])', rb"\1", value)


@dataclass(frozen=True)
class Logfmt:
    names: list[bytes]  # in lower case

    def rows(self, blocks: Iterable[Block]) -> Iterator[Rows]:
        for block in blocks:
            yield too_long(block, len(self.names)) if block.too_long else self._parse(block)

    def _parse(self, block: Block) -> Rows:
        numbers, problems = list[int](), []
        columns: list[list[bytes]] = [[] for _ in self.names]
        gaps: Gaps = {}
        for number, line in enumerate(lines_of(block), block.first):
            found = _WORD.findall(line)
            pairs = {word[0].lower(): word for word in found}
            if pairs.pop(b"", None) and (not pairs or any(_BROKEN.match(w[4]) for w in found)):
                reason = "a quote is out of place" if pairs else "no name=value pairs"
                problems.append(Problem(number, reason, line))
            elif pairs:
                for at, name in enumerate(self.names):
                    _, quoted, bare, loose, _ = pairs.get(name) or [b""] * 5
                    columns[at].append(_unescaped(quoted) if b"\\" in quoted else quoted or bare)
                    if loose and (bare.isalpha() or not _FLAG.fullmatch(loose)):
                        gaps.setdefault(at, {})[len(numbers)] = "may go on after a space"
                numbers.append(number)
        return Rows(np.array(numbers, np.int64), columns, problems, gaps=gaps)


def find(lines: list[str], wanted: list[str], where: str) -> Logfmt:
    keys = (word[0].lower() for word in _WORD.findall("\n".join(lines).encode(errors="replace")))
    names = [key.decode() for key in dict.fromkeys(keys) if key]
    fields.refuse_whole_line(wanted, where, names)
    chosen = [n[1:] if n[0] == "." else names[fields.locate(n, names, where)] for n in wanted]
    return Logfmt([name.lower().encode(errors="surrogateescape") for name in chosen])
