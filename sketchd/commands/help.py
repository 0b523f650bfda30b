"""HELP, made from the command table."""

import textwrap

from sketchd._text import show
from sketchd.commands.arguments import Arg, Value
from sketchd.commands.context import Context
from sketchd.commands.readers import keyword
from sketchd.commands.server import server
from sketchd.commands.table import COMMANDS, GROUPS, Command, Group, nearest
from sketchd.errors import ArgumentError
from sketchd.sketches import FAMILIES
from sketchd.wire.replies import Page

_SYNONYMS = {
    "quantile": "percentile median latency p50 p90 p95 p99 histogram distribution",
    "distinct": "unique cardinality visitor uniq",
    "seen": "member membership duplicate dedup dedupe deduplicate deduplication contain",
    "frequent": "top popular trending heavy hitter ranking",
    "often": "frequency counter",
    "window": "recent sliding",
    "mean": "average variance deviation stddev",
    "label": "classify classifier classification spam",
    "sample": "random sampling",
    "period": "group hourly daily timeserie",
}


def _wrap(text: str, first: str = "  ", rest: str = "  ") -> list[str]:
    return textwrap.wrap(text, 80, initial_indent=first, subsequent_indent=rest)


def _listing(groups: list[Group]) -> list[str]:
    return [f"  {group.name:10}{group.title}" for group in groups]


def _overview() -> list[str]:
    families = [group for group in GROUPS.values() if group.name in FAMILIES]
    others = " ".join(name for name in GROUPS if name not in FAMILIES)
    return [
        "HELP takes a family, a command, or a purpose such as percentile or unique.",
        *_listing(families),
        *_wrap(f"More topics: {others}", ""),
    ]


def _for_purpose(word: str) -> list[Group]:
    """The families whose titles have the word, or the manual's own word for it."""
    word = word.lower().removesuffix("s")
    wanted = next((ours for ours, theirs in _SYNONYMS.items() if word in theirs.split()), word)
    families = (group for group in GROUPS.values() if group.name in FAMILIES)
    return [group for group in families if len(wanted) > 3 and wanted in group.title.lower()]


def _on_command(command: Command) -> list[str]:
    return [
        *_wrap(str(command), "", "    "),
        *_wrap(command.summary),
        *_wrap(f"Reply: {command.reply}"),
        f"  Example: {command.example}",
    ]


def _promise(group: Group) -> list[str]:
    return ["", *_wrap(f"Accuracy: {group.promise}", "", "")] if group.promise else []


@server.command(
    "HELP",
    Arg("topic", optional=True),
    usage="[command, family or purpose]",
    summary="Show usage, an example and the accuracy promise.",
    reply="a page of text",
    example="HELP BFADD",
)
def help_(context: Context, topic: Value = None) -> Page:
    word = keyword(topic)
    if topic is None:
        lines = _overview()
    elif command := COMMANDS.get(word):
        lines = _on_command(command) + _promise(command.group)
    elif group := GROUPS.get(word.lower()):
        lines = [group.title]
        for command in group.commands:
            lines += ["", *_on_command(command)]
        lines += _promise(group)
    elif found := _for_purpose(word):
        lines = ["These families answer that. HELP with one's name says more.", *_listing(found)]
    else:
        names = [*COMMANDS, *map(str.upper, GROUPS)]
        raise ArgumentError(f"no help on {show(topic)}; {nearest(topic, names)}")
    return Page("\n".join(lines))
