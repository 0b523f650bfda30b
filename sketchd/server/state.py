"""What one server holds. The modules that report on it, or change it, all start from here."""

import time
from typing import Protocol

from sketchd.commands.context import Context
from sketchd.keyspace import Keyspace
from sketchd.server import listen
from sketchd.server.engine import Engine
from sketchd.server.persistence import Persistence
from sketchd.server.pressure import Pressure
from sketchd.server.replication import Replication
from sketchd.server.replication.hello import Channel
from sketchd.server.settings import Settings
from sketchd.server.watch import Watch


class Link(Protocol):
    """A client's connection."""

    context: Context

    def close(self) -> None: ...


class State:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.keyspace = Keyspace()
        self.watch = Watch()
        self.engine = Engine(self.keyspace, self.watch)
        self.engine.slow_microseconds = round(settings.slowlog_ms * 1000)
        self.max_clients = listen.client_allowance(settings.max_clients)
        self.port = settings.port
        self.started = time.monotonic()
        self.connections: set[Link] = set()
        self.pressure = Pressure()
        self.admitted = 0
        self.turned_away = 0  # and still connected
        self.persistence = Persistence(settings, self.keyspace, self.engine, self._hold_replies)
        self.replication = Replication(settings, self.keyspace, self.persistence)
        self.hello = Channel()
        self.syncs_first = settings.journal == "always"  # do replies to writes wait for the disk?

    def _hold_replies(self, held: bool) -> None:
        self.syncs_first = held
