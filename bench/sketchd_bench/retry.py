"""What `retry` costs: the Python client with it and without, taking turns on one server."""

import statistics
from collections.abc import Callable
from typing import Any

from sketchd_bench import flags
from sketchd_bench.contest import timed
from sketchd_bench.errors import BenchError
from sketchd_bench.output import Row, print_results
from sketchd_bench.private import PrivateServer
from sketchd_client import Client

_KEY = "key"
_COMMANDS = ("BFADD", "CMSINCR", "HLLADD")
_Work = Callable[[Client, list[str]], Any]  # sends the items, and gives the last reply


def main(argv: list[str]) -> int:
    parser = flags.new_parser("retry", __doc__, "", "--items 100000 --journal off")
    flags.add_number(parser, "--items", 200_000, "of batches, in a round")
    # Many short rounds, as a shared machine changes its speed from second to second.
    flags.add_number(parser, "--rounds", 61, "whose median is taken")
    parser.add_argument("--journal", choices=["off", "everysec", "always"], default="everysec",
                        help="the server's (default everysec)")  # fmt: skip
    given = parser.parse_args(argv)
    names = [f"user:{n:09}" for n in range(given.items)]
    cases: list[tuple[str, str, int, _Work]] = [
        *((name, "one list", 1, _calls(name, given.items)) for name in _COMMANDS),
        *((name, "lists of 1,000", 1, _calls(name, 1000)) for name in _COMMANDS),
        ("BFADD", "a pipeline", 20, _pipeline),
        ("BFADD", "single calls", 200, _singly),
    ]
    rows: list[Row] = []
    with (
        PrivateServer(journal=given.journal) as server,
        Client(server.url) as plain,
        Client(server.url, retry=30) as retrying,
    ):
        for command, shape, fewer, work in cases:
            items = names[: max(1, given.items // fewer)]
            seconds = []
            for turn in range(given.rounds):
                order = (retrying, plain) if turn % 2 else (plain, retrying)
                runs = {client: _run(work, items, client) for client in order}
                if runs[retrying][1] != runs[plain][1]:
                    raise BenchError(f"{command} gave other answers with retry")
                seconds.append((runs[retrying][0], runs[plain][0]))
            rows.append({"command": command, "sent_as": shape, **_figures(len(items), seconds)})
    print_results({"retry": rows}, given.json)
    return 0


def _figures(items: int, seconds: list[tuple[float, float]]) -> Row:
    return {
        "items_per_second": statistics.median(items / own for own, _ in seconds),
        "without_retry": statistics.median(items / other for _, other in seconds),
        "ratio": statistics.median(other / own for own, other in seconds),
    }


def _run(work: _Work, items: list[str], client: Client) -> tuple[float, Any]:
    client.delete(_KEY)
    replies = []
    return timed(lambda: replies.append(work(client, items))), replies[0]


def _calls(command: str, size: int) -> _Work:
    def work(client: Client, items: list[str]) -> Any:
        call = getattr(client, command.lower())
        for start in range(0, len(items), size):
            reply = call(_KEY, items[start : start + size])
        return reply

    return work


def _pipeline(client: Client, items: list[str]) -> Any:
    pipeline = client.pipeline()
    for item in items:
        pipeline.bfadd(_KEY, item)
    return pipeline.run()


def _singly(client: Client, items: list[str]) -> Any:
    return [client.bfadd(_KEY, item) for item in items]
