"""Writes and the positions that they cover: neither lost nor counted twice."""

import asyncio

import msgpack
import pytest

from sketchd_client import (
    AsyncClient,
    BlockedError,
    Client,
    CommandError,
    HeldError,
    NoKeyError,
    OutOfMemoryError,
    StalePositionError,
    WrongTypeError,
)


@pytest.fixture
def db(server):
    with Client(server.url) as client:
        yield client


def count(db, old, new, *keys):
    transaction = db.transaction().move_position("job", "log", old, new)
    for key in keys:
        transaction.cmsincr(key, "row")
    return transaction.run()


def counts(db, *keys):
    return [db.cmsquery(key, "row") for key in keys]


def test_writes_and_positions_move_together(db):
    transaction = db.transaction().bfadd("seen", range(5000)).cmsincr("hits", "row", 2)
    transaction.move_position("job", "a", None, 10).move_position(b"job", b"\xff", None, "x")
    transaction.move_position("job", "a", "10", b"11")
    added, total = transaction.run()
    assert (len(added), total) == (5000, 2)
    assert db.positions("job") == {b"a": b"11", b"\xff": b"x"}
    assert db.jobs() == [{"job": b"job", "sources": 2, "held": None}]
    with db.transaction() as transaction:
        transaction.move_position("job", "a", 11, None)
    assert db.positions("job") == {b"\xff": b"x"}


@pytest.mark.parametrize("old", [None, 0, 2])
def test_a_stale_reader_applies_nothing(db, old):
    count(db, None, 1, "a")
    transaction = db.transaction().cmsincr("a", "row").move_position("job", "other", None, 1)
    with pytest.raises(StalePositionError, match="has '1' for 'log'") as caught:
        transaction.move_position("job", "log", old, 3).run(raise_errors=False)
    assert caught.value.results is None
    assert (counts(db, "a"), db.positions("job")) == ([1], {b"log": b"1"})


@pytest.mark.parametrize("bad", [["NOPE"], ["BFADD"], ["SAVE"], ["EXEC"]])
def test_a_malformed_command_stops_the_whole_transaction(db, bad):
    with pytest.raises(CommandError):
        db.transaction().bfadd("a", 1).execute(*bad).move_position("job", "log", None, 1).run()
    assert (db.dbsize(), db.jobs()) == (0, [])


def test_a_refused_first_write_applies_nothing(db):
    db.bfadd("a", 1)
    with pytest.raises(WrongTypeError):
        count(db, None, 1, "a", "b")
    assert (db.dbsize(), db.jobs()) == (1, [])


def test_a_later_refusal_holds_the_rest_until_it_can_run(db):
    db.bfadd("b", 1)
    with pytest.raises(HeldError, match="WRONGTYPE") as caught:
        count(db, None, 1, "a", "a", "b", "b", "c")
    assert [type(each) for each in caught.value.results] == [int, int] + 3 * [HeldError]
    assert db.jobs()[0]["held"].startswith(b"WRONGTYPE")
    with pytest.raises(BlockedError, match="POSRESUME"):
        count(db, 1, 2, "a")
    assert (counts(db, "a", "c"), db.positions("job")) == ([2, 0], {b"log": b"1"})
    db.delete("b")
    assert count(db, 1, 2, "a", "b", "c") == [3, 3, 2]
    assert db.posresume("job") is False


def test_skip_drops_only_the_held_writes_that_fail(db):
    db.bfadd("b", 1)
    with pytest.raises(HeldError):
        count(db, None, 1, "a", "b", "c", "b")
    with pytest.raises(BlockedError):
        db.posresume("job")
    assert db.posresume("job", skip=True) is True
    assert (counts(db, "a", "c"), db.jobs()[0]["held"]) == ([1, 1], None)


def test_a_failed_read_holds_nothing(db):
    transaction = db.transaction().describe("missing").cmsincr("a", "row")
    first, second = transaction.move_position("job", "log", None, 1).run(raise_errors=False)
    assert (type(first), second, db.jobs()[0]["held"]) == (NoKeyError, 1, None)


def test_without_a_position_every_command_runs(db):
    results = db.transaction().bfadd("a", 1).cmsincr("a", 1).bfadd("a", 1).run(raise_errors=False)
    assert (results[0], type(results[1]), results[2]) == (True, WrongTypeError, False)


@pytest.mark.parametrize("save", [False, True])
def test_rows_that_memory_refused_count_once_after_a_restart_with_more(start_server, save):
    server = start_server("--max-memory", "2MB")
    keys = [f"key{i}" for i in range(8)]
    with Client(server.url) as db:
        transaction = db.transaction().move_position("job", "log", None, 1)
        for key in keys:
            transaction.cmscreate(key, width=20_000, depth=4).cmsincr(key, "row")
        with pytest.raises(HeldError, match="OOM"):
            transaction.run()
        with pytest.raises(BlockedError):
            db.posresume("job")
        made = db.dbsize()
        assert 0 < made < len(keys)
        if save:
            db.save()
    server.kill()
    with Client(start_server().url) as db:
        assert (db.dbsize(), db.positions("job")) == (made, {b"log": b"1"})
        assert db.posresume("job") is True
        assert counts(db, *keys) == [1] * len(keys)
        assert db.describe(keys[-1])["width"] == 20_000


def test_positions_count_towards_the_memory_limit(start_server):
    with Client(start_server("--max-memory", "2MB").url) as db:
        transaction = db.transaction().cmsincr("a", "row")
        for source in range(50):
            transaction.move_position("job", source, None, bytes(60_000))
        with pytest.raises(OutOfMemoryError):
            transaction.run()
        assert (db.dbsize(), db.jobs()) == (0, [])
        with pytest.raises(OutOfMemoryError):
            [db.posset("job", source, bytes(60_000)) for source in range(50)]
        db.flushall()
        assert db.posset("job", "log", bytes(60_000)) == "OK"


def test_positions_are_reset_and_deleted(db):
    for source in "abc":
        db.posset("job", source, 1)
    db.posset("other", "a", 2)
    assert db.posdel("job", "a", "a", "z") == 1
    assert db.posdel("job") == 2
    assert [each["job"] for each in db.jobs()] == [b"other"]
    db.flushall()
    assert db.jobs() == []


def test_positions_can_be_managed_by_hand(server):
    assert server.talk(b"POSSET j s 12\nPOSITIONS j\nPOSDEL j\n").splitlines() == [
        b"+OK",
        b'+[["s", "12"]]',
        b":1",
    ]


def test_moves_are_checked_as_they_are_queued(db):
    transaction = db.transaction().move_position("job", "log", None, 1)
    with pytest.raises(ValueError, match="one job"):
        transaction.move_position("other", "log", None, 1)
    with pytest.raises(ValueError, match="empty"):
        transaction.move_position("job", "log", 1, "")
    with pytest.raises(TypeError, match="float"):
        transaction.move_position("job", "log", 1, 1.5)


@pytest.mark.parametrize("packed", [b"\x92\xa4PING", b"\x01", b"\x91\x91\x01", b"\x90"])
def test_bad_packed_requests_are_refused_and_the_connection_lives(wire, packed):
    reply = wire("COMMIT", msgpack.packb(["BFADD", "a", 1]) + packed, "job", "log", None, 1)
    assert "internal" not in reply.message
    assert (wire("DBSIZE"), wire("JOBS")) == (0, [])


def test_a_held_write_cannot_resume_itself(wire):
    requests = msgpack.packb(["CMSINCR", "a", "row", 1]) + msgpack.packb(["POSRESUME", "job"])
    wire("POSHOLD", "job", requests, "why")
    assert wire("POSRESUME", "job") is True
    assert wire("CMSQUERY", "a", "row") == [1]


def test_the_async_client_has_transactions(server):
    async def main():
        async with AsyncClient(server.url) as db:
            async with db.transaction() as transaction:
                transaction.cmsincr("a", "row").move_position("job", "log", None, 1)
            with pytest.raises(StalePositionError):
                await db.transaction().move_position("job", "log", None, 2).run()
            return await db.cmsquery("a", "row"), await db.positions("job")

    assert asyncio.run(main()) == (1, {b"log": b"1"})
