"""Kafka's messages to rows. A message is one row, whatever it holds and whatever comes next."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np
from confluent_kafka import Message
from numpy.typing import NDArray

from sketchd._text import show
from sketchd.ingest import encoding, values
from sketchd.ingest.layout import Job, Layout, survey
from sketchd.ingest.live.parcels import Parcel
from sketchd.ingest.live.parsing import Sample, Work, prepare
from sketchd.ingest.reader import examine
from sketchd.ingest.records import Lines, Rows
from sketchd.ingest.source import CHUNK, MAX_LINE, Block
from sketchd.ingest.table import Table
from sketchd.ingest.tally import IngestError, Problem, Tally
from sketchd.ingest.targets import WHOLE_LINE, Target

_PREFIX, _HEADER = "kafka.", "kafka.header."


def _time(message: Message) -> bytes:
    kind, milliseconds = message.timestamp()
    return b"%d.%03d" % divmod(milliseconds, 1000) if kind and milliseconds >= 0 else b""


def _header(name: str) -> Callable[[Message], bytes]:
    def read(message: Message) -> bytes:
        value = dict(message.headers() or ()).get(name)  # the last, if the name is repeated
        return value if isinstance(value, bytes) else b""

    return read


_OWN_FIELDS: dict[str, Callable[[Message], bytes]] = {
    "kafka.key": lambda message: message.key() or b"",
    "kafka.time": _time,
    "kafka.partition": lambda message: str(message.partition()).encode(),
    "kafka.offset": lambda message: str(message.offset()).encode(),
}


def own_fields(job: Job) -> dict[str, Callable[[Message], bytes]]:
    """The job's fields that are not in a message's value."""
    found = {}
    for name in job.fields:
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

    parcel: Parcel = field(default_factory=lambda: Parcel.of([]))

    def skip(self, problems: list[Problem]) -> None:
        partitions, offsets = self.parcel.partitions, self.parcel.offsets

        def partition_of(problem: Problem) -> int:
            return int(partitions[problem.line])

        for partition, group in groupby(sorted(problems, key=partition_of), partition_of):
            where = f", in partition {partition}"
            super().skip(
                [p._replace(line=int(offsets[p.line]), reason=p.reason + where) for p in group]
            )


class Decoder:
    """Its layout comes from the first messages. Raises `IngestError` if they show none."""

    def __init__(self, job: Job, name: str, first: Parcel, *, proven: bool) -> None:
        self._job, self._own = job, own_fields(job)
        self._inner = [each for each in job.fields if each not in {*self._own, WHOLE_LINE}]
        self._layout = Layout(name, "utf-8", Lines(1), 0)
        if self._inner:
            sample = b"".join(_one_line(each) + b"\n" for each in self._values(first)[:2000])
            if not sample.strip():
                raise IngestError(f"{name} has only empty messages")
            start, inner = Sample(name, sample[:CHUNK]), self._inner_job()
            self._layout = survey(start, inner)[0] if proven else examine(start, inner)
            self._inner = inner.fields
        charset = encoding.BINARY if job.encoding == encoding.BINARY else "utf-8"
        self._layout = replace(self._layout, encoding=charset, unit="offset")

    def work(self, parcel: Parcel) -> Work:
        """A row's line is its place in the parcel."""
        return prepare(self._job, self._layout, [self._rows(parcel)], _Tally(parcel=parcel))

    def times(self, parcel: Parcel) -> NDArray[np.float64]:
        """The time of each message, or 0 if it has none."""
        job, rows, times = self._job, self._rows(parcel), np.zeros(len(parcel))
        column = rows.columns[job.fields.index(job.time or "")]
        seconds = dict.fromkeys(column, 0.0)
        for text in seconds:
            with suppress(ValueError):
                seconds[text] = values.unix_time(text.strip(), job.time_format)
        times[rows.lines] = list(map(seconds.__getitem__, column))
        return times

    def _inner_job(self) -> Job:
        """A job that wants only the fields in the value, and its numbers in the same way."""
        job = self._job
        targets = [Target("bloom", name.encode(errors="replace"), (name,)) for name in self._inner]
        targets += [
            Target(each.family, each.key, each.fields, each.test, bits=each.bits)
            for each in job.targets
            if {*each.fields} <= {*self._inner}
        ]
        charset = encoding.BINARY if job.encoding == encoding.BINARY else "utf-8"
        return Job(
            tuple(targets),
            format=job.format,
            delimiter=job.delimiter,
            header=False,
            encoding=charset,
            decimal=job.decimal,
        )

    def _values(self, parcel: Parcel) -> list[bytes]:
        found: list[bytes] = list(map(Message.value, parcel.messages))  # type: ignore[arg-type]
        if not all(found):
            found = [value or b"" for value in found]
        if (charset := self._job.encoding) not in (None, "utf-8", encoding.BINARY):
            assert charset is not None
            texts = (value.decode(charset, encoding.MARK_ERRORS) for value in found)
            found = [text.encode(errors="surrogateescape") for text in texts]
        return found

    def _rows(self, parcel: Parcel) -> Rows:
        found = self._values(parcel)
        rows, data = Rows(np.arange(len(found), dtype=np.int64), [], []), b"".join(found)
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
        messages, whole = parcel.messages, len(rows.lines) == len(found)
        if not whole:
            kept = rows.lines.tolist()
            messages, found = [messages[at] for at in kept], [found[at] for at in kept]
        columns = dict(zip(self._inner, rows.columns, strict=True)) | {WHOLE_LINE: found}
        columns |= {name: list(map(read, messages)) for name, read in self._own.items()}
        return rows._replace(columns=[columns[name] for name in self._job.fields])

    def _parse(self, found: list[bytes], fit: Rows, *, broken: bool) -> Rows:
        """All at once where each message makes one line and one row; otherwise one by one."""
        parser = self._layout.format
        if broken and not isinstance(parser, Table):
            found, broken = list(map(_one_line, found)), False
        if not (broken or fit.problems):
            parts = list(parser.rows([Block(0, len(found), b"\n".join(found) + b"\n")]))
            if len(parts) == 1 and len(parts[0].lines) + len(parts[0].problems) == len(found):
                return parts[0]
        numbers, problems = [], list(fit.problems)
        columns: list[list[bytes]] = [[] for _ in self._inner]
        for at in fit.lines.tolist():
            parts = list(parser.rows([Block(at, found[at].count(b"\n") + 1, found[at] + b"\n")]))
            good = [part for part in parts if len(part.lines)]
            faults = [problem for part in parts for problem in part.problems]
            if faults or sum(len(part.lines) for part in good) != 1:
                reason = "the message holds several rows" if good else "the message is empty"
                problems.append(Problem(at, faults[0].reason if faults else reason, found[at]))
                continue
            numbers.append(at)
            for column, cells in zip(columns, good[0].columns, strict=True):
                column += cells
        return Rows(np.array(numbers, np.int64), columns, problems)


def _one_line(value: bytes) -> bytes:
    return value.replace(b"\r", b" ").replace(b"\n", b" ").rstrip(b" ")
