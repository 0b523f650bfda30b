"""Redis Sentinel: what it sends, and one real failover. failover.py runs many."""

import contextlib
import shutil
import signal
import subprocess
import sys

import pytest
import redis

from tests.replication import failover
from tests.replication.pair import caught_up
from tests.support import clean_environment, eventually

HELLO = "__sentinel__:hello"


def test_sentinels_transaction_changes_the_role_and_ends_the_other_connections(start):
    primary, server = start("a"), start("b")
    with redis.Redis("127.0.0.1", server.port, protocol=2) as sentinel:
        with sentinel.pubsub() as hellos:
            hellos.subscribe(HELLO)
            assert hellos.get_message(timeout=60)["type"] == "subscribe"
            assert sentinel.publish(HELLO, "hi") == 1
            assert hellos.get_message(timeout=60)["data"] == b"hi"
            bystander = server.wire()
            assert bystander("PING") == "PONG"
            replies = sentinel.pipeline()
            replies.execute_command("SLAVEOF", "127.0.0.1", primary.port)
            replies.config_rewrite()
            replies.client_kill_filter(_type="normal").client_kill_filter(_type="pubsub")
            assert replies.execute()[2:] == [1, 1]
        with pytest.raises(ConnectionError):
            bystander.receive()
        eventually(lambda: sentinel.info()["master_link_status"] == "up")
    with redis.Redis("127.0.0.1", primary.port, protocol=2) as sentinel:
        listed = eventually(lambda: (s := sentinel.info()["slave0"])["state"] == "online" and s)
    assert (listed["ip"], listed["port"]) == ("127.0.0.1", server.port)


def pair_and_sentinel(start):
    first = start("a")
    primary, replica = first.wire(), start("b", "--replica-of", first.url).wire()
    caught_up(primary, replica)
    replica("CLIENT", "SETNAME", "sentinel-1a2b3c4d-cmd")
    return first, primary, replica


def test_a_live_primary_hands_over_every_write_and_then_refuses_more(start):
    _, primary, replica = pair_and_sentinel(start)
    accepted = 0
    while isinstance(reply := primary("CMSINCR", "hits", "a", 1), list):
        if (accepted := reply[0]) == 100:
            assert replica("SLAVEOF", "NO", "ONE") == "OK"
        assert accepted < 1_000_000
    assert str(reply).count("READONLY") == 1
    eventually(lambda: replica("ROLE")[0] == "master")
    assert replica("CMSINCR", "hits", "a", 1) == [accepted + 1]
    assert primary("REPLICAOF", "NO", "ONE") == "OK"
    assert primary("CMSINCR", "hits", "a", 1) == [accepted + 1]


def test_a_primary_that_stepped_aside_in_vain_takes_writes_again(start):
    primary = start(
        "a", before="import sketchd.server.replication as r; r._ASIDE_SECONDS = 0"
    ).wire()
    assert primary("REPLICATE", "YIELD") == 0
    eventually(lambda: primary("HLLADD", "visitors", "ann") is True)


def test_a_silent_primary_does_not_hold_up_the_promotion(start):
    first, _, replica = pair_and_sentinel(start)
    first.process.send_signal(signal.SIGSTOP)
    assert replica("SLAVEOF", "NO", "ONE") == "OK"
    eventually(lambda: replica("HLLADD", "visitors", "ann") is True)


def test_a_promotion_by_hand_leaves_the_primary_alone(start):
    _, primary, replica = pair_and_sentinel(start)
    replica("CLIENT", "SETNAME", "me")
    assert replica("REPLICAOF", "NO", "ONE") == "OK"
    assert replica("HLLADD", "visitors", "ann") is primary("HLLADD", "visitors", "bob") is True


@pytest.mark.skipif(not shutil.which("redis-sentinel"), reason="redis-sentinel is not installed")
def test_a_real_failover_loses_no_confirmed_write_and_clients_follow_it(tmp_path):
    with contextlib.ExitStack() as stack:
        group = failover.Group(stack, tmp_path)
        group.hurry()
        old = group.settled_primary()
        sentinels = redis.Sentinel(group.places, password=failover.PASSWORD, protocol=2)
        application = stack.enter_context(sentinels.master_for(failover.NAME))
        assert application.pfadd("visitors", "ann") == 1
        assert application.wait(2, 0) == 2

        assert len(list(failover.kill_primaries(group, kills=1, seed=1))) == 1
        new = group.settled_primary()
        assert new != old
        application.connection_pool.disconnect()
        assert application.pfadd("visitors", "bob") == 1
        assert application.wait(2, 0) == 2
        assert stack.enter_context(sentinels.slave_for(failover.NAME)).pfcount("visitors") == 2
        tool = [sys.executable, "-m", "sketchd", "cli", "--url", group.url, "HLLADD", "tool", "a"]
        subprocess.run(tool, check=True, timeout=60, env=clean_environment())
        assert group.ask(new, "HLLCOUNT", "tool") == 1

        # Each comes back with its first flags, and in the role that the Sentinels gave it.
        for port, role in ((old, "slave"), (new, "master")):
            group.servers[port].kill()
            group.start(port)
            assert group.ask(port, "ROLE")[0] == role
