"""Each family's ingest rate in batches of 1,000, beside FMADD's, and what a longer window costs."""

import statistics

from sketchd_bench import flags
from sketchd_bench.catalog import FAMILIES, Command, Family
from sketchd_bench.fixed import Filler
from sketchd_bench.output import Row, print_results, warn
from sketchd_bench.private import PrivateServer
from sketchd_bench.workload import Spec

_POOL = 250_000
_ITEMS_FOR_A_MESSAGE = 100  # classifiers get this many times fewer
_SKEWED = ("cms", "topk", "wtop", "ams")  # frequency sketches get Zipf items; the rest, new ones


def main(argv: list[str]) -> int:
    parser = flags.new_parser("families", __doc__, "", "--family dgim --family wd --json")
    parser.add_argument("--family", action="append", choices=FAMILIES, metavar="NAME",
                        help=f"only this one: {', '.join(FAMILIES)}")  # fmt: skip
    flags.add_number(parser, "--items", 2_000_000, "in a round; classifiers get a hundredth")
    flags.add_number(parser, "--window", 1_000_000, "the shorter window; the other is 10 times it")
    flags.add_number(parser, "--rounds", 3, "whose median is taken")
    given = parser.parse_args(argv)
    tables: dict[str, list[Row]] = {"ingest": [], "classifiers": [], "windows": []}
    with PrivateServer() as server:
        bench = _Bench(server, given.items, given.window, given.rounds)
        for family in (FAMILIES[name] for name in dict.fromkeys(given.family or FAMILIES)):
            if family.adds[0].arguments == "documents":
                commands = family.adds + family.queries
                tables["classifiers"] += [bench.messages(family, c) for c in commands]
            else:
                tables["ingest"] += [bench.ingest(family, command) for command in family.adds]
            if "{window}" in family.create:
                tables["windows"].append(bench.memory(family))
    print_results(tables, given.json)
    if bench.limited:
        names = ", ".join(bench.limited)
        warn(f"the generator may have been the limit for {names}: go by the server's CPU time")
    return 0


class _Bench:
    def __init__(self, server: PrivateServer, items: int, window: int, rounds: int) -> None:
        self._server, self._items, self._window, self._rounds = server, items, window, rounds
        self._fm = self._filler(FAMILIES["fm"], FAMILIES["fm"].adds[0], window)
        self.limited: dict[str, None] = {}

    def _filler(self, family: Family, command: Command, window: int) -> Filler:
        items = "zipf" if family.name in _SKEWED else "unique"
        pool = min(_POOL, self._items)
        return Filler(
            Spec({command.name: 1}, items=items, pool=pool, capacity=self._items, window=window)
        )

    def ingest(self, family: Family, command: Command) -> Row:
        """Each round follows one of FMADD, so that a change in the machine's speed hits both."""
        filler = self._filler(family, command, self._window)
        rounds = []
        for _ in range(self._rounds):
            fm, _bytes = self._fm.fill(self._server, self._items)
            own = fm if family.name == "fm" else filler.fill(self._server, self._items)[0]
            for name, timing in (("FMADD", fm), (command.name, own)):
                if timing.seen.warnings():
                    self.limited[name] = None
            rounds.append(
                {
                    "items_per_second": own.seen.items_per_second,
                    "of_fmadd": own.seen.items_per_second / fm.seen.items_per_second,
                    "server_cpu_ns_per_item": own.server_ns_per_item,
                    "of_fmadd_by_cpu": fm.server_ns_per_item / own.server_ns_per_item,
                }
            )
        medians = {name: statistics.median(r[name] for r in rounds) for name in rounds[0]}
        return {"command": command.name, **medians}

    def messages(self, family: Family, command: Command) -> Row:
        filler = self._filler(family, command, self._window)
        count = max(self._items // _ITEMS_FOR_A_MESSAGE, 1)
        timings = [filler.fill(self._server, count)[0] for _ in range(self._rounds)]
        return {
            "command": command.name,
            "messages_per_second": statistics.median(t.seen.items_per_second for t in timings),
        }

    def memory(self, family: Family) -> Row:
        """Measured after one and a half windows of items, when the oldest have been dropped."""
        short, long = (
            self._filler(family, family.adds[0], window).fill(self._server, window * 3 // 2)[1]
            for window in (self._window, 10 * self._window)
        )
        return {
            "family": family.name,
            "window": self._window,
            "bytes": short,
            "bytes_at_10x": long,
            "ratio": long / short,
        }
