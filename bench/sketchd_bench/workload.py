"""A workload: its keys, and the requests that are sent to them, in either dialect."""

import contextlib
import secrets
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sketchd_bench.catalog import COMMANDS, EACH, FAMILIES, FAMILY_OF, INTEGER, Command, Shape
from sketchd_bench.errors import BenchError
from sketchd_bench.items import Source
from sketchd_bench.link import Endpoint, Link, Request, finish
from sketchd_bench.output import warn
from sketchd_bench.tape import Tape

_MOST_REQUESTS = 200_000  # on a tape, unless there are more keys; encoding more takes too long
_TEXT_COST = 15  # a text takes as long to make as this many items
_FIRST_ITEMS = 20_000  # added before the clock starts, shared among a family's keys

# A command, its key, and the arguments after the key.
_Call = tuple[Command, str, list[Any]]


@dataclass(frozen=True)
class Spec:
    mix: Mapping[str, float]  # each command's share of the requests
    batch: int = 1000
    keys: int = 1  # for each family in the mix
    items: str | list[bytes] = "uniform"
    distinct: int = 1_000_000
    pool: int = 1_000_000  # items on the tape
    capacity: int = 10_000_000  # of a family's filters together
    window: int = 1_000_000
    seed: int = 1


def remove_keys(endpoint: Endpoint, keys: Request) -> None:
    try:
        with Link(endpoint) as link:
            link.run(["DEL", *keys[n : n + 1000]] for n in range(0, len(keys), 1000))
    except BenchError as error:
        prefix = ":".join(str(keys[0]).split(":")[:2]) + ":"
        warn(f"keys that start with {prefix} may be left on {endpoint}: {error}")


class Workload:
    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.prefix = f"bench:{secrets.token_hex(6)}:"
        self.keys = {
            family: [f"{self.prefix}{family}:{n}" for n in range(spec.keys)]
            for family in dict.fromkeys(FAMILY_OF[name].name for name in spec.mix)
        }
        self._source = Source(spec.items, spec.distinct, spec.seed)
        self._calls = self._draw_calls()

    def tape(self, resp: bool) -> Tape:
        return Tape(
            resp,
            (_request(call, resp) for call in self._calls),
            [self._shape(command, resp) for command, _, _ in self._calls],
            [self.spec.batch if command.batched else 1 for command, _, _ in self._calls],
            flags=all(COMMANDS[name].flags for name in self.spec.mix),
            stamped=self.spec.items == "unique",
        )

    @contextlib.contextmanager
    def keys_on(self, endpoint: Endpoint) -> Iterator[None]:
        """Create the keys afresh, and remove them afterwards, whatever happens."""
        with Link(endpoint) as link:
            try:
                link.run(self._creations(endpoint.resp))
                link.run(_request(call, endpoint.resp) for call in self._first_adds(endpoint.resp))
                yield
            finally:
                finish([link])
                remove_keys(endpoint, [key for keys in self.keys.values() for key in keys])

    def _draw_calls(self) -> list[_Call]:
        spec, random = self.spec, np.random.default_rng(self.spec.seed)
        whole = sum(spec.mix.values())
        texts = any(COMMANDS[name].arguments in ("texts", "documents") for name in spec.mix)
        length = spec.pool // (spec.batch * (_TEXT_COST if texts else 1))
        # Long enough for the rarest command to reach every key, with the shares near to exact.
        least = max(spec.keys, 10 * (len(spec.mix) - 1)) * whole / min(spec.mix.values())
        length = max(min(length, _MOST_REQUESTS), round(least))
        if length * spec.batch > max(20 * spec.pool, 20_000_000):
            raise BenchError(
                f"this needs {length * spec.batch:,} items in memory to reach every key with "
                "every command: lower --batch or --keys, even out the mix, or raise --pool"
            )
        calls: list[_Call] = []
        for name, share in spec.mix.items():
            command, family = COMMANDS[name], FAMILY_OF[name]
            count, keys = round(length * share / whole), self.keys[family.name]
            batch = spec.batch if command.batched else 1
            flat = self._source.draw(command.arguments, count * batch, command in family.adds)
            width = len(flat) // count
            for n in range(count):
                arguments = flat[n * width : (n + 1) * width]
                if command.arguments == "key":
                    arguments = [keys[(n + 1) % len(keys)]]
                calls.append((command, keys[n % len(keys)], arguments))
        if len(spec.mix) == spec.keys == 1:
            return calls  # a file keeps its order
        return [calls[n] for n in random.permutation(len(calls)).tolist()]

    def _creations(self, resp: bool) -> Iterator[Request]:
        capacity = max(self.spec.capacity // self.spec.keys, 1000)
        for name, keys in self.keys.items():
            form = FAMILIES[name].twin_create if resp else FAMILIES[name].create
            assert form is not None
            word, *options = form.format(capacity=capacity, window=self.spec.window).split()
            yield from ([word, key, *options] for key in keys)

    def _first_adds(self, resp: bool) -> Iterator[_Call]:
        """Give queries something to find: no key is empty, and half of the look-ups are hits."""
        source = Source("zipf", self.spec.distinct, self.spec.seed + 1)
        unique = Source("unique", 0, 0)
        for name, keys in self.keys.items():
            family = FAMILIES[name]
            asked = [c for c in family.queries + family.deletes if c.name in self.spec.mix]
            if not asked:
                continue
            add = next(c for c in family.adds if c.twin or not resp)
            if add.arguments == "items" and any(command.flags for command in asked):
                known: dict[str, dict[bytes, None]] = {key: {} for key in keys}
                for command, key, items in self._calls:
                    if command in asked:
                        known[key].update(dict.fromkeys(items))
                for key, found in known.items():
                    half = list(found)[::2]
                    yield from ((add, key, half[n : n + 100]) for n in range(0, len(half), 100))
            else:
                each = max(_FIRST_ITEMS // len(keys), 10)
                if add.arguments == "documents":
                    each = max(each // _TEXT_COST, 10)
                drawn = unique if add.flags else source
                yield from ((add, key, drawn.draw(add.arguments, each)) for key in keys)

    def _shape(self, command: Command, resp: bool) -> Shape:
        kind, length = command.reply
        if resp:
            assert command.twin is not None
            single = command.twin.single and self.spec.batch == 1
            kind, length = INTEGER if single else command.twin.reply
        return kind, self.spec.batch if length == EACH else length


def _request(call: _Call, resp: bool) -> Request:
    command, key, arguments = call
    if not resp:
        return [command.name, key, *arguments]
    twin = command.twin
    assert twin is not None
    if twin.single and len(arguments) == 1:
        return [twin.single, key, *arguments]
    return [twin.name, key, *([twin.keyword] if twin.keyword else []), *arguments]
