"""Columns to one batch for each target. A bad value costs a row only the targets that use it."""

import operator
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import compress, islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketchd._text import show
from sketchd.commands.family import Takes
from sketchd.ingest import clocks, encoding, times, values
from sketchd.ingest.layout import Job, Layout, after, survey
from sketchd.ingest.records import Rows
from sketchd.ingest.source import Block, Start
from sketchd.ingest.tally import ABSENT, ALL, EMPTY, IngestError, Problem, Tally
from sketchd.ingest.targets import Target, Test

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_COUNT_BITS = 63
_SPACES = b" \t\n\r\v\f"  # what `bytes.strip` removes
_ONLY_GROUP, _EMPTY_GROUP = b"(all)", b"(empty)"


class Batch(NamedTuple):
    lines: NDArray[np.int64]
    columns: list[list[Any]]  # one for each of the target's fields
    times: list[float] | None
    groups: list[bytes] | None = None  # for a roll-up

    def before(self, line: int) -> "Batch":
        end = int(np.searchsorted(self.lines, line))
        columns = [column[:end] for column in self.columns]
        moments, groups = self.times and self.times[:end], self.groups and self.groups[:end]
        return Batch(self.lines[:end], columns, moments, groups)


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
    empty = ValueError(EMPTY)
    faults = {row: empty for row, value in enumerate(column.values) if not value}
    return _Column(column.values, faults | column.faults)


def _only(column: _Column, keep: NDArray[np.bool_]) -> _Column:
    rows = np.cumsum(keep) - 1
    faults = {int(rows[row]): error for row, error in column.faults.items() if keep[row]}
    return _Column(list(compress(column.values, keep.tolist())), faults)


def _passes(test: Test, mark: str | None, value: bytes) -> int:
    if test.operator in _ORDERS:
        if not value:
            raise ValueError(EMPTY)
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


def _problems(
    used: list[tuple[str, _Column]],
    lines: NDArray[np.int64],
    texts: dict[str, _Column],
    target: int,
) -> dict[int, Problem]:
    """Each row's first fault."""
    bad: dict[int, Problem] = {}
    for name, column in used:
        subject = f"field {show(name)}" if name else "the line"
        for row, error in column.faults.items():
            if row not in bad:
                line, text = int(lines[row]), texts[name].values[row]
                ambiguous = isinstance(error, values.AmbiguousError)
                bad[row] = Problem(line, f"{subject} {error}", text, target, ambiguous)
    return bad


def _raising(error: IngestError) -> Iterator[Rows]:
    yield from ()
    raise error


class Reader:
    """Reads one file, or one range of it, and keeps the tally of all but the rows taken."""

    def __init__(self, job: Job, layout: Layout, shared: clocks.Clocks | None = None) -> None:
        self._job, self._layout = job, layout
        self._clocks = clocks.start(job.targets) if shared is None else shared
        self._unix_time = partial(times.unix_time, pattern=layout.time_format)
        self._stream: Iterator[Rows] = iter(())
        self._peeked: list[Rows] = []
        self._may_wait = False
        self.tally = Tally()
        self.stopped_by: Problem | None = None
        self.ends_open = False

    def batches(
        self, blocks: Iterable[Block], *, from_top: bool = True, may_wait: bool = False
    ) -> Iterator[list[Batch]]:
        """Ends early, just before a row that stops the run.

        With `may_wait`, the next block may be read before a batch is given, to judge a late jump.
        """
        stream = after(self._layout.skip if from_top else 0, self._counted(blocks))
        self._stream = self._layout.format.rows(stream)
        self._may_wait = may_wait
        while rows := self._peeked.pop() if self._peeked else next(self._stream, None):
            self.ends_open = rows.ends_open
            batches, problems, filtered = self._split(rows)
            read = rows.lines
            stops = [problem for problem in problems if self._stops(problem)]
            if stops:
                self.stopped_by = stop = min(stops)
                problems = [problem for problem in problems if problem.line < stop.line]
                batches = [batch.before(stop.line) for batch in batches]
                read, filtered = read[read < stop.line], filtered[filtered < stop.line]
            unread = {problem.line for problem in problems} & {each.line for each in rows.problems}
            self.tally.rows += len(read) + len(unread)
            self.tally.filtered += len(filtered)
            self.tally.skip(problems, len(batches))
            yield batches
            if stops:
                return

    def _stops(self, problem: Problem) -> bool:
        return problem.ambiguous or (self._job.strict and not problem.reason.endswith(clocks.LATE))

    def _following(self) -> list[float]:
        """The first times of the next block."""
        if self._may_wait and not self._peeked:
            try:
                self._peeked += islice(self._stream, 1)
            except IngestError as error:  # its turn comes after the rows in hand
                self._stream = _raising(error)
        return self.first_times(self._peeked[0]) if self._peeked else []

    def first_times(self, rows: Rows) -> list[float]:
        column = rows.columns[self._job.fields.index(self._job.time or "")][:50]
        found = _convert(_Column(list(map(bytes.strip, column)), {}), self._unix_time)
        return [moment for row, moment in enumerate(found.values) if row not in found.faults]

    def _counted(self, blocks: Iterable[Block]) -> Iterator[Block]:
        for block in blocks:
            self.tally.lines += block.lines
            yield block

    def _split(self, rows: Rows) -> tuple[list[Batch], list[Problem], NDArray[np.int64]]:
        """The batches, the problems, and the lines that fail a --where."""
        job, problems = self._job, sorted(rows.problems)
        for at, (line, _, text, *_) in enumerate(problems if self._layout.candidates else ()):
            if not encoding.is_utf8(text):  # half of a character may look like a quote or delimiter
                reason = encoding.ambiguity(text, self._layout.candidates)
                problems[at] = Problem(line, f"the line {reason}", b"", ambiguous=True)
        texts = dict(zip(job.fields, map(self._text, rows.columns), strict=True))
        for at, gaps in rows.gaps.items():
            texts[job.fields[at]].faults.update({row: ValueError(gaps[row]) for row in gaps})
        lines, filtered = rows.lines, rows.lines[:0]
        if job.where:
            passed, bad = self._where(lines, texts)
            problems += sorted(bad.values())
            keep = passed.copy()
            keep[list(bad)] = False
            lines, filtered = lines[keep], lines[~passed]
            texts = {name: _only(column, keep) for name, column in texts.items()}
        moments = _convert(_filled(texts[job.time]), self._unix_time) if job.time else None
        batches = [
            self._batch(index, lines, texts, moments, problems) for index in range(len(job.targets))
        ]
        return batches, problems, filtered

    def _where(
        self, lines: NDArray[np.int64], texts: dict[str, _Column]
    ) -> tuple[NDArray[np.bool_], dict[int, Problem]]:
        """The rows that fail no test, and those among them to which a test does not apply."""
        passed, tested = np.ones(len(lines), bool), []
        for name, test in self._job.where:
            column = _convert(texts[name], partial(_passes, test, self._layout.decimals.get(name)))
            for row in column.faults:
                column.values[row] = 1
            passed &= np.array(column.values, bool)
            tested.append((name, column))
        bad = _problems(tested, lines, texts, ALL)
        return passed, {row: problem for row, problem in bad.items() if passed[row]}

    def _batch(
        self,
        index: int,
        lines: NDArray[np.int64],
        texts: dict[str, _Column],
        moments: _Column | None,
        problems: list[Problem],
    ) -> Batch:
        target, time = self._job.targets[index], self._job.time or ""
        used = list(zip(target.fields, self._columns(target, texts), strict=True))
        if moments and target.timed:
            used.append((time, self._sifted(moments, self._clocks.get(index))))
        if target.by:
            used.append((target.by, texts[target.by]))
        kept = [column.values for _, column in used]
        if bad := _problems(used, lines, texts, index):
            problems += sorted(bad.values())
            good = np.ones(len(lines), bool)
            good[list(bad)] = False
            lines, kept = lines[good], [list(compress(each, good.tolist())) for each in kept]
        groups = [_ONLY_GROUP] * len(lines) if target.rollup and not target.by else None
        if target.by:
            named = kept.pop()
            groups = named if all(named) else [group or _EMPTY_GROUP for group in named]
        width = len(target.fields)
        return Batch(lines, kept[:width], kept[width] if kept[width:] else None, groups)

    def _sifted(self, moments: _Column, clock: clocks.Clock | None) -> _Column:
        """With a fault for each row that the clock should not be shown."""
        rows: Sequence[int] = range(len(moments.values))
        sound = moments.values
        if moments.faults:
            rows = [row for row in rows if row not in moments.faults]
            sound = [sound[row] for row in rows]
        if not (clock and sound):
            return moments
        left_out = {
            rows[at]: ValueError(why) for at, why in clock.sift(sound, self._following).items()
        }
        return _Column(moments.values, moments.faults | left_out)

    def _text(self, column: list[bytes]) -> _Column:
        """In UTF-8, trimmed, and with accents composed."""
        joined, result = b",".join(column), _Column(column, {})
        if self._layout.encoding != encoding.BINARY and not encoding.is_utf8(joined):
            result = _convert(result, self._repair)
            self.tally.repaired += sum(map(operator.ne, column, result.values))
            joined = b",".join(result.values)
        if self._job.verbatim:
            return result
        if self._layout.encoding != encoding.BINARY and values.untidy(joined):
            return _convert(result, values.tidy)
        if not any(space in joined for space in _SPACES):
            return result
        return result._replace(values=list(map(bytes.strip, result.values)))

    def _repair(self, value: bytes) -> bytes:
        layout = self._layout
        if encoding.is_utf8(value):
            return value
        if layout.candidates:
            raise values.AmbiguousError(encoding.ambiguity(value, layout.candidates))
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
    trial = Reader(job, layout, {})  # whether a row is late depends on the files before it
    if job.time:
        rows = layout.format.rows(after(layout.skip, sample))
        first = sorted([moment for part in rows for moment in trial.first_times(part)][:5])
        layout.start = first[(len(first) - 1) // 2] if first else None  # one of them may be wrong
    for batches in trial.batches(sample):
        trial.tally.taken.update({at: len(batch.lines) for at, batch in enumerate(batches)})
    if trial.stopped_by and trial.stopped_by.ambiguous:
        raise IngestError(trial.stopped_by.message(layout.name, layout.unit))
    for problem in trial.tally.examples if not trial.stopped_by else ():
        useless = problem.target != ALL and not trial.tally.taken[problem.target]
        if useless and not problem.reason.endswith((EMPTY, ABSENT)):
            label = job.targets[problem.target].label
            raise IngestError(
                f"{problem.message(layout.name, layout.unit)}. None of the first rows suits {label}"
            )
    return layout
