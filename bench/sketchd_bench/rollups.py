"""Roll-ups and DDSketch: speed and memory, beside a Redis server with a key for each cell.

Adds go to new, empty cells in each round, and the peer gets the same rows as pipelined PFADDs.
Cells of 10 items are laid out in two ways, since a group's name and record are shared among its
periods. The peer answers a query with a pipelined PFCOUNT for each group. Times are medians.
"""

import functools
import secrets
import statistics
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from sketchd_bench import flags
from sketchd_bench.catalog import INTEGER
from sketchd_bench.contest import contest, timed
from sketchd_bench.errors import BenchError
from sketchd_bench.fixed import UNTIL_DONE, Filler
from sketchd_bench.generator import Plan
from sketchd_bench.link import Endpoint, Link, Request
from sketchd_bench.output import Row, print_results, warn
from sketchd_bench.private import PrivateServer
from sketchd_bench.tape import Tape
from sketchd_bench.workers import run_round
from sketchd_bench.workload import Spec, remove_keys

_BATCH = 1000
_HOUR = 3600
_START = 1_709_287_200
_CELL_ITEMS = 10
_ONE_GROUP_QUERIES = 200  # in a round

_Row = tuple[str, int, str]  # group, time, item


def main(argv: list[str]) -> int:
    parser = flags.new_parser("rollups", __doc__, "", "--peer 127.0.0.1:6379 --json")
    parser.add_argument("--peer", type=flags.peer, metavar="HOST:PORT", help="a Redis server")
    flags.add_number(parser, "--rows", 1_000_000, "added in a round")
    flags.add_number(parser, "--groups", 10_000, "that those rows are spread over")
    flags.add_number(parser, "--cells", 100_000, "whose memory and queries are measured")
    flags.add_number(parser, "--values", 1_000_000, "in a DDSketch; ten times as many are timed")
    flags.add_number(parser, "--rounds", 5, "whose median is taken")
    given = parser.parse_args(argv)
    if given.cells < 1000:
        parser.error("--cells must be at least 1,000")
    tables: dict[str, list[Row]] = {"add": [], "memory": [], "queries": []}
    with PrivateServer() as server:
        tables["add"].append(_adding(server, given.peer, given.rows, given.groups, given.rounds))
        tables["dd"] = [_ddsketch(server, given.values, given.rounds)]
    for cells, periods in ((given.cells // 100, 10), (given.cells, 10), (given.cells, 1)):
        memory, queries = _small_cells(given.peer, cells // periods, periods, given.rounds)
        tables["queries"].append(queries)
        if cells == given.cells:
            tables["memory"].append(memory)
    print_results(tables, given.json)
    return 0


def _group(number: int) -> str:
    return f"/page/{number}"


def _batches(rows: list[_Row]) -> list[Request]:
    return [
        ["ROLLADD", "visitors", *(word for row in rows[at : at + _BATCH] for word in row)]
        for at in range(0, len(rows), _BATCH)
    ]


def _create(link: Link, groups: int) -> None:
    link("DEL", "visitors")
    link("ROLLCREATE", "visitors", "hll", "EVERY", _HOUR, "GROUPS", groups)


class _Peer:
    """The same cells as keys of a Redis server."""

    def __init__(self, endpoint: Endpoint, rows: list[_Row]) -> None:
        self.endpoint, self._rows = endpoint, rows
        self._prefix = f"bench:{secrets.token_hex(2)}:"  # short, since it counts as the peer's

    def key(self, group: str, time: int) -> str:
        return f"{self._prefix}{group}:{(time - _START) // _HOUR}"

    def adds(self) -> Iterator[Request]:
        return (["PFADD", self.key(group, time), item] for group, time, item in self._rows)

    @contextmanager
    def link(self) -> Iterator[Link]:
        """The keys are removed afterwards."""
        with Link(self.endpoint) as link:
            try:
                yield link
            finally:
                remove_keys(self.endpoint, list({self.key(*row[:2]) for row in self._rows}))


def _play(endpoint: Endpoint, tape: Tape, pipeline: int) -> float:
    """The seconds for the whole tape."""
    plan = Plan(2, pipeline, UNTIL_DONE, requests=tape.length)
    seen = run_round(endpoint, tape, plan).checked()
    if seen.warnings():
        warn(f"the generator may have been the limit for {endpoint}")
    return tape.items(0, tape.length) / seen.items_per_second


def _adding(
    server: PrivateServer, endpoint: Endpoint | None, count: int, groups: int, rounds: int
) -> Row:
    drawn = np.random.default_rng(1).integers([groups, _HOUR, 10**7], size=(count, 3)).tolist()
    rows = [(_group(group), _START + second, f"user:{user}") for group, second, user in drawn]
    batches = _batches(rows)
    tape = Tape(False, batches, [INTEGER] * len(batches), [len(b) // 3 for b in batches])

    def ours() -> float:
        with Link(server.endpoint) as link:
            _create(link, groups)
            seconds = _play(server.endpoint, tape, 16)
            if (items := link("DESCRIBE", "visitors")["items"]) != count:
                raise BenchError(f"{items:,} rows were counted, where there are {count:,}")
        return seconds

    if endpoint is None:
        seconds = statistics.median(ours() for _ in range(rounds))
        return {"groups": groups, "items_per_second": count / seconds}
    peer = _Peer(endpoint, rows)
    their_tape = Tape(True, peer.adds(), [INTEGER] * count, [1] * count)

    def theirs() -> float:
        with peer.link():
            return _play(endpoint, their_tape, _BATCH)

    return {"groups": groups, **contest(count, rounds, ours, theirs)}


def _milliseconds(link: Link, requests: list[Request], rounds: int) -> float:
    run = functools.partial(link.run, requests)
    return 1000 * statistics.median(timed(run) for _ in range(rounds))


def _small_cells(
    endpoint: Endpoint | None, groups: int, periods: int, rounds: int
) -> tuple[Row, Row]:
    """A row on their memory, and one on queries."""
    names, times = list(map(_group, range(groups))), range(_START, _START + periods * _HOUR, _HOUR)
    rows = [
        (name, time, f"user:{time}:{number}:{n}")
        for time in times
        for n in range(_CELL_ITEMS)
        for number, name in enumerate(names)
    ]
    cells, asked = groups * periods, np.random.default_rng(1).choice(names, _ONE_GROUP_QUERIES)
    memory: dict[str, object] = {"groups": groups, "periods": periods}
    queries = dict(memory)
    with PrivateServer() as server, Link(server.endpoint) as link:
        _create(link, groups)
        before = server.resident_bytes()
        for batch in _batches(rows):
            link(*batch)
        memory["bytes_per_cell"] = link("DESCRIBE", "visitors")["bytes"] / cells
        memory["resident_per_cell"] = (server.resident_bytes() - before) / cells
        one: list[Request] = [
            ["ROLLQUERY", "visitors", "GROUP", str(name), "ASK", "HLLCOUNT"] for name in asked
        ]
        top = ["ROLLQUERY", "visitors", "BY", "group", "TOP", "10", "ASK", "HLLCOUNT"]
        if [row[2] for row in link(*top)] != [periods * _CELL_ITEMS] * min(10, groups):
            raise BenchError("the roll-up does not hold what was added")
        queries["one_group_ms"] = _milliseconds(link, one, rounds) / len(one)
        queries["top_10_ms"] = _milliseconds(link, [top], rounds)
    if endpoint is not None:
        peer = _Peer(endpoint, rows)

        def count(name: str) -> Request:
            return ["PFCOUNT", *(peer.key(name, time) for time in times)]

        with peer.link() as link:
            before = int(link.info()["used_memory"])
            link.run(peer.adds())
            memory["peer_bytes_per_cell"] = (int(link.info()["used_memory"]) - before) / cells
            one = list(map(count, asked))
            queries["peer_one_group_ms"] = _milliseconds(link, one, rounds) / len(one)
            queries["peer_all_groups_ms"] = _milliseconds(link, list(map(count, names)), rounds)
    return memory, queries


def _ddsketch(server: PrivateServer, values: int, rounds: int) -> Row:
    """The values are log-normal, with sigma = 1."""
    dd, digest = (Filler(Spec({add: 1}, pool=values)) for add in ("DDADD", "TDADD"))
    timings = [
        (dd.fill(server, 10 * values)[0], digest.fill(server, 10 * values)[0])
        for _ in range(rounds)
    ]
    rates = [(ours.seen.items_per_second, other.seen.items_per_second) for ours, other in timings]
    return {
        "ddadd_per_second": statistics.median(ours for ours, _ in rates),
        "tdadd_per_second": statistics.median(other for _, other in rates),
        "ratio": statistics.median(ours / other for ours, other in rates),
        "ratio_by_cpu": statistics.median(
            other.server_ns_per_item / ours.server_ns_per_item for ours, other in timings
        ),
        "values": values,
        "bytes": dd.fill(server, values)[1],
    }
