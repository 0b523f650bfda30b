"""Redis Sentinel: what it sends, and one real failover. failover.py runs many."""

import contextlib
import shutil
import subprocess
import sys

import pytest
import redis

from tests.replication import failover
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
