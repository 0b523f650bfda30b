"""The command table as the engine uses it: look-up by name, and each command's statistics."""

import cython
from cython.cimports.cpython.list import PyList_GET_ITEM
from cython.cimports.sketchd.commands.readers import is_word
from cython.cimports.sketchd.runtime.batch import BYTES, p_item
from cython.cimports.sketchd.runtime.c import load32, load64, p_bytes, scale, u64

from sketchd.commands.arguments import Arg, Many
from sketchd.commands.kernel import Kernel

LOWER_CASE = cython.declare(u64, 0x2020202020202020)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _ends(name: p_bytes, size: cython.size_t) -> Ends:
    """With no loop, as its end would be mispredicted. Up to 16 bytes, they hold the whole name."""
    if size >= 8:
        return Ends(load64(name), load64(name + size - 8))
    if size >= 4:
        return Ends(load32(name), load32(name + size - 4))
    return Ends(name[0] | name[size >> 1] << 8, name[size - 1]) if size else Ends(0, 0)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _chain(ends: Ends) -> cython.size_t:
    mixed: u64 = (ends.front | LOWER_CASE) * 31 + (ends.back | LOWER_CASE)
    return scale(mixed * cython.cast(u64, 0x9E3779B97F4A7C15), CHAINS)


@cython.final
@cython.cclass
class Route:
    def __init__(self, command):
        self.name, self._word, self.action = command.name, command.name.encode(), command.action
        self.writes, self.brief = command.writes, command.brief
        lower: bytes = self._word.lower()
        upper: Ends = _ends(self._word, len(lower))
        self._lower = _ends(lower, len(lower))
        self._letters = Ends(upper.front ^ self._lower.front, upper.back ^ self._lower.back)
        self.before_auth = command.before_auth
        self.queued = command.in_transaction != "run"
        self.waits = command.in_transaction == "refuse"
        if command.group.promise:
            last = command.signature.parts[-1]
            if isinstance(last, Many) or (isinstance(last, Arg) and type(self.action) is Kernel):
                self.item_step = len(last.name.split())


@cython.final
@cython.cclass
class Routes:
    def __init__(self, commands):
        route: Route
        self._chains = [None] * CHAINS
        self._all = [Route(command) for command in commands]
        for route in self._all:
            chain: cython.size_t = _chain(route._lower)
            route._next = self._chains[chain]
            self._chains[chain] = route

    @cython.cfunc
    def find(self, name: p_item) -> Route:
        if name.kind != BYTES:
            return None
        ends: Ends = _ends(name.data, name.size)
        route: Route = cython.cast(Route, PyList_GET_ITEM(self._chains, _chain(ends)))
        while route is not None:
            if (
                name.size == len(route._word)
                and ends.front | route._letters.front == route._lower.front
                and ends.back | route._letters.back == route._lower.back
                and (name.size <= 16 or is_word(name, route._word))
            ):
                break
            route = route._next
        return route

    def times(self):
        """For each command: the microseconds that it has taken."""
        route: Route
        found = {}
        for route in self._all:
            found[route.name] = route.microseconds
        return found

    def counts(self):
        """For each command that has run: its calls and its items."""
        route: Route
        found = {}
        for route in self._all:
            if route.calls:
                found[route.name] = (route.calls, route.items)
        return dict(sorted(found.items()))
