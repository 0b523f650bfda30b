"""A replica whose primary sends changed copies, frames and positions, with valid checksums.

It may refuse them, and keeps its keys if it refuses a copy. Whatever it then holds is what its
folder gives back. Last, it is promoted, and gets a replica's requests with odd numbers.
"""

import asyncio
import contextlib
import errno
import logging
import tempfile
from pathlib import Path
from unittest import mock

from sketchd.commands.context import Context
from sketchd.errors import SketchError
from sketchd.keyspace import Keyspace
from sketchd.server.app import Server
from sketchd.server.replay import Replayer
from sketchd.server.settings import Settings
from sketchd.sketches import FAMILIES, from_bytes
from sketchd.storage.layout import DamageError
from sketchd.storage.recovery import recover
from tests.fuzz import files, grammar, mutation
from tests.fuzz.rig import PLENTY, check_sketches, watched
from tests.storage.machine import state


def make(rng):
    family = rng.choice(list(FAMILIES))
    spoil = files.Spoiler(rng, rng.choice([0, 0.01, 0.03]))

    def reply(*fields):
        fields = [spoil.signed(each) if isinstance(each, int) else each for each in fields]
        if spoil.strikes():
            fields[rng.randrange(len(fields))] = mutation.value(rng)
        return fields

    copy = files.spoiled_snapshot(rng, family, spoil)
    cut, number = rng.randrange(1, len(copy)), files.NUMBER
    replies = [reply(rng.choice(["behind", "diverged"]), 7, 1), None, reply(len(copy), 9)]
    replies += [copy[:cut], copy[cut:]]
    for _ in range(rng.randrange(1, 5)):
        count = rng.randrange(4)
        made = [files.spoiled_frame(rng, family, number + i, spoil) for i in range(count)]
        number += count
        data = spoil.file([b"", *made])
        replies.append(reply(data, number, number + rng.randrange(2), files.CLOCK + number))
    asked = [rng.choice([rng.randint(0, number + 1), mutation.integer(rng)]) for _ in range(6)]
    return {"replies": replies, "old": rng.choice(grammar.stored_dumps(family)), "asked": asked}


class _Primary:
    def __init__(self, replies):
        self._replies = list(replies)

    async def execute(self, *words):
        if not self._replies:
            raise ConnectionError
        return self._replies.pop(0)


@contextlib.contextmanager
def _refusable():
    try:
        yield
    except (SketchError, DamageError, ConnectionError):
        pass
    except OSError as error:  # a copy whose numbers leave no room for more
        if error.errno != errno.EOVERFLOW:
            raise


async def _ask(server, numbers):
    replication, context = server.replication, Context(server)
    backlog = server.persistence.backlog
    for number in numbers:
        seed = backlog.seed_before(number) if backlog.reaches(number) else number
        with _refusable():
            await replication.admit(context, number, seed, 0, "replica", 1)
        with _refusable():
            await replication.feeds.next_frames(context, number)
        replication.info()


async def _run(server, case):
    keyspace, persistence, replication = server.keyspace, server.persistence, server.replication
    async with persistence.opened(), replication.running(1), replication.paused():
        keyspace.put(b"old", from_bytes(case["old"]))
        persistence._store.save()
        old = state(keyspace)
        replication.follow("primary", 1, force=False)
        follower = replication._follower
        with _refusable():
            await follower._follow(_Primary(case["replies"]))
        if replication.role.source is None:
            assert state(keyspace) == old, "a copy that was refused has changed the keys"
        check_sketches(keyspace)
        with _refusable():
            if persistence.journal.fault:
                persistence._store.save()
            again = Keyspace()
            recover(persistence.disk, again, Replayer(again), _unexpected)
            keyspace.rewind()
            again.advance(keyspace.now)
            assert state(again) == state(keyspace), "the folder does not give back the keys"
        replication.promote()
        await _ask(server, case["asked"])
    keyspace.clear()
    return follower.state == "connected" and persistence.followed > 1


def _unexpected(damage):
    raise AssertionError(f"the replica's own folder is damaged: {damage}")


def run(case):
    with (
        watched(),
        tempfile.TemporaryDirectory() as folder,
        mock.patch.multiple("os", fsync=int, fdatasync=int, create=True),
        mock.patch.multiple(
            "sketchd.server.replication.feeds", HEARTBEAT_SECONDS=0, _PACE_SECONDS=0
        ),
        mock.patch.object(logging.getLogger("sketchd"), "disabled", True),
    ):
        settings = Settings(dir=Path(folder), max_memory=PLENTY, max_clients=10)
        return asyncio.run(_run(Server(settings), case))
