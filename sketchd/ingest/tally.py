"""What was read, what was left out, and why."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from sketchd._text import show

EXAMPLES = 5  # lines remembered for each reason
ALL = -1  # in place of a target's index: the row reached none
EMPTY, ABSENT = "is empty", "is not in the line"  # what may be true of a field in a sound file


class IngestError(Exception):
    """Stops a run. The message gives the cause, and the flag that settles it if there is one."""


def count_of(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


class Problem(NamedTuple):
    line: int
    reason: str
    text: bytes
    target: int = ALL
    ambiguous: bool = False  # stops the run: other rows may be misread in the same way

    def message(self, name: str, unit: str = "line") -> str:
        return f"{name}, {unit} {self.line}: {self.reason}" + (
            f": {show(self.text)}" if self.text else ""
        )


@dataclass
class Tally:
    """The account of a run of lines of one file. Its size does not grow with theirs."""

    lines: int = 0
    rows: int = 0
    rows_skipped: int = 0  # by at least one target
    rows_lost: int = 0  # skipped by every target
    filtered: int = 0  # rows that failed a test of --where
    taken: Counter[int] = field(default_factory=Counter)  # by target
    skipped: Counter[tuple[int, str]] = field(default_factory=Counter)  # by target and reason
    expired: Counter[int] = field(default_factory=Counter)  # by roll-up: older than it keeps
    examples: list[Problem] = field(default_factory=list)
    repaired: int = 0  # values read as Windows-1252 in a file that is otherwise UTF-8
    lag: float = 0  # the most seconds by which a row was behind an event clock

    def skip(self, problems: list[Problem], targets: int = 1) -> None:
        losses = Counter[int]()
        for problem in problems:
            losses[problem.line] += targets if problem.target == ALL else 1
        self.rows_skipped += len(losses)
        self.rows_lost += sum(count >= targets for count in losses.values())
        for problem in problems:
            kind = problem.target, problem.reason
            self.skipped[kind] += 1
            if self.skipped[kind] <= EXAMPLES:
                self.examples.append(problem._replace(text=problem.text[:500]))

    def then(self, later: "Tally") -> "Tally":
        """This run and the next as one. `later` numbers its lines from its own start."""
        examples, held = list(self.examples), Counter(self.skipped)
        for problem in later.examples:
            held[problem.target, problem.reason] += 1
            if held[problem.target, problem.reason] <= EXAMPLES:
                examples.append(problem._replace(line=problem.line + self.lines))
        return Tally(
            self.lines + later.lines,
            self.rows + later.rows,
            self.rows_skipped + later.rows_skipped,
            self.rows_lost + later.rows_lost,
            self.filtered + later.filtered,
            self.taken + later.taken,
            self.skipped + later.skipped,
            self.expired + later.expired,
            examples,
            self.repaired + later.repaired,
            max(self.lag, later.lag),
        )
