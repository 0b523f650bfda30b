"""`sketchd demo`: a throwaway server, full of a generated web log, and its page."""

import argparse
import os
import signal
import sys
import threading
import time
from collections.abc import Iterable

from sketchd.cli import _page, connection
from sketchd.cli._output import abandon_output
from sketchd.demo import keys, questions, weblog
from sketchd_bench.errors import BenchError
from sketchd_bench.private import PrivateServer
from sketchd_client import Client, SketchdError


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sketchd demo",
        description="Start a throwaway server, feed it a generated web log, and show its page.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("--write", metavar="FILE", help="only save the log, to a new file, or with - print it")
    add("--listen", type=_page.port, default=0, metavar="PORT",
        help="the page's port (default: a free one)")  # fmt: skip
    add("--port", type=_page.port, default=0, help="the server's port (default: a free one)")
    add("--no-browser", action="store_true", help="do not open the page")
    return parser


def _write(path: str) -> int:
    requests = weblog.week()
    if path == "-":
        try:
            weblog.write(requests, sys.stdout)
            sys.stdout.flush()
        except OSError as error:
            abandon_output(error)
            return 1
        return 0
    try:
        # Never over another file: a name such as access.log may well be a real log's.
        with open(path, "x", encoding="ascii") as file:
            weblog.write(requests, file)
    except OSError as error:
        print(f"sketchd demo: cannot write {path!r}: {error.strerror}", file=sys.stderr)
        return 1
    print(f"Wrote {len(requests):,} generated requests to {path}")
    return 0


def _size(count: int) -> str:
    return f"{count / 2**20:.1f} MiB" if count >= 2**20 else f"{count / 2**10:.0f} KiB"


def _print_questions(asked: Iterable[questions.Question]) -> None:
    row = "{:44}{:>8}{:>9}{:>9}{:>10}".format
    print("\n" + row("", "sketch", "memory", "exact", "memory"))
    for text, command, answer, exact, sketch_bytes, exact_bytes in asked:
        print(row(text, answer, _size(sketch_bytes), exact, _size(exact_bytes)))
        print(f"    {command}")
    print("\nThe exact answers' memory is that of Python's sets, dicts and arrays.\n")


def _run(options: argparse.Namespace) -> None:
    with (
        _page.listen(options.listen) as listener,
        PrivateServer("--port", str(options.port), journal="everysec") as server,
        Client(server.url) as client,
    ):
        from sketchd.ui.app import serve

        print("Generating a week of a made-up shop's web log. None of it is real.", flush=True)
        requests = weblog.week(end=int(time.time()) // weblog.DAY * weblog.DAY)
        keys.fill(client, requests)
        print(f"Fed {len(requests):,} requests to a throwaway server.")
        _print_questions(questions.ask(client, requests))
        del requests

        page = _page.address(listener) + "#key=visitors:hourly"
        print(f"The page:     {page}")
        print(f"Ask your own: {sys.argv[0]} cli --url {server.url}")
        print("Ctrl-C stops the server and deletes its data.", flush=True)
        if not options.no_browser:
            _page.open_in_browser(page)
        stop = threading.Event()
        traffic = threading.Thread(target=keys.keep_busy, args=(client, stop), daemon=True)
        traffic.start()
        try:
            with Client(server.url) as for_the_page:
                serve(for_the_page, listener)
        finally:
            stop.set()


def main(argv: list[str]) -> int:
    options = _parser().parse_args(argv)
    if options.write is not None:
        return _write(options.write)
    os.environ.pop("SKETCHD_PASSWORD", None)  # it is some other server's
    for ending in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, lambda *_: sys.exit(0))  # unwinds, and so removes the server
    try:
        _run(options)
    except (_page.PageError, BenchError, SketchdError) as error:
        print(f"sketchd demo: {connection.explain(error)}", file=sys.stderr)
        return 1
    return 0
