"""The latency of PING while a large Bloom filter takes writes and is saved; then it is loaded."""

import time
from collections.abc import Callable

from sketchd_bench import flags
from sketchd_bench.catalog import PER_ITEM
from sketchd_bench.errors import BenchError
from sketchd_bench.fixed import UNTIL_DONE, play
from sketchd_bench.generator import Plan
from sketchd_bench.items import Source
from sketchd_bench.link import Link
from sketchd_bench.output import Row, print_results, warn
from sketchd_bench.private import PrivateServer
from sketchd_bench.saving import wait_until_saved
from sketchd_bench.tape import Tape
from sketchd_bench.workers import start_round

_KEY = "filter"
_BATCH = 1000
_BITS_FOR_A_FIRST_ITEM = 4000  # with 6 hashes, about 50 bits are set in every page of memory
_PINGS = Plan(connections=1, seconds=UNTIL_DONE, rate=1000)


def main(argv: list[str]) -> int:
    parser = flags.new_parser("snapshot", __doc__, "", "--bits 800000000 --json")
    flags.add_number(parser, "--bits", 8_000_000_000, "of the filter")
    flags.add_number(parser, "--seconds", 2.0, "of the same load before the snapshot")
    flags.add_number(parser, "--pipeline", 8, "batches of 1,000 adds in flight")
    given = parser.parse_args(argv)
    with PrivateServer() as server:
        source = Source("unique", 0, 0)
        witnesses = source.draw("items", _BATCH)
        requests = (["BFADD", _KEY, *source.draw("items", _BATCH, True)] for _ in range(100))
        shapes = [(PER_ITEM[0], _BATCH)] * 100
        adds = Tape(False, requests, shapes, [_BATCH] * 100, flags=True, stamped=True)
        with Link(server.endpoint) as link:
            link("BFCREATE", _KEY, "BITS", given.bits, "HASHES", 6)
            link("BFADD", _KEY, *witnesses)
            play(server, adds, given.bits // _BITS_FOR_A_FIRST_ITEM // _BATCH + 1)

            def save() -> None:
                link("BGSAVE")
                wait_until_saved(link)

            load = Plan(1, given.pipeline, UNTIL_DONE)
            phases = [
                _phase("before", server, adds, load, lambda: time.sleep(given.seconds)),
                _phase("saving", server, adds, load, save),
            ]
        reload = _reload(server, witnesses)
    print_results({"ping": phases, "reload": [reload]}, given.json)
    return 0


def _phase(
    name: str, server: PrivateServer, adds: Tape, load: Plan, meanwhile: Callable[[], None]
) -> Row:
    pings = Tape(False, [["PING"]] * 1000, [(str, len("PONG"))] * 1000, [1] * 1000)
    with (
        start_round(server.endpoint, adds, load) as adding,
        start_round(server.endpoint, pings, _PINGS) as pinging,
    ):
        pinging.running_at(0.01)
        meanwhile()
        pinging.stop()
        adding.stop()
        pinged, added = pinging.result().checked(), adding.result().checked()
    for warning in pinged.warnings():
        warn(f"{name}: {warning}")
    return {
        "phase": name,
        "seconds": pinged.seconds,
        "pings": pinged.requests,
        **{f"{part}_ms": ms for part, ms in pinged.latency.summary().items()},
        "adds_per_second": added.items_per_second,
    }


def _reload(server: PrivateServer, witnesses: list[bytes]) -> Row:
    """Kill the server, and ask the next one for items that went in before the snapshot."""
    server.restart()
    with Link(server.endpoint) as link:
        found = sum(link("BFEXISTS", _KEY, *witnesses))
    if found != len(witnesses):
        raise BenchError(f"after a restart, only {found} of {len(witnesses)} items are there")
    return {
        "bytes_on_disk": sum(file.stat().st_size for file in server.folder.rglob("*")),
        "start_seconds": server.start_seconds,
        "items_found_again": found,
    }
