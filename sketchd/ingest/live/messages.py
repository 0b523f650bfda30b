"""Kafka's messages to rows. A message is one row, whatever it holds and whatever comes next."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np
from confluent_kafka import Message
from numpy.typing import NDArray

from sketchd._text import show
from sketchd.ingest import encoding, joined, times
from sketchd.ingest.layout import Job, Layout, survey
from sketchd.ingest.live.parcels import OwnFields, Parcel
from sketchd.ingest.live.parsing import Parsed, Sample, Work
from sketchd.ingest.live.session import Session
from sketchd.ingest.reader import examine
from sketchd.ingest.records import Gaps, Lines, Rows
from sketchd.ingest.source import CHUNK, MAX_LINE, Block
from sketchd.ingest.table import Table
from sketchd.ingest.tally import IngestError, Problem, Tally
from sketchd.ingest.targets import WHOLE_LINE, Target

_PREFIX, _HEADER = "kafka.", "kafka.header."
_SAMPLE, _NEWEST = 2000, 20  # messages that a layout is looked for in: first these, then those


def _time(message: Message) -> bytes:
    kind, milliseconds = message.timestamp()
    return b"%d.%03d" % divmod(milliseconds, 1000) if kind and milliseconds >= 0 else b""


def _header(name: str) -> Callable[[Message], bytes]:
    def read(message: Message) -> bytes:
        value = dict(message.headers() or ()).get(name)  # the last, if the name is repeated
        return value if isinstance(value, bytes) else b""

    return read


_OWN_FIELDS: OwnFields = {
    "kafka.key": lambda message: message.key() or b"",
    "kafka.time": _time,
    "kafka.partition": lambda message: str(message.partition()).encode(),
    "kafka.offset": lambda message: str(message.offset()).encode(),
}


def _parts(name: str) -> list[str]:
    """A joined field is taken apart here only if it has a part that is not in the value."""
    parts = joined.parts(name)
    return parts if any(part.lower().startswith(_PREFIX) for part in parts) else [name]


def _columns(job: Job) -> list[str]:
    return list(dict.fromkeys(part for name in job.fields for part in _parts(name)))


def own_fields(job: Job) -> OwnFields:
    """The job's fields that are not in a message's value."""
    found = {}
    for name in _columns(job):
        if name.lower().startswith(_HEADER):
            found[name] = _header(name[len(_HEADER) :])
        elif name.lower() in _OWN_FIELDS:
            found[name] = _OWN_FIELDS[name.lower()]
        elif name.lower().startswith(_PREFIX):
            raise IngestError(
                f"a message has no field {show(name)}. Its own are {', '.join(_OWN_FIELDS)} and "
                f"{_HEADER}NAME; for a key in its JSON, put a dot first"
            )
    return found


@dataclass
class _Tally(Tally):
    """Reports a row by its partition and offset, where the reader has its place in the parcel."""

    parcel: Parcel = field(default_factory=Parcel)

    def skip(self, problems: list[Problem], targets: int = 1) -> None:
        partitions, offsets = self.parcel.partitions, self.parcel.offsets

        def partition_of(problem: Problem) -> int:
            return int(partitions[problem.line])

        for partition, group in groupby(sorted(problems, key=partition_of), partition_of):
            where = f", in partition {partition}"
            placed = [p._replace(line=int(offsets[p.line]), reason=p.reason + where) for p in group]
            super().skip(placed, targets)


class Decoder:
    """Its layout comes from the first messages. Raises `IngestError` if they show none."""

    def __init__(self, session: Session, name: str, first: Parcel, *, proven: bool) -> None:
        """Unless the job is `proven` by earlier runs, its first rows must suit it."""
        self._session, job = session, session.job
        self._job, self._own, self._columns = job, own_fields(job), _columns(job)
        self._inner = [each for each in self._columns if each not in {*self._own, WHOLE_LINE}]
        self._charset = encoding.BINARY if job.encoding == encoding.BINARY else "utf-8"
        layout = Layout(name, "utf-8", Lines(1), 0, time_format=job.time_format)
        if self._inner:
            inner, found = self._inner_job(), self._values(first)
            try:
                layout = _layout_of(name, found[:_SAMPLE], inner, survey_only=proven)
            except IngestError:
                if not proven:
                    raise
                layout = _layout_of(name, found[-_NEWEST:], inner, survey_only=True)
            self._inner = inner.fields
        self._layout = replace(layout, encoding=self._charset, unit="offset")
        if job.time not in self._inner:
            self._layout.time_format = job.time_format

    def work(self, parcel: Parcel) -> Work:
        """A row's line is its place in the parcel."""
        return self._session.prepare(self._layout, [self._rows(parcel)], _Tally(parcel=parcel))

    def times(self, parcel: Parcel) -> NDArray[np.float64]:
        """The time of each message, or 0 if it has none."""
        job, rows, found = self._job, self._rows(parcel), np.zeros(len(parcel))
        column = rows.columns[job.fields.index(job.time or "")]
        seconds = dict.fromkeys(column, 0.0)
        for text in seconds:
            with suppress(ValueError):
                seconds[text] = times.unix_time(text.strip(), self._layout.time_format)
        found[rows.lines] = list(map(seconds.__getitem__, column))
        return found

    def _inner_job(self) -> Job:
        """A job that wants only the fields in the value, and reads them in the same way."""
        job, inner = self._job, set(self._inner)
        targets = [Target("bloom", name.encode(errors="replace"), (name,)) for name in self._inner]
        targets += [
            Target(each.family, each.key, each.fields, each.test, bits=each.bits)
            for each in job.targets
            if inner.issuperset(each.fields)
        ]
        return replace(
            job,
            targets=tuple(targets),
            time=job.time if job.time in inner else None,
            where=tuple(each for each in job.where if each.field in inner),
            header=False,
            encoding=self._charset,
            strict=False,
        )

    def _values(self, parcel: Parcel) -> list[bytes]:
        found = parcel.values
        if (charset := self._job.encoding) not in (None, "utf-8", encoding.BINARY):
            assert charset is not None
            texts = (value.decode(charset, encoding.MARK_ERRORS) for value in found)
            found = [text.encode(errors="surrogateescape") for text in texts]
        return found

    def _rows(self, parcel: Parcel) -> Rows:
        found = self._values(parcel)
        rows = Rows(np.arange(len(found), dtype=np.int64), [], [])
        data = b"" if parcel.single_lines and found is parcel.values else b"".join(found)
        if len(data) > MAX_LINE and max(map(len, found)) > MAX_LINE:
            fit = np.array([len(value) <= MAX_LINE for value in found])
            reason = "the message is longer than 1 MiB"
            problems = [Problem(at, reason, found[at][:100]) for at in rows.lines[~fit].tolist()]
            rows = Rows(rows.lines[fit], [], problems)
        broken = b"\n" in data or b"\r" in data
        if broken:
            found = [value.rstrip(b"\r\n") for value in found]
        if self._inner:
            rows = self._parse(found, rows, broken=broken)
        columns = dict(zip([WHOLE_LINE, *self._own], [found, *parcel.columns[1:]], strict=True))
        if len(rows.lines) < len(found):
            kept = rows.lines.tolist()
            columns = {name: [column[at] for at in kept] for name, column in columns.items()}
        columns |= zip(self._inner, rows.columns, strict=True)
        gaps = {self._columns.index(self._inner[at]): each for at, each in rows.gaps.items()}
        return self._joined(rows._replace(columns=[columns[c] for c in self._columns], gaps=gaps))

    def _joined(self, rows: Rows) -> Rows:
        job = self._job
        if self._columns == job.fields:
            return rows
        indexes = [list(map(self._columns.index, _parts(name))) for name in job.fields]
        time = job.fields.index(job.time) if job.time else None
        return next(joined.Joined(Parsed([rows]), indexes, time, job.verbatim).rows([]))

    def _parse(self, found: list[bytes], fit: Rows, *, broken: bool) -> Rows:
        """All at once where each message makes one line and one row; otherwise one by one."""
        parser = self._layout.format
        if broken and not isinstance(self._layout.parser, Table):
            found, broken = list(map(_one_line, found)), False
        if not (broken or fit.problems):
            parts = list(parser.rows([Block(0, len(found), b"\n".join(found) + b"\n")]))
            if len(parts) == 1 and len(parts[0].lines) + len(parts[0].problems) == len(found):
                return parts[0]
        numbers, problems, gaps = list[int](), list(fit.problems), Gaps()
        columns: list[list[bytes]] = [[] for _ in self._inner]
        for at in fit.lines.tolist():
            parts = list(parser.rows([Block(at, found[at].count(b"\n") + 1, found[at] + b"\n")]))
            good = [part for part in parts if len(part.lines)]
            faults = [problem for part in parts for problem in part.problems]
            if faults or sum(len(part.lines) for part in good) != 1:
                reason = "the message holds several rows" if good else "the message is empty"
                problems.append(Problem(at, faults[0].reason if faults else reason, found[at]))
                continue
            for index, reasons in good[0].gaps.items():
                gaps.setdefault(index, {}).update({len(numbers): why for why in reasons.values()})
            numbers.append(at)
            for column, cells in zip(columns, good[0].columns, strict=True):
                column += cells
        return Rows(np.array(numbers, np.int64), columns, problems, gaps=gaps)


def _layout_of(name: str, values: list[bytes], job: Job, *, survey_only: bool) -> Layout:
    lines = [line + b"\n" for line in map(_one_line, values) if line.strip()]
    if not lines:
        raise IngestError(f"{name} has only empty messages")
    # A lone array would pass for a JSON document.
    sample = Sample(name, b"".join(lines * 2 if len(lines) == 1 else lines)[:CHUNK])
    layout = survey(sample, job)[0] if survey_only else examine(sample, job)
    if layout.unpack:
        raise IngestError(f"a message is one row, and those of {name} hold arrays of rows")
    return layout


def _one_line(value: bytes) -> bytes:
    return value.replace(b"\r", b" ").replace(b"\n", b" ").rstrip(b" ")
