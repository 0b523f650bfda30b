"""`sketchd gather`: merge one key from several servers."""

import argparse
import logging
import os
import sys
from contextlib import ExitStack
from typing import Any

from sketchd._text import printable
from sketchd.cli import _display, connection
from sketchd.commands.family import FAMILIES
from sketchd.errors import SketchError
from sketchd.gather import gather
from sketchd.sketches import Rollup, Sketch
from sketchd_client import Client, ConnectError, NoAuthError, SketchdError, WrongPassError

_EPILOG = """\
It prints what DESCRIBE would say of the result, with its distinct count, top items or quantiles.
To ask anything else, store it with --into. Running again never counts twice.

examples:
  sketchd gather visitors --from a:7583 b:7583
  sketchd gather hits --from a:7583 b:7583 --into c:7583
  sketchd gather hits --from a:7583 b:7583 --into a:7583 --as hits:all
"""


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        allow_abbrev=False,
        prog="sketchd gather",
        usage="sketchd gather KEY --from URL [URL ...] [--into URL [--as KEY]] [options]",
        description="Merge several servers' copies of a key into one answer.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("key", type=os.fsencode, metavar="KEY", help="created alike on every server")
    add("--from", dest="sources", nargs="+", action="extend", required=True, metavar="URL",
        help="the servers: HOST:PORT, sketchd://, sketchds:// (TLS) or unix://")  # fmt: skip
    add("--into", metavar="URL", help="store the result on this server, in place of the key there")
    add("--as", dest="name", type=os.fsencode, metavar="KEY", help="store it under this name")
    add("--json", action="store_true", help="print one line of JSON")
    connection.add_arguments(parser, address=False)
    return parser


def _answer(sketch: Sketch) -> dict[str, Any]:
    """The kind of read that is the family's headline; for a roll-up, over all its cells."""
    whole: Any = sketch.merged() if isinstance(sketch, Rollup) else sketch
    family = FAMILIES[whole.family]
    match family.headline[0].removeprefix(family.prefix):
        case "COUNT":
            return dict(whole.count(bounds=True)._asdict())
        case "LIST":
            return {"top": list(map(list, whole.top()))}
        case "QUANTILE":
            return dict(zip(("p50", "p90", "p99"), whole.quantile([0.5, 0.9, 0.99]), strict=True))
    return {}


def _gather(options: argparse.Namespace) -> Sketch:
    with ExitStack() as stack:

        def client(url: str) -> Client:
            return stack.enter_context(connection.make_client(options, url))

        sources = list(map(client, options.sources))
        into = None if options.into is None else client(options.into)
        return gather(options.key, sources, into=into, into_key=options.name)


def _explain(error: Exception) -> str:
    """The shared advice is for a tool with one server. Here the error must say which."""
    if isinstance(error, NoAuthError | WrongPassError):
        advice = "Put the password in its URL, --password-file or SKETCHD_PASSWORD."
        return f"{printable(str(error))}\n{advice}"
    if isinstance(error, ConnectError):
        return connection.explain(error, "Start that server, or leave it out to do without it.")
    return connection.explain(error)


def main(argv: list[str]) -> int:
    parser = _parser()
    options = parser.parse_args(argv)
    if options.name is not None and options.into is None:
        parser.error("--as needs --into")
    logging.basicConfig(format="sketchd gather: warning: %(message)s")
    try:
        sketch = _gather(options)
    except (SketchdError, SketchError) as error:
        print(f"sketchd gather: {_explain(error)}", file=sys.stderr)
        return 1
    facts = sketch.describe() | _answer(sketch)
    if options.json:
        print(_display.as_json(facts))
    else:
        _display.show([b"DESCRIBE"], facts)
    return 0
