"""Common and combined access logs, with the fields that sites add to them.

    head [time] extras "request" extras status extras bytes tail

The referer and the agent are quoted words of the tail. One pattern splits a block's lines into
these parts, and captures only those that are wanted.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from http import HTTPStatus
from itertools import compress, product
from operator import eq, itemgetter

import numpy as np

from sketchd._text import show
from sketchd.ingest import fields
from sketchd.ingest.logs import parts
from sketchd.ingest.logs.head import WORD, Head, Heads, words
from sketchd.ingest.logs.parts import IN_QUOTES, REQUEST_PARTS
from sketchd.ingest.records import Gaps, Rows, too_long
from sketchd.ingest.source import Block
from sketchd.ingest.tally import ABSENT, IngestError, Problem

FIELDS = [
    *("host", "ident", "user", "time", "method", "url", "protocol", "status", "bytes"),
    *("referer", "agent", "request", "path"),
]
HINT = "If it is an access log, give the server's own format string with --log-format"
_NOT_A_LINE = "not a line of an access log (--log-format reads other shapes)"
_UNCLEAR = "has no certain place in the line (see --log-format)"
_LINE = (
    rb"(?:(?:(?<vhost>[A-Za-z_][\w.-]*+:\d++) )?"  # the two usual heads need no second look
    rb"(?<host>[\w.-]++|[\da-f]*+:[\da-f]*+:[\da-f:.]*+(?<!:\d{5})) - (?<user>-|[^\s\d]\S*+) \["
    rb"|(?<head>\S.{0,2000}?) +\[(?=\d{1,4}[/-]\w+[/-]\d|\w{3},? \w+ \w|\d{10}))"
    rb'(?<time>[^\]\n]++)\](?<early>(?: ++(?!"[A-Z]++ )%(word)s){0,8}?) ++'
    rb'"(?<request>[A-Z]++ [^"\n]*+(?:"(?! ")[^"\n]*+){0,20}?|%(text)s)"'
    rb"(?<middle>(?: ++%(word)s){%(middle)d}) ++(?<status>\d{3}|-)"
    rb"(?<late>(?: ++%(word)s){%(late)d}) ++(?<bytes>\d++|-)(?!\S)(?<tail>.*+)"
)
_HEAD = ("host", "ident", "user", "vhost")
_EXTRAS = ("early", "middle", "late", "tail")
_STATUSES = {b"%d" % code for code in (*HTTPStatus, 444, *range(494, 500), *range(520, 531))}
_QUOTED = re.compile(rb'"(%s)"' % IN_QUOTES)
_NAMED = re.compile(rb"([A-Za-z_][\w.-]*)=(.*)")
_URL = re.compile(rb"[a-z][\w+.-]*://")
_PRODUCT = re.compile(rb"(?!TLS|HTTP/)[A-Za-z][\w .!+-]*/v?\d|[^:]*(?:[Bb]ot\b|[Cc]heck|\(\w)")
_FIGURES = re.compile(rb"[\d., -]*\d[\d., -]*|[\da-f.]*:[\da-f:., ]+")  # numbers and addresses

_Places = tuple[int | None, int | None]  # of the referer and the agent, among the quoted words


def _places(tails: list[list[bytes]]) -> _Places:
    """The first two, unless the values show otherwise. All the tails have as many words."""
    columns = [set(column) - {b"-", b""} for column in zip(*tails, strict=True)]

    def like(kind: re.Pattern[bytes]) -> list[int]:
        hits = [sum(bool(kind.match(value)) for value in column) for column in columns]
        return [at for at, column in enumerate(columns) if 2 * hits[at] >= len(column) > 0]

    def free(at: int) -> int | None:
        if not 0 <= at < len(columns) or at in urls or at in products:
            return None
        figures = sum(bool(_FIGURES.fullmatch(value)) for value in columns[at])
        return None if 2 * figures > len(columns[at]) else at

    urls, products = like(_URL), like(_PRODUCT)
    if products == [0, 1] and len(columns) == 2:  # a referer without a scheme looks like one
        return 0, 1
    if products:
        agent = next((at for at in products if at - 1 in urls), products[0])
        if agent - 1 in urls or (free(agent - 1) is not None and not columns[agent - 1]):
            return agent - 1, agent
        return (urls[0] if len(urls) == 1 else free(agent - 1) if agent == 1 else None), agent
    if len(columns) == 2 and urls in ([1], [0, 1]):  # a crawler that gives its address
        return 0, 1
    if urls:
        return urls[0], free(urls[0] + 1)
    return (0, 1) if (free(0), free(1)) == (0, 1) else (None, None)


def _value(word: bytes) -> bytes:
    word = named[2] if (named := _NAMED.fullmatch(word)) else word
    return quoted[1] if (quoted := _QUOTED.fullmatch(word)) else word


@dataclass(frozen=True)
class AccessLog:
    fields: list[str | int]  # an extra field is its index, or its name and =
    middle: int = 0  # words between the request and the status
    late: int = 0  # and between the status and the size
    heads: Heads = Heads()  # noqa: RUF009
    places: tuple[tuple[int, _Places], ...] = ()  # by the number of quoted words, commonest first
    extras: int = 0  # how many a line usually has

    @cached_property
    def _groups(self) -> list[str]:
        wanted = {"head"}
        for field in self.fields:
            if field in _HEAD:
                wanted.add("host" if field == "ident" else str(field))
            elif field in ("referer", "agent"):
                wanted.add("tail")
            elif field in FIELDS:
                wanted.add("request" if field in REQUEST_PARTS else str(field))
            else:
                wanted.update(_EXTRAS)
        return [name for name in re.findall(r"\(\?<(\w+)>", _LINE.decode()) if name in wanted]

    @cached_property
    def _pattern(self) -> re.Pattern[bytes]:
        line = re.sub(
            rb"\(\?<(\w+)>", lambda m: b"(" if m[1].decode() in self._groups else b"(?:", _LINE
        )
        sizes = {b"middle": self.middle, b"late": self.late}
        return parts.or_other(line % {b"word": WORD, b"text": IN_QUOTES, **sizes})

    def rows(self, blocks: Iterable[Block]) -> Iterator[Rows]:
        for block in blocks:
            yield too_long(block, len(self.fields)) if block.too_long else self._parse(block)

    def _split(self, block: Block) -> tuple[Rows, dict[str, list[bytes]]]:
        numbers, found, problems = parts.matches(self._pattern, block, _NOT_A_LINE)
        groups = {name: list(map(itemgetter(at), found)) for at, name in enumerate(self._groups)}
        return Rows(numbers, [], problems), groups

    def _parse(self, block: Block) -> Rows:
        rows, groups = self._split(block)
        heads = {head: self.heads.read(head) for head in set(groups["head"]) if head}
        if None in heads.values():
            fits = [not head or heads[head] is not None for head in groups["head"]]
            lines = block.data.split(b"\n")
            rows.problems.extend(
                Problem(number, f"the client {_UNCLEAR}", lines[number - block.first])
                for number in rows.lines[~np.array(fits)].tolist()
            )
            rows = rows._replace(lines=rows.lines[np.array(fits)])
            groups = {name: list(compress(column, fits)) for name, column in groups.items()}
        gaps: Gaps = {}
        extras = None
        for at, field in enumerate(self.fields):
            if field in _HEAD:
                column = groups.get(str(field)) or [b"-"] * len(rows.lines)
                if heads:
                    column = [
                        getattr(heads[head], str(field)) if head else value
                        for head, value in zip(groups["head"], column, strict=True)
                    ]
            elif field in ("referer", "agent"):
                column, gaps[at] = self._from_tails(groups["tail"], field == "agent")
            elif field in REQUEST_PARTS:
                part = partial(parts.request_part, REQUEST_PARTS.index(field))
                column = parts.each_distinct(part, groups["request"])
            elif field == "bytes":
                column = parts.each_distinct(parts.size, groups["bytes"])
            elif field in FIELDS:
                column = groups[str(field)]
            else:
                extras = extras or self._extras(groups, heads)
                column, gaps[at] = self._from_extras(extras, field)
            rows.columns.append(column)
        return rows._replace(gaps=gaps)

    def _places_in(self, tail: bytes) -> tuple[list[bytes], _Places]:
        """The tail's quoted words, and where among them the referer and the agent are."""
        quoted = _quoted(tail)
        if quoted is None:
            return [], (None, None)
        return quoted, dict(self.places).get(len(quoted)) or _places([quoted])

    def _from_tails(self, tails: list[bytes], agent: bool) -> tuple[list[bytes], dict[int, str]]:
        count, places = self.places[0] if self.places else (0, (None, None))
        column, gaps = [b""] * len(tails), {}
        if places[agent] is not None and tails:  # most tails are alike, and are read in bulk
            word = rb'[^"\n]*+(?<= )"(%s%s)"(?!\S)'
            usual = b"".join(
                word % (b"" if at == places[agent] else b"?:", IN_QUOTES) for at in range(count)
            )
            column = re.findall(rb'%s[^"\n]*+\n|.*\n' % usual, b"\n".join(tails) + b"\n")
        for row, value in enumerate(() if all(column) else column):
            if not value:
                quoted, places = self._places_in(tails[row])
                if (place := places[agent]) is not None:
                    column[row] = quoted[place]
                else:
                    gaps[row] = _UNCLEAR if b'"' in tails[row] else ABSENT
        return column, gaps

    def _extras(
        self, groups: dict[str, list[bytes]], heads: dict[bytes, Head | None]
    ) -> list[list[bytes]]:
        """Each line's words that are none of the usual fields."""
        lines, known = [], dict(self.places)
        for head, *between, tail in zip(*map(groups.__getitem__, ("head", *_EXTRAS)), strict=True):
            last = words(tail)
            quoted = [at for at, word in enumerate(last) if word[0] == ord('"')]
            places = known.get(len(quoted)) or self._places_in(tail)[1]
            usual = [quoted[place] for place in places if place is not None]
            first = found.extras if (found := heads.get(head)) else []
            last = [word for at, word in enumerate(last) if at not in usual]
            lines.append(first + words(b"".join(between)) + last)
        return lines

    def _from_extras(
        self, lines: list[list[bytes]], field: str | int
    ) -> tuple[list[bytes], dict[int, str]]:
        if isinstance(field, int):
            found = [line[field] if len(line) == self.extras else None for line in lines]
        else:
            name = field.encode()
            found = [next((w for w in line if w.startswith(name)), None) for line in lines]
        reason = _UNCLEAR if isinstance(field, int) else ABSENT
        gaps = {row: reason for row, word in enumerate(found) if word is None}
        return [_value(word or b"") for word in found], gaps


def _quoted(tail: bytes) -> list[bytes] | None:
    """None if a quote is out of place, as it is where a server does not escape them."""
    found = [word for word in words(tail) if word[0] == ord('"')]
    whole = [quoted[1] for word in found if (quoted := _QUOTED.fullmatch(word))]
    return whole if len(whole) == len(found) else None


def _block(lines: list[bytes]) -> Block:
    return Block(1, len(lines), b"".join(line + b"\n" for line in lines))


def recognise(lines: list[bytes], *, certain: bool = False) -> AccessLog | None:
    """The shape that most of these lines have, if it is an access log's or is `certain` to be."""
    likely = [line for line in lines if b"] " in line and b'" ' in line]
    if 2 * len(likely) < len(lines) and not certain:
        return None
    best, most = AccessLog([]), 0
    for middle, late in sorted(product(range(4), range(3)), key=sum):
        _, groups = AccessLog(["status", "bytes"], middle, late)._split(_block(likely))
        statuses = groups["status"]
        # A duration may look like a status, but will not keep to the codes that exist.
        score = len(statuses) + sum(each in _STATUSES for each in statuses)
        if 2 * sum(map(eq, statuses, groups["bytes"])) > len(statuses):
            score -= len(statuses) // 2 + 1  # that is no size, but an upstream server's status
        if score > most:
            best, most = AccessLog([], middle, late), score
        if most >= 1.9 * len(likely):
            break
    rows, groups = replace(best, fields=["agent"])._split(_block(likely))
    if 2 * len(rows.lines) < len(lines) and not certain:
        return None
    tails = defaultdict(list)
    for quoted in filter(None, map(_quoted, groups["tail"])):
        tails[len(quoted)].append(quoted)
    alike = sorted(tails.values(), key=len, reverse=True)
    usual = [b"0.0.0.0 - -"] * groups["head"].count(b"")
    return replace(
        best,
        heads=Heads.learn([*filter(None, groups["head"]), *usual]),
        places=tuple((len(each[0]), _places(each)) for each in alike),
    )


def with_fields(log: AccessLog, lines: list[bytes], wanted: list[str], where: str) -> AccessLog:
    """The log, set to read these fields. Extra fields are numbered on from the usual ones."""
    _, groups = replace(log, fields=[0])._split(_block(lines))
    heads = {head: log.heads.read(head) for head in groups["head"] if head}
    if heads and all(groups["head"]) and not any(heads.values()):
        raise IngestError(
            f"{where}: cannot tell which field is the client in {show(groups['head'][0])}. {HINT}"
        )
    if set(usual_names := list(map(parts.usual_name, wanted))) <= set(FIELDS):
        return replace(log, fields=[*usual_names])
    extras = log._extras(groups, heads)
    counts = Counter(map(len, extras))
    count = max(counts, key=counts.__getitem__, default=0)
    example = next((line for line in extras if len(line) == count), [])
    named = (_NAMED.fullmatch(word) for line in extras for word in line)
    names = list(dict.fromkeys(found[1].decode() for found in named if found))
    shown = FIELDS + [f"({word.decode(errors='replace')})" for word in example]
    fields.refuse_whole_line(wanted, where, shown)
    chosen: list[str | int] = []
    for name, usual in zip(wanted, usual_names, strict=True):
        if usual in FIELDS:
            chosen.append(usual)
        elif found := fields.named(name, names):
            chosen.append(f"{names[found[0]]}=")
        elif name.startswith(".") and name.isascii():
            chosen.append(f"{name[1:]}=")
        elif usual == "vhost" or (usual == "last" and count):
            chosen.append(usual if usual == "vhost" else count - 1)
        else:
            try:
                at = fields.locate(name, shown, where)
            except IngestError as error:
                raise IngestError(f"{error}. --log-format gives names to extra fields") from None
            chosen.append(FIELDS[at] if at < len(FIELDS) else at - len(FIELDS))
    return replace(log, fields=chosen, extras=count)
