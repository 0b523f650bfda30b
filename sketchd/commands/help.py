"""HELP, made from the command table."""

import textwrap

from sketchd._text import show
from sketchd.commands.arguments import Arg, Value
from sketchd.commands.context import Context
from sketchd.commands.readers import keyword
from sketchd.commands.server import server
from sketchd.commands.table import COMMANDS, GROUPS, Command, Group, nearest
from sketchd.errors import ArgumentError
from sketchd.wire.replies import Page


def _wrap(text: str, first: str = "  ", rest: str = "  ") -> list[str]:
    return textwrap.wrap(text, 80, initial_indent=first, subsequent_indent=rest)


def _overview() -> list[str]:
    lines = ["HELP command, or HELP family, says more."]
    for group in GROUPS.values():
        lines += ["", f"{group.name}: {group.title}"]
        if group.native:
            lines += _wrap(" ".join(command.name for command in group.commands))
    return lines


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
    usage="[command or family]",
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
    else:
        names = [*COMMANDS, *map(str.upper, GROUPS)]
        raise ArgumentError(f"no help on {show(topic)}; {nearest(topic, names)}")
    return Page("\n".join(lines))
