"""The shell's line editor: history, completion and hints, all from the command table."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path

from prompt_toolkit import PromptSession
from prompt_toolkit.completion import CompleteEvent, Completer, Completion
from prompt_toolkit.document import Document
from prompt_toolkit.history import FileHistory, History, InMemoryHistory

from sketchd._text import quote
from sketchd.commands import COMMANDS, GROUPS
from sketchd.commands.arguments import Arg, Many, Option
from sketchd.commands.readers import as_key
from sketchd.commands.table import Command
from sketchd.sketches import FAMILIES
from sketchd_client import Client, SketchdError

_MOST_KEYS = 200
_MOST_SCANS = 20
_WORD = re.compile(r"""(?:"(?:\\.|[^"\\])*"?|'[^']*'?|\S)+""")
_SECRET = re.compile(r"""^\s*["']?(auth|hello)\b""", re.IGNORECASE | re.MULTILINE)


class _PrivateHistory(FileHistory):
    def store_string(self, string: str) -> None:
        if not _SECRET.search(string):  # a paste can have several lines
            super().store_string(string)


def _history() -> History:
    try:
        file = Path(os.environ.get("SKETCHD_HISTORY") or Path.home() / ".sketchd_history")
        file.touch(0o600)
    except (OSError, RuntimeError):
        return InMemoryHistory()
    return _PrivateHistory(file)


class CommandCompleter(Completer):
    def __init__(self, client: Client) -> None:
        self._client = client

    def get_completions(self, document: Document, event: CompleteEvent) -> Iterator[Completion]:
        words = _WORD.findall(document.text_before_cursor)
        typed = words.pop() if words and document.text_before_cursor.endswith(words[-1]) else ""
        for word, meaning in self._candidates(words, typed):
            yield Completion(word, -len(typed), display_meta=meaning)

    def _candidates(self, before: list[str], typed: str) -> list[tuple[str, str]]:
        command = COMMANDS.get(before[0].upper()) if before else None
        if not before or (command and command.name == "HELP"):
            words = {c.name: c.summary for c in COMMANDS.values() if c.group.native or "." in typed}
            words |= {group.name: group.title for group in GROUPS.values() if before}
        elif command is None:
            return []
        else:
            parts = [part for part in command.signature.parts if isinstance(part, Arg | Many)]
            if len(before) <= len(parts) or (parts and isinstance(parts[-1], Many)):
                is_key = parts[min(len(before), len(parts)) - 1].read is as_key
                return self._keys(command, typed) if is_key else []
            options = command.signature.options
            if isinstance(options.get(before[-1].upper()), Option):
                return []
            given = set(map(str.upper, before))
            words = {name: str(option) for name, option in options.items() if name not in given}
        return [pair for pair in words.items() if pair[0].upper().startswith(typed.upper())]

    def _keys(self, command: Command, typed: str) -> list[tuple[str, str]]:
        pattern = re.sub(r"([][*?\\])", r"\\\1", typed.strip("\"'")) + "*"
        only = ["TYPE", command.group.name] if command.group.name in FAMILIES else []
        cursor, keys = 0, []
        with contextlib.suppress(SketchdError):
            for _ in range(_MOST_SCANS):
                scan = ["SCAN", cursor, "MATCH", pattern, "COUNT", 5000, *only]
                cursor, more = self._client.execute(*scan)
                keys += more
                if not cursor or len(keys) >= _MOST_KEYS:
                    break
        quoted = map(quote, sorted(keys)[:_MOST_KEYS])
        return [(key[1:-1] if re.fullmatch(r'"[^\s"\'\\]+"', key) else key, "") for key in quoted]


def hint(line: str) -> str:
    command = COMMANDS.get(line.split()[0].upper()) if line.split() else None
    return f"{command}\n{command.summary}" if command else "Tab completes; HELP lists the commands"


def lines(client: Client) -> Iterator[bytes]:
    session: PromptSession[str] = PromptSession(
        "sketchd> ",
        history=_history(),
        completer=CommandCompleter(client),
        complete_while_typing=False,
        bottom_toolbar=lambda: hint(session.default_buffer.text),
    )
    while True:
        try:
            yield from os.fsencode(session.prompt()).splitlines()
        except KeyboardInterrupt:
            continue
        except EOFError:
            return
