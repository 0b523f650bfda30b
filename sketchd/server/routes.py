"""The command table as the engine uses it: look-up by name, and each command's statistics."""

import cython
from cython.cimports.sketchd.commands.readers import is_word
from cython.cimports.sketchd.runtime.batch import BYTES, p_item
from cython.cimports.sketchd.runtime.c import p_bytes

from sketchd.commands.arguments import Arg, Many
from sketchd.commands.kernel import Kernel

CHAINS = cython.declare(cython.size_t, 1024)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _chain(name: p_bytes, size: cython.size_t) -> cython.size_t:
    mixed: cython.size_t = 0
    i: cython.size_t
    for i in range(min(size, 32)):
        mixed = mixed * 9 + (name[i] & 31)
    return mixed & (CHAINS - 1)


@cython.final
@cython.cclass
class Route:
    def __init__(self, command):
        self.name, self._word, self.action = command.name, command.name.encode(), command.action
        self.writes, self.brief = command.writes, command.brief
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
            chain: cython.size_t = _chain(route._word, len(route._word))
            route._next = self._chains[chain]
            self._chains[chain] = route

    @cython.cfunc
    def find(self, name: p_item) -> Route:
        if name.kind != BYTES:
            return None
        route: Route = cython.cast(Route, self._chains[_chain(name.data, name.size)])
        while route is not None and not is_word(name, route._word):
            route = route._next
        return route

    def counts(self):
        """For each command that has run: its calls and its items."""
        route: Route
        found = {}
        for route in self._all:
            if route.calls:
                found[route.name] = (route.calls, route.items)
        return dict(sorted(found.items()))
