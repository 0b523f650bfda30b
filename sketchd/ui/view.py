"""What the page shows of one key, gathered picture by picture.

Every picture has a `kind`, a `title`, a `note` on its error, and the `commands` behind it.

    figure  estimate, low, high
    number  the same, which the page also plots for as long as it is open
    curve   axis ("time" or "labels"), x, and points: each {estimate, low, high}, or None for a gap;
            maybe `whole`, the same for all of x together
    bars    rows of {label, estimate, low, high}, with an `id` if the row can be chosen
    meters  rows of {label, value, limit, text, limit_name}, and `alarm` if a promise is broken
    table   columns, rows
    empty   nothing but the note
"""

from dataclasses import dataclass, field
from typing import Any

from sketchd.ui.reader import Reader, Word
from sketchd.ui.text import command

LIKELY = "the truth lies within it 95% of the time"
CERTAIN = "the truth surely lies within it"


@dataclass(frozen=True)
class Choices:
    """What the visitor has picked. All but `items` are for roll-ups."""

    items: tuple[bytes, ...] = ()
    group: bytes | None = None
    start: int | None = None
    end: int | None = None
    span: int | None = None  # seconds back from the newest data; 0 for all of it
    step: int | None = None
    quantile: float = 0.99


@dataclass
class View:
    reader: Reader
    key: bytes
    facts: dict[str, Any]  # DESCRIBE's
    choices: Choices
    title: str = ""
    pictures: list[dict[str, Any]] = field(default_factory=list)
    controls: dict[str, Any] = field(default_factory=dict)
    _commands: list[str] = field(default_factory=list)

    def ask(self, name: str, *arguments: Word) -> Any:
        """Read the key. The next picture shows the command."""
        self.cite(name, *arguments)
        return self.reader.recent(name, self.key, *arguments)

    def cite(self, name: str, *arguments: Word) -> None:
        self._commands.append(command((name, self.key, *arguments)))

    def draw(self, kind: str, title: str, note: str = "", **data: Any) -> None:
        commands, self._commands = self._commands or [command(("DESCRIBE", self.key))], []
        picture = {"kind": kind, "title": title, "note": note, "commands": commands}
        self.pictures.append(picture | data)

    def decline(self, title: str, advice: str, name: str, *arguments: Word) -> None:
        """In place of a picture whose command would keep other clients waiting."""
        self.cite(name, *arguments)
        self.draw("empty", title, f"Not asked, as it would hold up the server. {advice}")


def bounds(estimate: float, low: float, high: float) -> dict[str, float]:
    return {"estimate": estimate, "low": low, "high": high}


def top_rows(reply: list[list[Any]]) -> list[dict[str, Any]]:
    return [{"label": item, **bounds(*counts)} for item, *counts in reply]
