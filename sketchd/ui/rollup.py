"""A roll-up's pictures: one measure over time and by group, for the range that is picked."""

from typing import Any, NamedTuple

from sketchd.runtime.window import LATEST
from sketchd.ui.reader import Word
from sketchd.ui.text import identifier
from sketchd.ui.view import CERTAIN, LIKELY, View, bounds, top_rows

_HOUR, _DAY = 3600, 86400
_SPANS = (30 * _DAY, 7 * _DAY, _DAY, _HOUR)  # the range picker's buttons
_STEPS = (1, 10, 60, 600, _HOUR, 6 * _HOUR, _DAY, 7 * _DAY, 30 * _DAY)
_MOST_POINTS = 400
_ROWS = 10
# One query merges every cell that it selects. A cell counts as its bytes, and some for the visit.
_LARGEST_MERGE = 8 << 20
_CELL_BYTES = 200
_ADVICE = "Pick a shorter range or one group, or run the command yourself."


class _Measure(NamedTuple):
    name: str
    note: str
    ask: tuple[Word, ...] = ()
    of_nothing: dict[str, float] | None = bounds(0, 0, 0)

    def read(self, row: list[Any]) -> dict[str, float]:
        answer = row[3] if self.ask else row[2]
        answer = answer[0] if isinstance(answer, list) else answer
        return answer if isinstance(answer, dict) else bounds(answer, answer, answer)


def _measure(view: View) -> _Measure:
    family, choices = view.facts["family"], view.choices
    if family in ("hll", "fm"):
        ask: tuple[Word, ...] = ("ASK", f"{family.upper()}COUNT", "BOUNDS")
        return _Measure("Distinct items", f"The range is the error: {LIKELY}.", ask)
    if family in ("tdigest", "dd"):
        view.controls["quantile"] = q = choices.quantile
        ask = ("ASK", "DDQUANTILE" if family == "dd" else "TDQUANTILE", q, "BOUNDS")
        return _Measure(f"p{100 * q:g}", f"The range is the error: {CERTAIN}.", ask, None)
    if family == "cms":
        view.controls["ask"] = "How often has it seen this item?"
        if choices.items:
            ask = ("ASK", "CMSQUERY", choices.items[0])
            return _Measure("Count of the item", "A count can be too high, but never too low.", ask)
    return _Measure("Items added", "These counts are exact.")


def _affordable(facts: dict[str, Any], seconds: int, one_group: bool = False) -> bool:
    periods = min(facts["periods"], seconds // (facts["every"] or 1))
    cells = periods * (1 if one_group else facts["cells"] / facts["periods"])
    return bool(cells * (facts["bytes"] / facts["cells"] + _CELL_BYTES) <= _LARGEST_MERGE)


def _name(seconds: int) -> str:
    units = ((_DAY, "day"), (_HOUR, "hour"), (60, "minute"), (1, "second"))
    size, unit = next(pair for pair in units if seconds % pair[0] == 0)
    return unit if seconds == size else f"{seconds // size:,} {unit}s"


def _pick_range(view: View) -> tuple[int, int, int]:
    """The start, end and step, in whole periods. Spans count back from the newest data."""
    facts, choices, every = view.facts, view.choices, view.facts["every"]
    first, end, span = facts["first"], facts["last"] + every, choices.span
    if choices.start is not None and choices.end is not None and choices.start < choices.end:
        start, end, span = min(choices.start, LATEST), min(choices.end, LATEST + 1), None
    else:
        if span is None:
            one = choices.group is not None
            span = next((s for s in (0, *_SPANS) if _affordable(facts, s or end - first, one)), 1)
        start = max(first, end - span) if span else first
    start, end = start - start % every, end + -end % every
    least = every * -(-(end - start) // (every * _MOST_POINTS))
    steps = [s for s in sorted({every, *_STEPS}) if s % every == 0 and least <= s <= end - start]
    steps = steps or [least]
    step = choices.step if choices.step and choices.step in steps else steps[0]
    view.controls["range"] = {
        **{"from": start, "to": end, "span": span, "every": every, "step": step},
        "steps": [(seconds, _name(seconds)) for seconds in steps],
    }
    return start, end, step


def _query(view: View, title: str, affordable: bool, *arguments: Word) -> list[list[Any]] | None:
    if not affordable:
        view.decline(title, _ADVICE, "ROLLQUERY", *arguments)
        return None
    rows: list[list[Any]] = view.ask("ROLLQUERY", *arguments)
    return rows


def paint(view: View) -> None:
    facts, group = view.facts, view.choices.group
    if not facts["cells"]:
        view.draw("empty", "Over time and by group", "The roll-up holds nothing yet.")
        return
    start, end, step = _pick_range(view) if facts["every"] else (0, 1, 0)
    times: list[Word] = []
    if step:
        times = ["FROM", start, "TO", end] if end <= LATEST else ["FROM", start]
    selection = times if group is None else ["GROUP", group, *times]
    view.controls["group"] = {"name": group, "id": None if group is None else identifier(group)}
    measure = _measure(view)
    affordable = _affordable(facts, end - start, one_group=group is not None)

    if step:
        title = f"{measure.name} per {_name(step)}"
        rows = _query(view, title, affordable, *selection, "STEP", step, *measure.ask)
        if rows and (whole := view.ask("ROLLQUERY", *selection, *measure.ask)):
            found = {row[1]: measure.read(row) for row in rows}
            x = list(range(start - start % step, end, step))
            points = [found.get(time, measure.of_nothing) for time in x]
            overall = measure.read(whole[0])
            view.draw("curve", title, measure.note, axis="time", x=x, points=points, whole=overall)
        elif affordable:
            view.draw("empty", title, "There is nothing in this range.")

    title, by_group = f"{measure.name} by group", ("BY", "group", "TOP", _ROWS, *measure.ask)
    if (
        rows := _query(view, title, _affordable(facts, end - start), *times, *by_group)
    ) is not None:
        bars = [{"label": row[0], "id": identifier(row[0]), **measure.read(row)} for row in rows]
        note = "The largest come first." + " Choose one to see it over time." * bool(step)
        view.draw("bars", title, note, rows=bars)

    if facts["family"] == "topk":
        title, ask = "Most frequent items", ("ASK", "TOPKLIST", "COUNT", min(facts["k"], _ROWS))
        if rows := _query(view, title, affordable, *selection, *ask):
            note = f"Each bar ends in its range: {CERTAIN}."
            view.draw("bars", title, note, rows=top_rows(rows[0][3]))
