"""The flags of `sketchd bench load`."""

import argparse
import difflib
import textwrap
from dataclasses import dataclass
from pathlib import Path

from sketchd.cli import connection
from sketchd_bench import flags
from sketchd_bench.catalog import COMMANDS
from sketchd_bench.generator import Plan
from sketchd_bench.items import DISTRIBUTIONS, read_lines
from sketchd_bench.link import Endpoint
from sketchd_bench.load.mixed import REQUESTS
from sketchd_bench.load.mixes import MIXES
from sketchd_bench.workload import Spec

_DEFAULT_MIX = ("BFADD", "CMSINCR", "FMADD", "DGIMPUSH")
_NOT_WITH_MIX = (
    "command", "batch", "keys", "items", "file", "distinct", "pool", "capacity", "connections",
    "pipeline", "workers", "seconds", "rate", "snapshot_every", "report",
)  # fmt: skip
_MOST_WORKERS = 256
_LARGEST_BATCH = 1_000_000


@dataclass(frozen=True)
class Options:
    spec: Spec
    plan: Plan  # of one round
    rounds: int
    share_of_peak: float | None
    server: Endpoint | None
    peer: Endpoint | None
    resp: bool
    journal: str
    snapshot_every: float | None
    file: Path | None
    json: bool
    report: Path | None
    mixes: list[str]
    requests: int  # of each of those


def _shares(text: str) -> list[tuple[str, float]]:
    found = []
    for part in text.split(","):
        name, equals, weight = part.strip().upper().partition("=")
        if name not in COMMANDS:
            near = difflib.get_close_matches(name, COMMANDS, 1)
            hint = f"did you mean {near[0]}?" if near else "--help lists them"
            raise argparse.ArgumentTypeError(f"{name!r} is not an add or a query; {hint}")
        found.append((name, flags.positive(weight) if equals else 1.0))
    return found


def _rate(text: str) -> tuple[float | None, float | None]:
    """Requests a second, or a share of the peak."""
    if text.endswith("%"):
        return None, flags.positive(text[:-1]) / 100
    return flags.positive(text), None


def _parser() -> argparse.ArgumentParser:
    parser = flags.new_parser(
        "load",
        "Measure throughput and latency. With no address it starts a private server.\n"
        "It makes keys of its own, and removes them.\n\n"
        + textwrap.fill(f"commands: {' '.join(COMMANDS)}", 78, subsequent_indent="  "),
        "--command BFADD",
        "--mix everyday --journal everysec",
        "--command BFADD=1,BFEXISTS=9 --batch 1 --pipeline 256 --items zipf",
        "--command FMADD --file visitors.txt --port 7583",
        "--command BFADD --peer 127.0.0.1:6379 --rate 50% --report load.html",
    )
    add, number = parser.add_argument, flags.add_number
    add("--report", type=Path, metavar="FILE", help="also write an HTML page with plots")
    add("--host", help="use the server on this host")
    add("--port", type=flags.count, help="use the server on this port")
    add("--url", help="use this server: sketchd://, sketchds:// or unix://")
    connection.add_arguments(parser, address=False, retry=False)
    add("--journal", choices=("off", "everysec", "always"),
        help="the private server's journal (default off)")  # fmt: skip
    add("--peer", type=flags.peer, metavar="HOST:PORT", help="give a Redis server the same work")
    add("--resp", action="store_true", help="send sketchd the Redis commands, over RESP")
    add("--command", type=_shares, action="extend", metavar="NAME[=WEIGHT],...",
        help=f"what to send; several make a mix (default {','.join(_DEFAULT_MIX)})")  # fmt: skip
    add("--mix", action="append", choices=["everyday", *MIXES], metavar="NAME",
        help=f"send what applications do, in place of --command: {', '.join(MIXES)}; "
        "or everyday for all")  # fmt: skip
    number(parser, "--requests", REQUESTS, "in a round of a --mix")
    number(parser, "--batch", Spec.batch, "items in a request")
    number(parser, "--keys", Spec.keys, "keys of each family")
    source = parser.add_mutually_exclusive_group().add_argument
    source("--items", choices=DISTRIBUTIONS, help="default uniform; with CFADD, unique")
    source("--file", type=Path, help="take the items from the lines of this file")
    number(parser, "--distinct", Spec.distinct, "values that uniform and zipf draw from")
    number(parser, "--pool", Spec.pool, "items encoded beforehand, and sent in a loop")
    number(parser, "--capacity", Spec.capacity, "of a family's filters, shared among its keys")
    number(parser, "--seed", Spec.seed, "of the items")
    number(parser, "--connections", Plan.connections, "in all")
    number(parser, "--pipeline", Plan.pipeline, "closed loop: requests in flight on a connection")
    number(parser, "--workers", Plan.workers, "processes that share the connections")
    number(parser, "--seconds", Plan.seconds, "of load on each server, over all rounds")
    add("--rounds", type=flags.count, metavar="N", help="default 1, and 3 with --peer or --mix")
    add("--rate", type=_rate, default=(None, None), metavar="N|P%",
        help="open loop: requests a second, or a percentage of the peak (the peer's, "
        "if there is one)")  # fmt: skip
    add("--snapshot-every", type=flags.positive, metavar="SECONDS",
        help="send BGSAVE this often, to each server")  # fmt: skip
    return parser


def parse(argv: list[str]) -> Options:
    parser = _parser()
    given = parser.parse_args(argv)
    mixes = list(MIXES) if "everyday" in (given.mix or ()) else given.mix or []
    for flag in _NOT_WITH_MIX if mixes else ():
        if getattr(given, flag) != parser.get_default(flag):
            parser.error(f"a --mix is a fixed stream, so --{flag.replace('_', '-')} does not apply")
    twins_only = given.peer or given.resp
    mix: dict[str, float] = {}
    default = [(name, 1.0) for name in _DEFAULT_MIX if COMMANDS[name].twin or not twins_only]
    for name, weight in given.command or default:
        if twins_only and not COMMANDS[name].twin:
            known = " ".join(name for name, command in COMMANDS.items() if command.twin)
            parser.error(f"Redis has nothing like {name}; --peer and --resp work with {known}")
        mix[name] = mix.get(name, 0) + weight

    server = None
    if (given.url, given.host, given.port) != (None, None, None):
        if given.journal:
            parser.error("--journal sets up the private server: leave out it or the address")
        try:
            address = connection.make_client(given)._address
        except connection.SettingsError as error:
            parser.error(connection.explain(error))
        server = Endpoint(**vars(address), resp=given.resp, timeout=given.timeout or None)
    if given.workers > min(given.connections, _MOST_WORKERS):
        parser.error(f"--workers can be at most --connections, and at most {_MOST_WORKERS}")
    if given.batch > _LARGEST_BATCH:
        parser.error(f"--batch can be at most {_LARGEST_BATCH:,}")

    # A cuckoo filter stores every repeat of an item, and has room for only a few.
    items = given.items or ("unique" if "CFADD" in mix else "uniform")
    if given.file:
        items = read_lines(given.file, given.pool)
    rounds = given.rounds or (3 if given.peer or mixes else 1)
    rate, share_of_peak = given.rate
    return Options(
        Spec(
            mix, given.batch, given.keys, items, given.distinct, given.pool, given.capacity,
            seed=given.seed,
        ),
        Plan(given.connections, given.pipeline, given.seconds / rounds, rate, None, given.workers),
        rounds, share_of_peak, server, given.peer, given.resp, given.journal or "off",
        given.snapshot_every, given.file, given.json, given.report, mixes, given.requests,
    )  # fmt: skip
