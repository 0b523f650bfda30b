"""The pictures that suit each family. One that is not listed here shows its DESCRIBE alone."""

from collections.abc import Callable
from functools import partial
from typing import Any

from sketchd.commands.table import GROUPS
from sketchd.ui import rollup
from sketchd.ui.reader import Reader
from sketchd.ui.view import CERTAIN, LIKELY, Choices, View, bounds, top_rows

_ROWS = 20
_QUANTILES = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.98, 0.99, 0.995, 0.999)
_SLICES = 8  # of a window
_LARGEST_READ = 2 << 20  # bytes of a sketch that one command may go through
_RUN_IT = "The sketch is large; run the command yourself when that suits."


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%" if share >= 1e-6 or not share else "under 0.0001%"


def _meter(label: str, value: float, limit: float, text: str, name: str) -> dict[str, Any]:
    return {"label": label, "value": value, "limit": limit, "text": text, "limit_name": name}


def _too_large(view: View, title: str, name: str, *arguments: Any) -> bool:
    if large := bool(view.facts["bytes"] > _LARGEST_READ):
        view.decline(title, _RUN_IT, name, *arguments)
    return large


def _filter(view: View, exists: str) -> None:
    facts, rows = view.facts, []
    rate, items = facts["false_positive_rate"], facts["items"]
    note = "A false positive is a yes for an item that was never added."
    # A window's `items` counts its whole stream, and so says nothing of its fill.
    if "capacity" in facts and facts["type"] != "wbf":
        room = facts.get("current_capacity", facts["capacity"])
        rows.append(_meter("Items held", items, room, f"{items:,}", f"room for {room:,}"))
        note += " When its room is used up, this filter grows." * bool(facts.get("growth"))
    if promise := facts.get("error"):
        promised = f"promised: at most {_percent(promise)}"
        meter = _meter("False positives", rate, promise, _percent(rate), promised)
        rows.append(meter | {"alarm": rate > promise})
    else:
        rows.append(_meter("False positives", rate, 1, _percent(rate), "100%; no rate is promised"))
    view.draw("meters", "Fill, against the promise", note, rows=rows)
    view.controls["ask"] = "Has it seen this item?"
    if asked := view.choices.items:
        answers = ["probably" if seen else "surely not" for seen in view.ask(exists, *asked)]
        table = list(zip(asked, answers, strict=True))
        view.draw("table", "Items that you asked about", columns=["item", "seen"], rows=table)


def _count_min(view: View) -> None:
    facts = view.facts
    over, sure = int(facts["error_bound"]), min(99, int(100 * (1 - facts["failure"])))
    note = f"A count is never too low, and at most {over:,} too high ({sure}% sure)."
    view.controls["ask"] = "How often has it seen this item?"
    if asked := view.choices.items:
        counts = view.ask("CMSQUERY", *asked)
        rows = [[item, n, max(0, n - over), n] for item, n in zip(asked, counts, strict=True)]
        view.draw("bars", "Items that you asked about", note, rows=top_rows(rows))
    else:
        note += " The sketch keeps no items, so name one above."
        view.draw("number", "Total of all counts", note, **bounds(*[facts["items"]] * 3))


def _top(view: View, name: str) -> None:
    title, arguments = "Most frequent items", ("COUNT", min(view.facts.get("k", _ROWS), _ROWS))
    if not _too_large(view, title, name, *arguments):
        rows = top_rows(view.ask(name, *arguments))
        view.draw("bars", title, f"Each bar ends in its range: {CERTAIN}.", rows=rows)


def _number(view: View, title: str, sure: str, name: str, *arguments: Any) -> None:
    if not _too_large(view, title, name, *arguments, "BOUNDS"):
        answer = view.ask(name, *arguments, "BOUNDS")
        view.draw("number", title, f"The band is the error: {sure}.", **answer)


def _window_curve(view: View, title: str, note: str, read: Callable[[float], Any]) -> None:
    """`read` answers for the window's last so many items or seconds."""
    if "window" in view.facts:
        whole, unit = view.facts["window"], "items"
        spans = sorted({max(1, whole * n // _SLICES) for n in range(1, _SLICES + 1)})
    else:
        whole, unit = view.facts["seconds"], "seconds"
        spans = sorted({max(1e-6, whole * n / _SLICES) for n in range(1, _SLICES + 1)})
        spans = [int(span) if span % 1 == 0 else span for span in spans]
    points, x = [read(span) for span in spans], [f"{span:,}" for span in spans]
    view.draw("curve", title, note, axis="labels", x=x, x_title=f"{unit} back", points=points)


def _window_count(view: View, what: str, sure: str, name: str) -> None:
    _number(view, f"{what} in the window", sure, name)
    if view.facts["bytes"] <= _LARGEST_READ:
        note = f"The band is the error: {sure}."
        title = f"{what}, by how far back one looks"
        _window_curve(view, title, note, lambda span: view.ask(name, "LAST", span, "BOUNDS"))


def _dgim(view: View) -> None:
    _window_count(view, "Ones" if view.facts["bits"] == 1 else "Sum", CERTAIN, "DGIMCOUNT")


def _window_stats(view: View) -> None:
    def mean(span: float) -> dict[str, float] | None:
        found = view.ask("WSTATGET", "LAST", span)
        if found["mean"] is None:
            return None
        off = view.facts["error"] / 2 * found["stddev"]
        return bounds(found["mean"], found["mean"] - off, found["mean"] + off)

    if not _too_large(view, "The window", "WSTATGET"):
        found = view.ask("WSTATGET")
        view.draw("table", "The window", columns=list(found), rows=[list(found.values())])
        note = "The band is the most that the mean can be off: ERROR/2 standard deviations."
        _window_curve(view, "Mean, by how far back one looks", note, mean)


def _quantiles(view: View, name: str) -> None:
    title, arguments = "Value at each percentile", (*_QUANTILES, "BOUNDS")
    if not view.facts["items"]:
        view.draw("empty", title, "The sketch holds no values yet.")
    elif not _too_large(view, title, name, *arguments):
        points, x = view.ask(name, *arguments), [f"p{100 * q:g}" for q in _QUANTILES]
        note = f"The band is the error: {CERTAIN}."
        view.draw("curve", title, note, axis="labels", x=x, points=points, may_be_log=True)


def _sample_note(view: View, shown: int) -> str:
    return f"{shown:,} of the {view.facts['held']:,} kept out of {view.facts['items']:,}."


def _reservoir(view: View) -> None:
    if not _too_large(view, "The sample", "RESGET"):
        rows = [[item] for item in view.ask("RESGET")[:_ROWS]]
        view.draw("table", "The sample", _sample_note(view, len(rows)), columns=["item"], rows=rows)


def _keyed_sample(view: View) -> None:
    rows = view.ask("KSGET", "COUNT", _ROWS)[1][:_ROWS]
    note = _sample_note(view, len(rows))
    view.draw("table", "The sample", note, columns=["id", "value"], rows=rows)


def _classifier(view: View, predict: str, score: str) -> None:
    used, slots = view.facts["slots_used"], view.facts["features"]
    shared = _percent(view.facts["collision_rate"])
    note = f"Words that share a slot count as one. The chance of that is {shared}."
    meter = _meter("Slots in use", used, slots, f"{used:,}", f"of {slots:,}")
    view.draw("meters", "Room for words", note, rows=[meter])
    view.controls["ask"] = "Which label does this text have?"
    if texts := view.choices.items:
        answers = zip(texts, view.ask(predict, *texts), strict=True)
        rows = [[text, *(answer or (None, None))] for text, answer in answers]
        view.draw(
            "table", "Texts that you asked about", columns=["text", "label", score], rows=rows
        )


_PAINTERS: dict[str, Callable[[View], None]] = {
    "bloom": partial(_filter, exists="BFEXISTS"),
    "cbf": partial(_filter, exists="CBFEXISTS"),
    "cuckoo": partial(_filter, exists="CFEXISTS"),
    "wbf": partial(_filter, exists="WBFEXISTS"),
    "cms": _count_min,
    "topk": partial(_top, name="TOPKLIST"),
    "wtop": partial(_top, name="WTOPLIST"),
    "hll": lambda view: _number(view, "Distinct items", LIKELY, "HLLCOUNT"),
    "fm": lambda view: _number(view, "Distinct items", LIKELY, "FMCOUNT"),
    "wd": lambda view: _window_count(view, "Distinct items", LIKELY, "WDCOUNT"),
    "dgim": _dgim,
    "ams": lambda view: _number(view, "Sum of the squared counts", LIKELY, "AMSMOMENT", 2),
    "wstat": _window_stats,
    "tdigest": partial(_quantiles, name="TDQUANTILE"),
    "dd": partial(_quantiles, name="DDQUANTILE"),
    "reservoir": _reservoir,
    "ks": _keyed_sample,
    "nb": partial(_classifier, predict="NBPREDICT", score="posterior"),
    "rocchio": partial(_classifier, predict="ROCPREDICT", score="cosine"),
    "rollup": rollup.paint,
}


def of_key(reader: Reader, key: bytes, choices: Choices) -> dict[str, Any]:
    # The facts decide what is asked next, so they are fresh wherever that is cheap.
    facts = reader.recent("DESCRIBE", key, keep=lambda facts: facts["bytes"] > _LARGEST_READ)
    view = View(reader, key, facts, choices)
    kind = facts["type"]
    if paint := _PAINTERS.get(kind):
        paint(view)
    return {
        "name": key,
        "title": view.title or (GROUPS[kind].title if kind in GROUPS else kind),
        "ttl": reader.ask("TTL", key),
        "facts": facts,
        "controls": view.controls,
        "pictures": view.pictures,
    }
