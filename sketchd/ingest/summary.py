"""The closing summary: the rows read, the rows skipped and why, and each sketch's answer."""

from collections.abc import Iterator
from typing import Any

from sketchd._text import show
from sketchd.commands.family import FAMILIES, Takes
from sketchd.ingest.layout import Job
from sketchd.ingest.run import File
from sketchd.ingest.tally import ALL, count_of
from sketchd.ingest.targets import Target
from sketchd_client import Client

_USUAL_LAG = 60  # seconds; a log is written as requests end, so it is never quite in order


def _figure(number: float | None) -> str:
    if number is None:
        return "none"
    return f"{number:,.0f}" if 1000 <= abs(number) < 1e15 else f"{number:.4g}"


def _bounded(answer: dict[str, float]) -> str:
    estimate, low, high = (_figure(answer[name]) for name in ("estimate", "low", "high"))
    return estimate if low == high else f"about {estimate} ({low} to {high})"


def headline(client: Client, target: Target) -> str:
    """The answer that the sketch is usually kept for, about all that the key now holds."""
    family = FAMILIES[target.family]
    command, *arguments = family.headline
    if target.rollup:
        facts = client.execute("DESCRIBE", target.key)
        periods = f" in {count_of(facts['periods'], 'period')}" * bool(facts["every"])
        other = f"; {facts['other']:,} past its GROUPS are in (other)" * bool(facts["other"])
        return f"a roll-up of {count_of(facts['groups'], 'group')}{periods}{other}"
    match client.execute(command, target.key, *arguments):
        case {"type": _} as facts:
            return _described(facts)
        case {"estimate": _} as answer if command.endswith("MOMENT"):
            return f"second moment {_bounded(answer)}"
        case {"estimate": _} as answer:
            distinct = " distinct" * (family.takes is Takes.ITEM)
            return _bounded(answer) + distinct + " in the window" * family.windowed
        case {"mean": _} as window:
            names = ("count", "mean", "stddev")
            return ", ".join(f"{name} {_figure(window[name])}" for name in names)
        case [float(median), float(high)]:
            return f"median {_figure(median)}, 99th percentile {_figure(high)}"
        case rows:
            return ", ".join(f"{show(row[0])} {_figure(row[1])}" for row in rows) or "empty"


def _described(facts: dict[str, Any]) -> str:
    items = facts["items"]
    if "labels" in facts:
        return f"{count_of(items, 'document')}, {count_of(facts['labels'], 'label')}"
    if facts["type"] in ("reservoir", "ks"):
        return f"a sample of {facts['held']:,} out of {items:,}"
    if facts["type"] == "cms":
        over, sure = int(facts["error_bound"]), min(99, int(100 * (1 - facts["failure"])))
        return f"total {items:,}; a count is at most {over:,} too high ({sure}% sure)"
    rate = facts["false_positive_rate"]
    share = f"{rate:.2%}" if rate >= 0.0001 else "under 0.01%"
    return f"{count_of(items, 'item')}, {share} false positives"


def summarise(job: Job, files: list[File], answers: list[str] | None) -> dict[str, Any]:
    """As `--json` prints it. A run that stopped has no answers."""
    sketches = [
        {
            "into": target.label,
            "rows": sum(file.tally.taken[index] for file in files),
            "answer": answers and answers[index],
        }
        for index, target in enumerate(job.targets)
    ]
    return {
        "rows_read": sum(file.tally.rows for file in files),
        "rows_skipped": sum(file.tally.rows_skipped for file in files),
        "rows_used_in_part": sum(f.tally.rows_skipped - f.tally.rows_lost for f in files),
        "rows_filtered": sum(file.tally.filtered for file in files),
        "sketches": sketches,
        "skipped": [entry for file in files for entry in _skipped(job, file)],
        "notes": [f"{file.layout.name} {note}" for file in files for note in _notes(job, file)],
    }


def _skipped(job: Job, file: File) -> Iterator[dict[str, Any]]:
    """One entry for each reason, with the sketches that lost the same rows to it together."""
    entries: dict[object, dict[str, Any]] = {}
    for (target, reason), rows in file.tally.skipped.items():
        examples = [
            each for each in file.tally.examples if (each.target, each.reason) == (target, reason)
        ]
        lines = [example.line for example in examples]
        entry = {"file": file.layout.name, "reason": reason, "rows": rows, "lines": lines}
        entry |= {
            "example": show(examples[0].text) if examples[0].text else "",
            "into": [],
            "unit": file.layout.unit,
        }
        affected = job.targets if target == ALL else [job.targets[target]]
        entries.setdefault((reason, rows, *lines), entry)["into"] += [t.label for t in affected]
    yield from sorted(entries.values(), key=lambda entry: (entry["lines"], entry["reason"]))


def _notes(job: Job, file: File) -> Iterator[str]:
    yield from file.layout.notes
    if file.tally.lag > _USUAL_LAG:
        yield (
            f"has rows up to {file.tally.lag:,.0f} s behind an event clock, which counted them at "
            "its own time"
        )
    for index, rows in (+file.tally.expired).items():
        label = job.targets[index].label
        yield f"has {count_of(rows, 'row')} older than the periods that {label} keeps"
    if repaired := file.tally.repaired:
        yield f"has {count_of(repaired, 'value')} in cp1252 among UTF-8; --encoding overrides that"


def as_text(summary: dict[str, Any]) -> str:
    sketches = summary["sketches"]
    in_part, filtered = summary["rows_used_in_part"], summary["rows_filtered"]
    skipped = summary["rows_skipped"] - in_part
    lines = [
        f"{count_of(summary['rows_read'], 'row')} read, {skipped:,} skipped"
        + f", {in_part:,} used by only some sketches" * bool(in_part)
        + f", {filtered:,} left out by --where" * bool(filtered)
    ]
    for entry in summary["skipped"]:
        only = "" if len(entry["into"]) == len(sketches) else f" for {', '.join(entry['into'])}"
        numbers = ", ".join(map(str, entry["lines"])) + ", ..." * (
            entry["rows"] > len(entry["lines"])
        )
        lines.append(
            f"  {count_of(entry['rows'], 'row')}{only}: {entry['reason']}. {entry['file']}, "
            f"{entry['unit']}{'s' * (entry['rows'] > 1)} {numbers}"
            + (f": {entry['example']}" if entry["example"] else "")
        )
    lines += [f"note: {note}" for note in summary["notes"]]
    labels = max(len(sketch["into"]) for sketch in sketches)
    counts = max(len(count_of(sketch["rows"], "row")) for sketch in sketches)
    for sketch in sketches:
        taken, answer = count_of(sketch["rows"], "row"), sketch["answer"] or ""
        outcome = f"{taken:>{counts}} went in  {answer}" if sketch["rows"] else "got nothing"
        lines.append(f"{sketch['into']:{labels}}  {outcome}".rstrip())
    return "\n".join(lines)


def went_in(summary: dict[str, Any]) -> str:
    """The last line of a run that stopped."""
    counts = {sketch["rows"] for sketch in summary["sketches"]}
    if len(counts) == 1:
        return f"{count_of(counts.pop(), 'row')} went in."
    each = (f"{count_of(s['rows'], 'row')} went into {s['into']}" for s in summary["sketches"])
    return f"{'; '.join(each)}."
