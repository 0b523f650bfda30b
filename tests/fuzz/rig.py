"""The real server with no sockets and no disk, and what must hold of it after any input."""

import contextlib
import gc
from types import SimpleNamespace
from unittest import mock

from sketchd.keyspace import Keyspace
from sketchd.runtime import memory
from sketchd.server.app import Server
from sketchd.server.connection import Connection
from sketchd.server.replay import Replayer
from sketchd.server.settings import Settings
from sketchd.sketches import from_bytes
from tests.fuzz import sanitizer
from tests.storage.machine import state

PLENTY = 64 << 20


@contextlib.contextmanager
def memory_to_spare(size):
    before = memory.set_limit(memory.used() + size)
    try:
        yield
    finally:
        memory.set_limit(before)


@contextlib.contextmanager
def memory_capped(size):
    """Also for recovery, which otherwise has no limit."""
    with mock.patch.object(memory, "UNLIMITED", memory.used() + size), memory_to_spare(size):
        yield


@contextlib.contextmanager
def watched():
    """No exception but the product's own may be turned into a reply, and memory stays small."""
    strays = []
    with (
        mock.patch("sketchd.server.watch.log.error", lambda _, exc_info: strays.append(exc_info)),
        mock.patch("sys.unraisablehook", lambda info: strays.append(info.exc_value)),
        memory_capped(PLENTY),
    ):
        try:
            yield
        finally:
            if strays:
                raise strays[0]
    gc.collect(1)  # a server is a cycle, and its sketches count against the next case's limit


def check_sketches(keyspace):
    """Whatever a key has come to hold can be described, and saved and loaded unchanged."""
    for _, sketch, _ in keyspace.items():
        sketch.describe()
        dump = sketch.to_bytes()
        assert from_bytes(dump).to_bytes() == dump, f"{sketch!r} changes when it is reloaded"


class _Frames(list):
    def reserve(self, size):
        return size

    def append(self, *frame):
        super().append(frame)


class Rig:
    """One server, and one connection to it."""

    def __init__(self, **settings):
        self.server = server = Server(Settings(max_memory=PLENTY, max_clients=10, **settings))
        server.persistence = SimpleNamespace(last_save=0, start_save=lambda: True, info=dict)
        self.engine, self._frames = server.engine, _Frames()
        self.engine.attach(self._frames)
        connection = Connection(server)
        connection.context = self.context = server.admit(connection, "fuzz")
        self.replies = bytearray()
        self.unanswered = 0  # SAVE and SHUTDOWN, whose replies come from the loop

    def _turn(self, data):
        self.replies += self.engine.run(self.context, data)
        if self.context.deferred is not None:
            self.context.deferred.close()
            self.context.deferred, self.context.halted = None, False
            self.unanswered += 1

    def send(self, data, through_inbox=False):
        inbox, context = self.engine.inbox, self.context
        if context.closing:
            return
        if through_inbox and len(data) <= len(inbox):
            inbox[: len(data)] = data
            with sanitizer.inbox_cut_to(inbox, context.stream.pending, len(data)):
                self._turn(len(data))
        else:
            with sanitizer.without_terminator(data):
                self._turn(data)
        while self.engine.unfinished and not context.closing:
            self._turn(b"")

    def check(self):
        """Replaying the journal gives the same keys, with every request run alone.

        So a refused command has changed nothing, and joining requests changes no result.
        """
        live, again = self.server.keyspace, Keyspace()
        check_sketches(live)
        replay = Replayer(again)
        replay.engine.joins = False
        for frame in self._frames:
            replay(*frame)
        again.advance(live.now)
        ours, theirs = state(live), state(again)
        differing = [key for key in ours | theirs if ours.get(key) != theirs.get(key)]
        assert not differing, f"the journal does not give back {differing}"
        live.clear()
        again.clear()
