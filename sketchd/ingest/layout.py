"""How to read a file, worked out from its first chunk."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path

from sketchd._text import show
from sketchd.ingest import (
    encoding,
    fields,
    joined,
    json_array,
    json_lines,
    parquet,
    records,
    times,
    values,
)
from sketchd.ingest.header import find_table
from sketchd.ingest.logs import access, aws, declared, format_string, logfmt
from sketchd.ingest.source import CHUNK, PARQUET, Block, Source, Start, blocks
from sketchd.ingest.table import text_lines
from sketchd.ingest.tally import IngestError
from sketchd.ingest.targets import WHOLE_LINE, Condition, Target

FORMATS = ("lines", "csv", "tsv", "jsonl", "log", "logfmt")
_LINE = "line"
_SAMPLE = 1000  # lines that show the shape of a log
_REQUEST = re.compile(rb"\b(?:GET|POST|HEAD)\b|HTTP/\d")


@dataclass(frozen=True)
class Job:
    """What the user asked for. None leaves a choice to the file."""

    targets: tuple[Target, ...]
    time: str | None = None
    time_format: str | None = None
    format: str | None = None
    delimiter: str | None = None
    header: bool | None = None
    skip: int = 0
    encoding: str | None = None
    decimal: str | None = None
    verbatim: bool = False
    strict: bool = False
    where: tuple[Condition, ...] = ()
    log_format: str | None = None
    escapes: bool | None = None

    @property
    def fields(self) -> list[str]:
        wanted = [name for target in self.targets for name in target.fields]
        others = [self.time, *(t.by for t in self.targets), *(c.field for c in self.where)]
        return list(dict.fromkeys([*wanted, *filter(None, others)]))


@dataclass
class Layout:
    name: str
    encoding: str
    format: records.Format
    skip: int  # lines before the data
    guessed: bool = False  # the encoding is a code page that the text suggests
    candidates: list[str] = field(default_factory=list)  # code pages, where it suggests several
    decimals: dict[str, str | None] = field(default_factory=dict)  # the mark of each field
    decimal: str | None = None  # the mark of a field whose values show none
    divisible: bool = False  # a row starts after every LF, as far as the first chunk shows
    unit: str = "line"  # what the numbers of its rows count
    notes: list[str] = field(default_factory=list)
    time_format: str | None = None
    start: float | None = None  # the time of its first rows
    unpack: Callable[[Source, str], Iterator[Block]] | None = None  # where rows are not lines

    @property
    def parser(self) -> records.Format:
        """The file's own format, before any fields are joined."""
        return self.format.inner if isinstance(self.format, joined.Joined) else self.format

    def blocks(self, source: Source) -> Iterator[Block]:
        if self.unpack:
            return self.unpack(source, self.encoding)
        return blocks(source.chunks(), self.encoding)


def after(lines: int, stream: Iterable[Block]) -> Iterator[Block]:
    """The blocks without the file's first lines."""
    for block in stream:
        drop = lines - block.first + 1
        if drop <= 0:
            yield block
        elif drop < block.lines:
            yield Block(lines + 1, block.lines - drop, block.data.split(b"\n", drop)[-1])


def survey(source: Start, job: Job) -> tuple[Layout, list[Block]]:
    """The file's layout, and its first blocks as a sample."""
    head = source.head()
    layout = Layout(source.name, "utf-8", records.Lines(len(job.fields)), job.skip)
    if isinstance(source, Source) and source.kind:
        sample = _survey_parquet(layout, source, job)
    else:
        sample = _survey_text(layout, head, job)
    rows = list(layout.format.rows(after(layout.skip, sample)))

    def column(name: str) -> list[bytes]:
        return [value for part in rows for value in part.columns[job.fields.index(name)]]

    numeric = {target.number_field for target in job.targets} | {c.field for c in job.where}
    for name in numeric - {None}:
        assert name is not None
        marks = values.decimal_marks(column(name))
        shown = marks.pop() if len(marks) == 1 else values.EITHER if marks else layout.decimal
        layout.decimals[name] = job.decimal or shown
    if job.time:
        try:
            layout.time_format = job.time_format or times.infer_pattern(column(job.time))
        except values.AmbiguousError as error:
            raise IngestError(f"{source.name}: {error}") from None
    layout.divisible &= (
        not source.compressed
        and not (isinstance(source, Source) and source.hole)
        and head.count(b"\n") > layout.skip  # only the first piece skips lines
        and not layout.encoding.startswith(("utf-16", "utf-32", "utf-7", "iso2022", "hz"))
        and not any(b"\n" in b"".join(column) for part in rows for column in part.columns)
    )
    return layout, sample


def _survey_parquet(layout: Layout, source: Source, job: Job) -> list[Block]:
    if source.kind != PARQUET:
        raise IngestError(f"{source.name} is a {source.kind} archive; unpack it first")

    def find(wanted: list[str]) -> records.Format:
        found = parquet.find(source, wanted)
        layout.unpack = found.unpack
        return found

    layout.unit, layout.skip = "row", 0
    layout.format = _with_joins(find, job, None)
    return list(islice(layout.blocks(source), 1))


def _survey_text(layout: Layout, head: bytes, job: Job) -> list[Block]:
    _choose_encoding(layout, head, job)
    sample = list(blocks([head], layout.encoding))
    if len(head) >= CHUNK and len(sample) > 1 and sample[-1].lines == 1:
        sample.pop()  # the chunk may end in the middle of this line
    data = b"".join(block.data for block in after(job.skip, sample))
    if data.count(0) > len(data) // 1000 + 1 and job.encoding is None:
        raise IngestError(f"{layout.name} is not text. If it is, name its --encoding")
    text, whole = data.decode(errors="surrogateescape"), job.fields == [WHOLE_LINE]
    free = job.format in (None, "jsonl") and not (job.skip or job.delimiter or job.log_format)
    if free and json_array.is_one(text, whole_lines=whole):
        return _survey_array(layout, head, job)
    layout.divisible = True
    if text.strip():
        lines = [""] * job.skip + text_lines(data)
        layout.format = _with_joins(partial(_choose_format, layout, lines, job), job, text)
    elif len(head) >= CHUNK and (not whole or job.header):
        raise IngestError(f"{layout.name} has no rows in its first {CHUNK // 1024} KiB")
    return sample


def _survey_array(layout: Layout, head: bytes, job: Job) -> list[Block]:
    layout.unit, layout.unpack, sample = "element", json_array.unpack, []
    try:
        for block in json_array.blocks([head], layout.encoding, layout.name):
            sample.append(block)
    except IngestError:  # the chunk may end in the middle of an element
        if not sample:
            raise
    if sample:
        data = b"".join(block.data for block in sample)
        find = partial(json_lines.find, text_lines(data), where=layout.name)
        layout.format = _with_joins(find, job, data.decode(errors="replace"))
    return sample


def _with_joins(
    find: Callable[[list[str]], records.Format], job: Job, text: str | None
) -> records.Format:
    """`a+b` is two fields, unless the file has one of that name. `text` is where to look."""
    parts = [joined.parts(name) for name in job.fields]
    time = job.fields.index(job.time) if job.time else None
    if time is not None and text and fields.loose(job.fields[time]) in ("date", "time"):
        names = {name.lower() for name in declared.declared_names(text.split("\n"))}
        parts[time] = ["date", "time"] if {"date", "time"} <= names else parts[time]
    for at, name in enumerate(job.fields):
        if "+" in name and (text is None or fields.loose(name) in fields.loose(text)):
            with suppress(IngestError):
                find([name])
                parts[at] = [name]
    if all(len(each) == 1 for each in parts):
        return find(job.fields)
    wanted = list(dict.fromkeys(name for each in parts for name in each))
    indexes = [list(map(wanted.index, each)) for each in parts]
    return joined.Joined(find(wanted), indexes, time, job.verbatim)


def _choose_encoding(layout: Layout, head: bytes, job: Job) -> None:
    marked = encoding.marked(head)
    if job.encoding in ("utf-16", "utf-32"):  # which leaves the byte order open
        fits = marked and marked.startswith(job.encoding)
        layout.encoding = marked if marked and fits else f"{job.encoding}-le"
    elif known := job.encoding or marked:
        layout.encoding = known
    elif legacy := encoding.legacy_lines(head[: head.rfind(b"\n")] if len(head) >= CHUNK else head):
        found, candidates = encoding.code_page(legacy)
        if found is None:
            layout.candidates = candidates
        else:
            layout.encoding, layout.guessed = found, True
            layout.notes.append(f"is not UTF-8, and was read as {found}; --encoding overrides that")


def _choose_format(layout: Layout, lines: list[str], job: Job, wanted: list[str]) -> records.Format:
    where, filled = layout.name, list(filter(None, map(str.strip, lines)))
    sample = [line.encode(errors="surrogateescape") for line in filled[:_SAMPLE]]
    if job.log_format:
        return _by_format_string(layout, job.log_format, sample, wanted)
    kind = job.format or ("csv" if job.delimiter else _by_wanted(where, filled, wanted))
    if kind == "lines":
        for name in wanted:
            if name != WHOLE_LINE:
                fields.locate(name, [_LINE], f"{where}, read as plain lines,")
        if job.header:
            layout.skip = next(at for at, line in enumerate(lines, 1) if line.strip())
        return records.Lines(len(wanted))
    if job.header is not False and declared.declared_names(lines):
        layout.divisible = False  # a piece would not know the last #Fields line before it
        return declared.find(lines, wanted, where, job.delimiter)
    few = sample[:200]
    objects = sum(json_lines.parsed(line) is not None for line in filled[:200])
    if kind == "jsonl" or (kind is None and 2 * objects >= len(few)):
        return json_lines.find(filled, wanted, where)
    if kind in (None, "log"):
        if balancer := aws.recognise(few):
            return balancer.reading(wanted, where)
        if log := access.recognise(sample, certain=kind == "log"):
            return access.with_fields(log, sample, wanted, where)
    if kind is None and _suffixes(where) & {".jsonl", ".ndjson", ".json"}:
        return json_lines.find(filled, wanted, where)
    named = not any(map(fields.is_position, wanted))
    if kind == "logfmt" or (kind is None and named and logfmt.recognise(few)):
        return logfmt.find(filled, wanted, where)
    delimiter = job.delimiter or ("\t" if job.format == "tsv" else None)
    try:
        table, skip = find_table(lines, wanted, where, delimiter, job.header, job.escapes)
    except IngestError as error:
        if kind is None and (".log" in Path(where).name or _REQUEST.search(b"\n".join(few))):
            raise IngestError(f"{error}\n{access.HINT}") from None
        raise
    layout.skip = max(job.skip, skip)
    layout.decimal = values.EITHER if table.delimiter == ";" else None
    return table


def _by_format_string(
    layout: Layout, text: str, sample: list[bytes], wanted: list[str]
) -> records.Format:
    pattern = format_string.compile_format(text)
    if not pattern.share(sample):
        raise IngestError(
            f"none of the first lines of {layout.name} matches --log-format: {show(sample[0])}"
        )
    known = pattern.fields
    if "host" in map(fields.loose, wanted) and known.get("client") not in (None, known.get("host")):
        layout.notes.append("has $host, so host is the site; client is the visitor's address")
    return pattern.reading(list(map(format_string.name_of, wanted)), layout.name)


def _suffixes(name: str) -> set[str]:
    return {suffix.lower() for suffix in Path(name).suffixes[-2:]}


def _by_wanted(name: str, lines: list[str], wanted: list[str]) -> str | None:
    """The format, where the job asks for nothing but whole lines."""
    if wanted == [WHOLE_LINE]:
        return "csv" if _suffixes(name) & {".csv", ".tsv"} else "lines"
    if {field.lower() for field in wanted} <= {WHOLE_LINE, _LINE} and not any(
        re.search(r'(?i)(^|[,;|\t])\s*"?line"?\s*($|[,;|\t:])|^\{"line"', line)
        for line in lines[:5]
    ):
        return "lines"
    return None
