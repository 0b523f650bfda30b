"""The server's engine and store, with no loop and no sockets, on any disk."""

from types import SimpleNamespace

import msgpack

from sketchd.commands.context import Context
from sketchd.keyspace import Keyspace
from sketchd.server.engine import Engine
from sketchd.server.replay import Replayer
from sketchd.server.watch import Watch
from sketchd.storage import recovery
from sketchd.storage.store import Store
from tests.storage.fake_disk import FakeDisk


def state(keyspace):
    return {key: (sketch.to_bytes(), expiry) for key, sketch, expiry in keyspace.items()}


def recovered(files, damaged=recovery.stop):
    """The state that these files hold, and what was found."""
    keyspace = Keyspace()
    found = recovery.recover(FakeDisk(files), keyspace, Replayer(keyspace), damaged)
    return state(keyspace), found


class Machine:
    def __init__(self, disk, journalled=True):
        self.disk = disk
        self.keyspace = keyspace = Keyspace()
        found = recovery.recover(disk, keyspace, Replayer(keyspace))
        self.store = Store(disk, keyspace, found, journalled)
        self.journal = self.store.journal
        self.engine = Engine(keyspace, Watch())
        self.engine.attach(self.journal)
        self.host = SimpleNamespace(keyspace=keyspace, fresh_seed=self.engine.fresh_seed)

    @property
    def state(self):
        return state(self.keyspace)

    def run(self, request):
        """The reply's bytes."""
        context = Context(self.host)
        return self.engine.run(context, msgpack.packb(request))
