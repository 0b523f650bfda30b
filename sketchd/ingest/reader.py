"""Columns to one batch for each target. A bad value costs a row only the targets that use it."""

import operator
import re
import string
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketchd._text import show
from sketchd.commands.family import Takes
from sketchd.ingest import encoding, values
from sketchd.ingest.layout import Job, Layout, after, survey
from sketchd.ingest.records import Rows
from sketchd.ingest.source import Block, Start
from sketchd.ingest.tally import ALL, IngestError, Problem, Tally
from sketchd.ingest.targets import Target, Test

_EMPTY = "is empty"
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_COUNT_BITS = 63


class Batch(NamedTuple):
    lines: NDArray[np.int64]
    columns: list[list[Any]]  # one for each of the target's fields
    times: list[float] | None

    def before(self, line: int) -> "Batch":
        end = int(np.searchsorted(self.lines, line))
        columns = [column[:end] for column in self.columns]
        return Batch(self.lines[:end], columns, self.times and self.times[:end])


class _Column(NamedTuple):
    values: list[Any]
    faults: dict[int, ValueError]  # by row; such a row keeps its text as its value


def _convert(column: _Column, convert: Callable[[bytes], Any]) -> _Column:
    """Converts each distinct value once."""
    results, errors = {}, {}
    for value in set(column.values):
        try:
            results[value] = convert(value)
        except ValueError as error:
            results[value], errors[value] = value, error
    faults = {}
    if errors:
        faults = {row: errors[value] for row, value in enumerate(column.values) if value in errors}
    return _Column(list(map(results.__getitem__, column.values)), faults | column.faults)


def _filled(column: _Column) -> _Column:
    if all(column.values):
        return column
    empty = ValueError(_EMPTY)
    faults = {row: empty for row, value in enumerate(column.values) if not value}
    return _Column(column.values, faults | column.faults)


def _untidy(data: bytes) -> bool:
    """Is there more to do than trim spaces? Fixed-width exports pad with NULs."""
    if b"\0" in data or data.isascii():
        return b"\0" in data
    text = data.decode(errors="surrogateescape")
    return "\xa0" in text or not unicodedata.is_normalized("NFC", text)


def _tidy(value: bytes) -> bytes:
    text = unicodedata.normalize("NFC", value.decode(errors="surrogateescape"))
    return (
        text.replace("\xa0", " ").strip(string.whitespace + "\0").encode(errors="surrogateescape")
    )


def _passes(test: Test, mark: str | None, value: bytes) -> int:
    if test.operator in _ORDERS:
        if not value:
            raise ValueError(_EMPTY)
        return int(_ORDERS[test.operator](values.number(value, mark), float(test.operand)))
    text = value.decode(errors="surrogateescape")
    if test.operator.endswith("~"):
        found = re.search(test.operand, text) is not None
    elif not (found := text == test.operand):
        with suppress(ValueError):  # 404.0 is 404, but long identifiers are not rounded
            found = abs(number := float(test.operand)) < 2**53 and number == values.number(
                value, mark
            )
    return int(found != test.operator.startswith("!"))


class Reader:
    """Reads one file, or one range of it, and keeps the tally of all but the rows taken."""

    def __init__(self, job: Job, layout: Layout) -> None:
        self._job, self._layout = job, layout
        self.tally = Tally()
        self.stopped_by: Problem | None = None
        self.ends_open = False

    def batches(self, blocks: Iterable[Block], *, from_top: bool = True) -> Iterator[list[Batch]]:
        """Ends early, just before a row that stops the run."""
        stream = after(self._layout.skip if from_top else 0, self._counted(blocks))
        for rows in self._layout.format.rows(stream):
            self.ends_open = rows.ends_open
            batches, problems = self._split(rows)
            stops = [problem for problem in problems if problem.ambiguous or self._job.strict]
            if stops:
                self.stopped_by = stop = min(stops)
                problems = [problem for problem in problems if problem.line < stop.line]
                batches = [batch.before(stop.line) for batch in batches]
                self.tally.rows += int(np.searchsorted(rows.lines, stop.line))
            else:
                self.tally.rows += len(rows.lines)
            self.tally.rows += sum(problem.target == ALL for problem in problems)
            self.tally.skip(problems)
            yield batches
            if stops:
                return

    def _counted(self, blocks: Iterable[Block]) -> Iterator[Block]:
        for block in blocks:
            self.tally.lines += block.lines
            yield block

    def _split(self, rows: Rows) -> tuple[list[Batch], list[Problem]]:
        job, problems, batches = self._job, list(rows.problems), []
        for at, (line, _, text, *_) in enumerate(problems if self._layout.candidates else ()):
            if not encoding.is_utf8(text):  # half of a character may look like a quote or delimiter
                doubt = encoding.doubt(text, self._layout.candidates)
                problems[at] = Problem(line, f"the line {doubt}", b"", ambiguous=True)
        texts = dict(zip(job.fields, map(self._text, rows.columns), strict=True))
        times = None
        if job.time:
            convert = partial(values.unix_time, pattern=job.time_format)
            times = _convert(_filled(texts[job.time]), convert)
        for index, target in enumerate(job.targets):
            names, columns = list(target.fields), self._columns(target, texts)
            if job.time and times and target.timed:
                names.append(job.time)
                columns.append(times)
            bad: dict[int, Problem] = {}
            for name, column in zip(names, columns, strict=True):
                subject = f"field {show(name)}" if name else "the line"
                for row, error in column.faults.items():
                    if row not in bad:
                        line, text = int(rows.lines[row]), texts[name].values[row]
                        ambiguous = isinstance(error, values.AmbiguousError)
                        bad[row] = Problem(line, f"{subject} {error}", text, index, ambiguous)
            lines, kept = rows.lines, [column.values for column in columns]
            if bad:
                problems += sorted(bad.values())
                good = np.ones(len(lines), bool)
                good[list(bad)] = False
                lines, kept = lines[good], [list(compress(each, good.tolist())) for each in kept]
            fields = len(target.fields)
            batches.append(Batch(lines, kept[:fields], kept[fields] if kept[fields:] else None))
        return batches, problems

    def _text(self, column: list[bytes]) -> _Column:
        """In UTF-8, trimmed, and with accents composed."""
        joined, result = b"\n".join(column), _Column(column, {})
        if self._layout.encoding != encoding.BINARY and not encoding.is_utf8(joined):
            result = _convert(result, self._repair)
            self.tally.repaired += sum(map(operator.ne, column, result.values))
            joined = b"\n".join(result.values)
        if self._job.verbatim:
            return result
        if self._layout.encoding != encoding.BINARY and _untidy(joined):
            return _convert(result, _tidy)
        return result._replace(values=list(map(bytes.strip, result.values)))

    def _repair(self, value: bytes) -> bytes:
        layout = self._layout
        if encoding.is_utf8(value):
            return value
        if layout.candidates:
            raise values.AmbiguousError(encoding.doubt(value, layout.candidates))
        open_question = self._job.encoding is None and layout.encoding == "utf-8"
        if open_question and (text := encoding.western(value)):
            return text
        raise ValueError(f"is not {layout.encoding.upper()} (--encoding names another encoding)")

    def _columns(self, target: Target, texts: dict[str, _Column]) -> list[_Column]:
        first, last = texts[target.fields[0]], texts[target.fields[-1]]
        mark = self._layout.decimals.get(target.fields[-1])
        if target.test:
            return [_convert(first, partial(_passes, target.test, mark))]
        if target.takes is Takes.NUMBER:
            if numbers := values.plain_numbers(first.values, mark):
                return [_Column(numbers, {})]
            return [_convert(_filled(first), partial(values.number, mark=mark))]
        if target.takes is Takes.BIT or target.counted:
            bits = _COUNT_BITS if target.counted else target.bits
            whole = _convert(_filled(last), partial(values.whole_number, mark=mark, bits=bits))
            return [_filled(first), whole] if target.counted else [whole]
        return [_filled(first), last] if len(target.fields) == 2 else [_filled(first)]


def examine(source: Start, job: Job) -> Layout:
    """The file's layout, once a trial on its first rows has shown that the job makes sense."""
    layout, sample = survey(source, job)
    trial = Reader(job, layout)
    for batches in trial.batches(sample):
        trial.tally.taken.update({at: len(batch.lines) for at, batch in enumerate(batches)})
    if trial.stopped_by and trial.stopped_by.ambiguous:
        raise IngestError(trial.stopped_by.message(layout.name))
    for problem in trial.tally.examples if not trial.stopped_by else ():
        useless = problem.target != ALL and not trial.tally.taken[problem.target]
        if useless and not problem.reason.endswith(_EMPTY):
            label = job.targets[problem.target].label
            raise IngestError(
                f"{problem.message(layout.name)}. None of the first rows suits {label}"
            )
    return layout
