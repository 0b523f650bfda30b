"""How to read a file, worked out from its first chunk."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sketchd._text import show
from sketchd.ingest import encoding, fields, records, values
from sketchd.ingest.header import find_table
from sketchd.ingest.source import CHUNK, Block, Start, blocks
from sketchd.ingest.table import Table, text_lines
from sketchd.ingest.tally import IngestError
from sketchd.ingest.targets import WHOLE_LINE, Target

FORMATS = ("lines", "csv", "tsv", "jsonl", "log")
_LOG_ALIASES = {"ip": "host", "referrer": "referer", "useragent": "agent"}
_LINE = "line"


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

    @property
    def fields(self) -> list[str]:
        wanted = [name for target in self.targets for name in target.fields]
        return list(dict.fromkeys([*wanted, *([self.time] if self.time else [])]))


@dataclass
class Layout:
    name: str
    encoding: str
    format: records.Format
    skip: int  # lines before the data
    guessed: bool = False  # the encoding is a code page that the text suggests
    candidates: list[str] = field(default_factory=list)  # code pages, where it suggests several
    decimals: dict[str, str | None] = field(default_factory=dict)  # the mark of each field
    divisible: bool = False  # a row starts after every LF, as far as the first chunk shows
    unit: str = "line"  # what the numbers of its rows count
    notes: list[str] = field(default_factory=list)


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
    _choose_encoding(layout, head, job)
    sample = list(blocks([head], layout.encoding))
    if len(head) >= CHUNK and len(sample) > 1 and sample[-1].lines == 1:
        sample.pop()  # the chunk may end in the middle of this line
    data = b"".join(block.data for block in after(job.skip, sample))
    lines = text_lines(data)
    if data.count(0) > len(data) // 1000 + 1 and job.encoding is None:
        raise IngestError(f"{source.name} is not text. If it is, name its --encoding")
    if any(map(str.strip, lines)):
        _choose_format(layout, [""] * job.skip + lines, job)
    elif len(head) >= CHUNK and (job.fields != [WHOLE_LINE] or job.header):
        raise IngestError(f"{source.name} has no rows in its first {CHUNK // 1024} KiB")
    rows = list(layout.format.rows(after(layout.skip, sample)))
    for name in {target.number_field for target in job.targets} - {None}:
        assert name is not None
        column = [value for part in rows for value in part.columns[job.fields.index(name)]]
        layout.decimals[name] = job.decimal or _decimal_mark(layout, column)
    if job.time and not job.time_format:
        column = [value for part in rows for value in part.columns[job.fields.index(job.time)]]
        if values.like_excel_days(column):
            raise IngestError(
                f"{source.name}: times such as {show(column[0])} may be seconds, or a "
                "spreadsheet's days; give --time-format unix or --time-format excel"
            )
    layout.divisible = (
        not source.compressed
        and head.count(b"\n") > layout.skip  # only the first piece skips lines
        and not layout.encoding.startswith(("utf-16", "utf-32", "utf-7", "iso2022", "hz"))
        and not any(b"\n" in b"".join(column) for part in rows for column in part.columns)
    )
    return layout, sample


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


def _choose_format(layout: Layout, lines: list[str], job: Job) -> None:
    wanted, where = job.fields, layout.name
    filled = [line.strip() for line in lines if line.strip()]
    kind = job.format or ("csv" if job.delimiter else _guess_format(where, filled[:200], wanted))
    if kind == "lines":
        for name in wanted:
            if name != WHOLE_LINE:
                fields.locate(name, [_LINE], f"{where}, read as plain lines,")
        if job.header:
            layout.skip = next(at for at, line in enumerate(lines, 1) if line.strip())
    elif kind == "log":
        fields.refuse_whole_line(wanted, where, records.LOG_FIELDS)
        names = [_LOG_ALIASES.get(fields.loose(name), name) for name in wanted]
        layout.format = records.AccessLog(
            [records.LOG_FIELDS[fields.locate(name, records.LOG_FIELDS, where)] for name in names]
        )
    elif kind == "jsonl":
        layout.format = _json_lines(filled, wanted, where)
    else:
        delimiter = job.delimiter or ("\t" if job.format == "tsv" else None)
        layout.format, skip = find_table(lines, wanted, where, delimiter, job.header)
        layout.skip = max(job.skip, skip)


def _guess_format(name: str, lines: list[str], wanted: list[str]) -> str:
    suffixes = {suffix.lower() for suffix in Path(name).suffixes[-2:]}
    if wanted == [WHOLE_LINE]:
        return "csv" if suffixes & {".csv", ".tsv"} else "lines"
    if {field.lower() for field in wanted} <= {WHOLE_LINE, _LINE} and not any(
        re.search(r'(?i)(^|[,;|\t])\s*"?line"?\s*($|[,;|\t:])|^\{"line"', line)
        for line in lines[:5]
    ):
        return "lines"
    most = (len(lines) + 1) // 2
    if sum(isinstance(_json(line), dict | list) for line in lines) >= most:
        return "jsonl"
    log_line = re.compile(records.LOG_LINE)
    if sum(bool(log_line.match(line.encode(errors="replace"))) for line in lines) >= most:
        return "log"
    if suffixes & {".jsonl", ".ndjson", ".json"} or lines[0] in ("[", "{"):
        return "jsonl"
    return "csv"


def _json(line: str) -> Any:
    try:
        return records.decode_json(line)
    except (ValueError, RecursionError):
        return None


def _paths(value: Any, prefix: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    if isinstance(value, dict) and len(prefix) < 8:
        for key, member in value.items():
            yield from _paths(member, (*prefix, key))
    elif isinstance(value, list):
        for at, member in enumerate(value[: 3 if prefix else 999], 1):
            yield from _paths(member, (*prefix, str(at))) if len(prefix) < 8 else ()
    elif prefix:
        yield prefix


def _json_lines(lines: list[str], wanted: list[str], where: str) -> records.JsonLines:
    parsed = [_json(line) for line in lines]
    paths = list(dict.fromkeys(path for record in parsed for path in _paths(record)))
    if not paths or lines[0] in ("[", "{") or re.match(r"\[\s*\{", lines[0]):
        raise IngestError(
            f"{where} does not hold one JSON object a line: it starts {show(lines[0])}. "
            "jq -c '.[]' turns an array into such lines"
        )
    # Spellings that differ only in case are one field, unless a record has both.
    twins = any(
        len(keys := list(_paths(record))) > len({".".join(key).casefold() for key in keys})
        for record in parsed[:100]
    )
    if not twins:
        paths = list({".".join(path).casefold(): path for path in paths}.values())
    names = [".".join(path) for path in paths]
    fields.refuse_whole_line(wanted, where, names)
    return records.JsonLines(
        [
            tuple(name[1:].split("."))
            if name[0] == "."
            else paths[fields.locate(name, names, where)]
            for name in wanted
        ]
    )


def _decimal_mark(layout: Layout, column: list[bytes]) -> str | None:
    marks = values.decimal_marks(column)
    if len(marks) == 1:
        return marks.pop()
    semicolons = isinstance(layout.format, Table) and layout.format.delimiter == ";"
    return values.EITHER if marks or semicolons else None
