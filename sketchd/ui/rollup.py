"""A roll-up's pictures: one measure over time and by group, for the range that is picked."""

import math
from typing import Any, NamedTuple

from sketchd.runtime.window import LATEST
from sketchd.ui.reader import Word
from sketchd.ui.text import identifier, label
from sketchd.ui.view import CERTAIN, LIKELY, View, bounds, top_rows

_HOUR, _DAY = 3600, 86400
_STEPS = (1, 10, 60, 600, _HOUR, 6 * _HOUR, _DAY, 7 * _DAY, 30 * _DAY)
_MOST_POINTS = 400
_ROWS = 10
# One query merges every cell that it selects. A cell counts as its bytes, and some for the visit.
_LARGEST_MERGE = 16 << 20
_CELL_BYTES = 200
_ADVICE = "Pick a shorter range or one group, or run the command yourself."


class _Measure(NamedTuple):
    name: str
    note: str
    ask: tuple[Word, ...] = ()
    of_nothing: dict[str, float] | None = bounds(0, 0, 0)
    over: float = 0  # how far too high a bare answer may be, as a share of the row's items

    def read(self, row: list[Any]) -> dict[str, float]:
        answer = row[3] if self.ask else row[2]
        answer = answer[0] if isinstance(answer, list) else answer
        if isinstance(answer, dict):
            return answer
        return bounds(answer, max(0, answer - int(self.over * row[2])), answer)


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
            item, sure = choices.items[0], min(99, int(-100 * math.expm1(-view.facts["depth"])))
            note = f"The range is the error: the truth lies within it {sure}% of the time."
            ask, over = ("ASK", "CMSQUERY", item), math.e / view.facts["width"]
            return _Measure(f"Count of {label(item)}", note, ask, over=over)
    return _Measure("Items added", "These counts are exact.")


def _longest(facts: dict[str, Any], one_group: bool = False) -> float:
    """The seconds that one query may span, judged by the average period."""
    cells = 1 if one_group else facts["cells"] / facts["periods"]
    periods = _LARGEST_MERGE // (cells * (facts["bytes"] / facts["cells"] + _CELL_BYTES))
    return math.inf if periods >= facts["periods"] else float(periods * (facts["every"] or 1))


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
            longest = _longest(facts)
            if longest < every:  # the groups cannot be compared, but one may yet be followed
                longest = _longest(facts, one_group=choices.group is not None)
            span = 0 if longest >= end - first else max(every, int(longest))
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


def _by_group(view: View, measure: _Measure, affordable: bool, times: list[Word]) -> None:
    title, largest = f"{measure.name} by group", ("BY", "group", "TOP", _ROWS)
    if (rows := _query(view, title, affordable, *times, *largest, *measure.ask)) is not None:
        bars = [{"label": row[0], "id": identifier(row[0]), **measure.read(row)} for row in rows]
        view.draw("bars", title, "The largest come first. Choose one to see it alone.", rows=bars)


def paint(view: View) -> None:
    facts, group = view.facts, view.choices.group
    period = f" and {_name(facts['every'])}" if facts["every"] else ""
    view.title = f"Roll-up: one {facts['family']} for each group{period}"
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
    affordable = end - start <= _longest(facts, one_group=group is not None)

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
    elif rows := _query(view, measure.name, affordable, *selection, *measure.ask):
        view.draw("figure", measure.name, measure.note, **measure.read(rows[0]))
    elif affordable:
        view.draw("empty", measure.name, "There is no such group.")

    if facts["groups"] > 1:
        _by_group(view, measure, end - start <= _longest(facts), times)

    if facts["family"] == "topk":
        title, ask = "Most frequent items", ("ASK", "TOPKLIST", "COUNT", min(facts["k"], _ROWS))
        if rows := _query(view, title, affordable, *selection, *ask):
            note = f"Each bar ends in its range: {CERTAIN}."
            view.draw("bars", title, note, rows=top_rows(rows[0][3]))
