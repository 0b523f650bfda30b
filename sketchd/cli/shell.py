"""`sketchd cli`: a shell, one command, or a script on standard input."""

import argparse
import os
import sys
from collections.abc import Iterable

from sketchd.cli import _display, _rollups, connection
from sketchd.cli._output import abandon_output
from sketchd.commands.readers import keyword
from sketchd.errors import ArgumentError
from sketchd.wire import text
from sketchd_client import Client, NoAuthError, ServerError, SketchdError

_EPILOG = """\
With no command it opens a shell, or runs the lines of standard input until one fails.
The exit status is 1 if a reply is or holds an error.

examples:
  sketchd cli
  sketchd cli HLLCOUNT visitors
  sketchd cli --csv ROLLQUERY latency FROM 2024-03-01 STEP day ASK DDQUANTILE 0.99
  sketchd cli --json CMSQUERY pages /index.html /about.html
  sketchd cli --raw DUMP visitors > visitors.dump
  sketchd cli --last-from-stdin RESTORE copy < visitors.dump
"""


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sketchd cli",
        description="Send commands to a server.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    style = parser.add_mutually_exclusive_group()
    style.add_argument("--json", action="store_true", help="print each reply as one line of JSON")
    style.add_argument("--csv", action="store_true", help="print rows for a spreadsheet")
    style.add_argument("--raw", action="store_true", help="write a reply of bytes as it is")
    parser.add_argument(
        "--last-from-stdin", action="store_true", help="standard input is the last argument"
    )
    parser.add_argument("command", nargs=argparse.REMAINDER, help="and its arguments, after flags")
    connection.add_arguments(parser)
    return parser


class Shell:
    def __init__(self, client: Client, options: argparse.Namespace) -> None:
        self._client = client
        self._options = options
        self._queueing = False  # since MULTI

    def run(self, words: list[bytes]) -> bool:
        """Run one command and print what comes of it. False after any error."""
        name, words = keyword(words[0]), _rollups.with_unix_times(words)
        self._queueing = name == "MULTI" or (self._queueing and name not in ("EXEC", "DISCARD"))
        try:
            if name == "MONITOR":
                with self._client.monitor() as lines:
                    for line in lines:
                        self._print(words, line)
                return True
            # `execute` refuses MULTI, for fear of a shared connection. A shell's is its own.
            reply = self._client._call(words) if name == "MULTI" else self._client.execute(*words)
        except SketchdError as error:
            print(connection.explain(error), file=sys.stderr)
            return False
        self._print(words, reply)
        return not (isinstance(reply, list) and any(isinstance(r, ServerError) for r in reply))

    def _print(self, words: list[bytes], reply: object) -> None:
        if self._options.raw and isinstance(reply, bytes):
            sys.stdout.buffer.write(reply)
        elif self._options.json:
            print(_display.as_json(reply))
        elif self._options.csv:
            _display.show_csv(words, reply)
        else:
            _display.show(words, reply)
        sys.stdout.flush()

    def run_lines(self, lines: Iterable[bytes], keep_going: bool) -> bool:
        for number, line in enumerate(lines, 1):
            try:
                words = text.words(line.removeprefix(b"\xef\xbb\xbf"))
                if words and keyword(words[0]) in ("QUIT", "EXIT"):
                    break
                if not words or words[0].startswith(b"#") or self.run(words):
                    continue
            except ArgumentError as error:
                print(f"ERR {error}", file=sys.stderr)
            except KeyboardInterrupt:
                if not keep_going:
                    raise
            if not keep_going:
                print(f"stopped at line {number}", file=sys.stderr)
                return False
        if self._queueing:
            print("MULTI had no EXEC, so the commands after it did not run", file=sys.stderr)
        return not self._queueing


def _talk(client: Client, options: argparse.Namespace) -> bool:
    shell = Shell(client, options)
    if options.command:
        last = [sys.stdin.buffer.read()] if options.last_from_stdin else []
        return shell.run([*map(os.fsencode, options.command), *last])
    if not sys.stdin.isatty():
        return shell.run_lines(sys.stdin.buffer, keep_going=False)
    from sketchd.cli import _prompt  # its library is slow to import

    try:
        client.execute("PING")
    except NoAuthError:
        print("The server wants a password: type AUTH and the password.")
    print("HELP lists the commands, Tab completes, and Ctrl-D leaves.")
    return shell.run_lines(_prompt.lines(client), keep_going=True)


def main(argv: list[str]) -> int:
    parser = _parser()
    options = parser.parse_args(argv)
    if len(options.command) > 1 and (flag := options.command[-1]) in ("--json", "--csv"):
        parser.error(f"flags go before the command: after it, {flag} would be sent as an item")
    if options.last_from_stdin and not options.command:
        parser.error("--last-from-stdin needs a command")
    try:
        with connection.make_client(options) as client:
            return 0 if _talk(client, options) else 1
    except SketchdError as error:
        print(connection.explain(error), file=sys.stderr)
    except OSError as error:
        abandon_output(error)
    return 1
