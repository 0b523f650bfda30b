"""Replies for the shell: tables on a terminal, tab-separated lines in a pipe, JSON or CSV."""

import csv
import re
import sys
from typing import Any

from sketchd._text import quote
from sketchd.cli import _rollups
from sketchd.commands import COMMANDS
from sketchd.commands.arguments import Many
from sketchd.commands.readers import keyword
from sketchd.commands.table import Command
from sketchd.wire import text
from sketchd_client import ServerError

Rows = list[list[Any]]
_LARGEST_TABLE = 2000  # rows; drawing more takes longer than anyone would wait
# A spreadsheet may also split a line at semicolons, whatever its quotes say.
_FORMULA = re.compile(r"""(^|;)(?=[\s"]*[-+=@])""")


def _errors_as_maps(reply: Any) -> Any:
    if isinstance(reply, list):
        return list(map(_errors_as_maps, reply))
    return {"error": str(reply)} if isinstance(reply, ServerError) else reply


def as_json(reply: Any) -> str:
    return text.to_json(_errors_as_maps(reply))


def _cell(value: Any) -> str:
    if isinstance(value, str | ServerError):
        value = str(value).encode()
    if isinstance(value, bytes):
        return quote(value, "") or '""'
    if isinstance(value, float):
        return f"{value:.10g}"
    return "nil" if value is None else as_json(value)


def _columns(command: Command | None, width: int) -> list[str]:
    """From the innermost brackets of the command's stated reply, such as [item, estimate]."""
    listed = re.findall(r"\[([^][]+)\]", command.reply if command else "")
    names = listed[-1].split(", ") if listed else []
    return names if len(names) == width else []


def _tabulate(words: list[bytes], reply: Any) -> tuple[list[Any], Rows]:
    command = COMMANDS.get(keyword(words[0]))
    if command and command.name == "ROLLQUERY":
        return _rollups.tabulate(words, reply)
    if isinstance(reply, dict):
        return [], [list(pair) for pair in reply.items()]
    if all(isinstance(row, list) for row in reply):
        return _columns(command, len(reply[0])), reply
    return [], [[value] for value in reply]


def _asked_about(command: Command | None, words: list[bytes]) -> tuple[str, list[bytes]]:
    """For a reply per item: what the items are called, and the items."""
    last = command.signature.parts[-1] if command and command.signature.parts else None
    if command is None or not isinstance(last, Many) or not command.reply.startswith("per "):
        return "", []
    names = last.name.split()
    return names[0], words[len(command.signature.parts) :: len(names)]


def _draw(headers: list[Any], rows: Rows) -> None:
    from rich import box  # slow to import, and scripts never need it
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_header=bool(headers), show_edge=False, pad_edge=False)
    for index in range(max(map(len, rows))):
        numbers = all(type(row[index]) in (int, float) for row in rows if index < len(row))
        header = Text(_cell(headers[index]) if headers else "")
        table.add_column(header, justify="right" if numbers else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(_cell(value)) for value in row))
    Console().print(table)


def _csv_cell(value: Any) -> Any:
    """A number stays one. In text, a quote goes before whatever could start a formula."""
    if type(value) in (int, float):
        return value
    return "" if value in (None, b"") else _FORMULA.sub(r"\1'", _cell(value))


def show_csv(words: list[bytes], reply: Any) -> None:
    if reply in ([], {}):
        return
    headers, rows = _tabulate(words, reply) if isinstance(reply, list | dict) else ([], [[reply]])
    writer = csv.writer(sys.stdout, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerows(map(_csv_cell, row) for row in ([headers, *rows] if headers else rows))


def show(words: list[bytes], reply: Any) -> None:
    command = COMMANDS.get(keyword(words[0]))
    if isinstance(reply, str):  # the server's own text; HELP has several lines
        print("\n".join(line if line.isprintable() else _cell(line) for line in reply.split("\n")))
    elif not isinstance(reply, list | dict):
        print(_cell(reply))
    elif not reply:
        print("(empty)\n" if sys.stdout.isatty() else "", end="")
    elif len(reply) == 2 and type(reply[0]) is int and isinstance(reply[1], list):  # a page
        print(f"next cursor: {reply[0]}")
        show(words, reply[1])
    else:
        headers, rows = _tabulate(words, reply)
        if not sys.stdout.isatty() or len(rows) > _LARGEST_TABLE:
            print("\n".join("\t".join(map(_cell, row)) for row in rows))
            return
        name, asked = _asked_about(command, words)
        if len(asked) == len(rows):
            headers = headers and [name, *headers]
            rows = [[item, *row] for item, row in zip(asked, rows, strict=True)]
        _draw(headers, rows)
