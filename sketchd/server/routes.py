"""The command table as the engine uses it: look-up by name, and each command's statistics."""

import cython

from sketchd.commands.arguments import Arg, Many
from sketchd.commands.kernel import Kernel


@cython.final
@cython.cclass
class Route:
    def __init__(self, command):
        self.name, self._word, self.action = command.name, command.name.encode(), command.action
        self.writes, self.brief = command.writes, command.brief
        lower: bytes = self._word.lower()
        self._size = len(lower)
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
        self._all = [Route(command) for command in commands]
        for route in self._all:
            chain: cython.size_t = _chain(route._lower)
            route._next = self._chains[chain]
            self._chains[chain] = cython.cast(cython.p_void, route)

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
