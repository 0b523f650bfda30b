"""Primaries and replicas, as real servers."""

import os
import random
import signal
import ssl

import msgpack
import pytest
import trustme

from sketchd.commands import GROUPS
from sketchd.sketches import FAMILIES
from sketchd.wire import text
from tests.replication.pair import caught_up, holdings, is_following
from tests.server.test_monitoring import scrape
from tests.storage import workload
from tests.storage.test_journal import FAULTY
from tests.support import Wire, eventually


def copies(wire):
    return wire("INFO")["sync_full"]


def random_writes(rng, count):
    for _ in range(count):
        family = rng.choice(list(FAMILIES))
        if rng.random() < 0.15:
            yield ["PEXPIRE", rng.choice(workload.keys(family)), rng.choice([1, 5, 20, 80])]
        else:
            yield workload.write(family, rng)


def random_reads(rng, count):
    for _ in range(count):
        family = rng.choice(list(FAMILIES))
        command = rng.choice([each for each in GROUPS[family].commands if not each.writes])
        words = text.words(command.example.encode())
        yield [words[0], rng.choice(workload.keys(family)), *words[2:]]


@pytest.mark.parametrize("journal", ["everysec", "off"])
def test_every_family_ends_equal_through_expiry_snapshots_cuts_and_reads(start, proxy_to, journal):
    rng, server = random.Random(journal), start("a", "--journal", journal)
    primary, link = server.wire(), proxy_to(server)
    primary.pipeline([request for family in FAMILIES for request in workload.beginning(family)])
    other = start("b", "--replica-of", link.url)
    replica = other.wire()
    caught_up(primary, replica)
    remembered, second = [], primary("TIME")[0]

    def commit(step):
        """A job's transaction, inside a request that may be retried."""
        add = msgpack.packb(["CMSADD", "job", "a"])
        moved = msgpack.packb(["COMMIT", add, "job", "log", str(step or ""), str(step + 1)])
        return "ONCE", "writer", step + 1, 1, int(second) * 10**6, moved

    for step in range(60):
        # Held back, the writes reach the replica after its readers have seen their keys expire.
        (link.flowing.clear if step % 6 < 3 else link.flowing.set)()
        for _ in range(3):
            primary.pipeline(list(random_writes(rng, 12)))
        replica.pipeline([*random_reads(rng, 60), ("KEYS", "*")])
        remembered.append(primary(*commit(step)))
        if (event := rng.randrange(5)) == 0:
            link.cut()
        elif event < 3:
            (primary if event == 1 else replica)("SAVE")
        if step in (20, 40):
            other.kill() if step == 20 else other.stop()
            other = start("b", "--replica-of", link.url)
            replica = other.wire()
    primary.pipeline([("PERSIST", key) for key in primary("KEYS", "*")[::2]])
    eventually(lambda: all(not 0 <= primary("TTL", key) < 9 for key in primary("KEYS", "*")))
    caught_up(primary, replica)
    expected = holdings(primary)
    assert len(expected) > 2 * len(FAMILIES)
    assert holdings(replica) == expected
    assert copies(primary) == 1
    server.kill()
    other.kill()
    heir = start("b", "--replica-of", link.url).wire()
    assert holdings(heir) == expected
    assert heir("REPLICAOF", "NO", "ONE") == "OK"
    assert [heir(*commit(step)) for step in range(60)] == remembered
    assert (heir("POSITIONS", "job"), heir("CMSQUERY", "job", "a")) == ([[b"log", b"60"]], [60])


def test_a_replica_hides_an_expired_key_until_it_knows_the_primarys_view(start, proxy_to):
    server = start("a")
    primary, link = server.wire(), proxy_to(server)
    replica = start("b", "--replica-of", link.url).wire()
    primary.pipeline([("CMSADD", "kept", "a"), ("CMSADD", "gone", "a")])
    caught_up(primary, replica)
    primary.pipeline([("PEXPIRE", "kept", 1500), ("PEXPIRE", "gone", 1500), ("WAIT", 1, 0)])
    link.flowing.clear()
    if not primary("PERSIST", "kept"):
        pytest.skip("the machine stalled for longer than the key lived")
    eventually(lambda: replica("EXISTS", "kept", "gone") == 0)
    assert replica("SAVE") == "OK"
    link.flowing.set()
    eventually(lambda: replica("DBSIZE") == 1)
    assert replica("CMSQUERY", "kept", "a") == [1]


def test_roles_waiting_and_refused_writes(start):
    server = start("a", "--metrics-port", 0)
    primary = server.wire()
    assert primary("ROLE") == ["master", 0, []]
    assert primary.pipeline([("WAIT", 1, 20), ("WAIT", 0, 0)]) == [0, 0]
    other = start("b", "--replica-of", server.url, "--journal", "always")
    replica = other.wire()
    assert primary.pipeline([("CMSADD", "k", "a"), ("WAIT", 1, 0)]) == [1, 1]
    assert replica("CMSQUERY", "k", "a") == [1]
    assert primary("ROLE") == ["master", 1, [["127.0.0.1", str(other.port), "1"]]]
    assert replica("ROLE") == ["slave", "127.0.0.1", server.port, "connected", 1]
    refused = replica.pipeline([("DEL", "k"), ("MULTI",), ("CMSADD", "k", "a"), ("EXEC",)])
    assert (refused[0].code, refused[-1].code) == ("READONLY", "READONLY")
    assert "replica" in replica("WAIT", 1, 1).message
    assert replica("REPLICAOF", "a\r\nrole:master", 1).code == "ERR"
    assert primary("PUBLISH", "news", "x").code == primary("SUBSCRIBE", "news").code == "ERR"

    os.kill(other.process.pid, signal.SIGSTOP)
    assert primary.pipeline([("CMSADD", "k", "a"), ("WAIT", 1, 50)]) == [2, 0]
    assert primary("INFO")["replication_lag_seconds"] >= 0.04
    assert scrape(server)[("sketchd_replication_lag_seconds",)] >= 0.04
    os.kill(other.process.pid, signal.SIGCONT)
    assert primary("WAIT", 1, 0) == 1
    assert replica.pipeline([("REPLICAOF", "NO", "ONE"), ("CMSADD", "k", "a")]) == ["OK", 3]


def test_a_stopped_replica_costs_only_the_backlog_and_keeps_its_keys_until_a_copy_is_whole(
    start, proxy_to
):
    server = start("a", "--replica-backlog", "1M")
    primary, link = server.wire(), proxy_to(server)
    other = start("b", "--replica-of", link.url)
    replica = other.wire()
    primary.pipeline([("CMSADD", "old", "a"), ("BFCREATE", "k", "CAPACITY", 10**6), ("WAIT", 1, 0)])
    old, used = holdings(replica), primary("INFO")["used_memory"]
    os.kill(other.process.pid, signal.SIGSTOP)
    link.most_bytes = 0
    link.cut()
    primary("DEL", "old")
    for i in range(200):
        assert primary("BFADD", "k", b"%d" % i * 30_000) == [True]
    assert primary("INFO")["used_memory"] < used + 2**21
    link.most_bytes = 500_000
    os.kill(other.process.pid, signal.SIGCONT)
    eventually(lambda: copies(primary) > 2)
    assert holdings(replica) == old
    link.most_bytes = float("inf")
    caught_up(primary, replica)
    assert holdings(replica) == holdings(primary)


def test_after_a_failover_a_sibling_goes_on_and_a_former_primary_is_copied_afresh(start, proxy_to):
    server = start("a")
    former, link = server.wire(), proxy_to(server)
    heir, sibling = start("b", "--replica-of", link.url), start("c", "--replica-of", link.url)
    assert former.pipeline([("CMSADD", "k", "a"), ("WAIT", 2, 0)]) == [1, 2]
    link.close()
    former("CMSADD", "k", "lost")
    primary = heir.wire()
    assert primary.pipeline([("REPLICAOF", "NO", "ONE"), ("CMSADD", "k", "b")]) == ["OK", 2]
    assert sibling.wire()("REPLICAOF", "127.0.0.1", heir.port) == "OK"
    assert (primary("WAIT", 1, 0), copies(primary)) == (1, 0)
    assert former("INFO")["master_repl_offset"] == primary("INFO")["master_repl_offset"]
    assert former("REPLICAOF", "127.0.0.1", heir.port) == "OK"
    assert (primary("WAIT", 2, 0), copies(primary)) == (2, 1)
    assert holdings(former) == holdings(primary)

    # The roles outlive a restart with the flags of before.
    server.kill()
    assert start("a").wire()("ROLE")[:3] == ["slave", "127.0.0.1", heir.port]
    heir.kill()
    assert start("b", "--replica-of", link.url).wire()("ROLE")[0] == "master"


@pytest.mark.parametrize("journal", ["everysec", "off"])
def test_a_primary_that_restarts_is_followed_on_without_a_copy(start, journal):
    server = start("a", "--journal", journal)
    replica = start("b", "--replica-of", server.url, "--journal", journal).wire()
    caught_up(server.wire(), replica)
    server.wire().pipeline([("CMSADD", "k", "a")] * 9 + [("SHUTDOWN",)])
    server.process.wait(60)
    assert replica("CMSQUERY", "k", "a") == [9]
    primary = start("a", "--journal", journal).wire()
    assert primary.pipeline([("CMSADD", "k", "a"), ("WAIT", 1, 0)]) == [10, 1]
    assert (replica("CMSQUERY", "k", "a"), copies(primary)) == ([10], 0)


@pytest.mark.parametrize("folder", ["empty", "a"], ids=["a new folder", "never saved since"])
def test_a_primary_that_comes_back_empty_wipes_no_replica_unless_forced(start, folder):
    server = start("a", "--journal", "off")
    other = start("b", "--replica-of", server.url)
    caught_up(server.wire(), other.wire())
    server.wire().pipeline([("CMSADD", "k", "a"), ("WAIT", 1, 0)])
    server.kill()
    other.kill()
    primary = start(folder, "--port", server.port).wire()
    primary("CMSADD", "new", "a")
    other = start("b", "--replica-of", server.url)
    replica = other.wire()
    eventually(lambda: "FORCE" in replica("INFO")["master_link_error"])
    assert "keys here are kept" in other.log
    assert (replica("KEYS", "*"), primary("WAIT", 1, 10)) == ([b"k"], 0)
    assert replica("REPLICAOF", "127.0.0.1", server.port, "FORCE") == "OK"
    assert (primary("WAIT", 1, 0), replica("KEYS", "*")) == (1, [b"new"])


def test_a_replica_can_have_replicas_and_is_not_promotable_before_its_copy(start, proxy_to):
    server = start("a")
    server.wire()("CMSADD", "k", "a")
    link = proxy_to(server)
    link.flowing.clear()
    middle = start("b", "--replica-of", link.url)
    last = start("c", "--replica-of", middle.url).wire()
    assert middle.wire()("INFO")["slave_priority"] == 0
    link.flowing.set()
    eventually(lambda: is_following(last))
    server.wire()("CMSADD", "k", "a")
    eventually(lambda: last("CMSQUERY", "k", "a") == [2])
    assert middle.wire()("INFO")["slave_priority"] == 100


def test_a_copy_carries_positions_and_replaces_those_of_the_replica(start):
    server, other = start("a"), start("b")
    primary, replica = server.wire(), other.wire()
    primary.pipeline([("POSSET", "job", "log", "7"), ("CMSADD", "k", "a")])
    replica.pipeline([("POSSET", "stale", "log", "1"), ("CMSADD", "stale", "a")])
    assert replica("REPLICAOF", "127.0.0.1", server.port) == "OK"
    caught_up(primary, replica)
    assert replica("JOBS") == primary("JOBS")
    assert (replica("POSITIONS", "job"), replica("KEYS", "*")) == ([[b"log", b"7"]], [b"k"])


def test_a_replica_takes_what_its_own_limits_would_refuse_from_a_full_primary(start):
    server = start("a", "--max-memory", "40M", "--replica-backlog", "1M")
    primary = server.wire()
    primary("BFCREATE", "copied", "BITS", 8 * 10**7, "HASHES", 1)
    small = ("--max-memory", "2M", "--max-request", "1M")
    replica = start("b", "--replica-of", server.url, *small).wire()
    caught_up(primary, replica)
    assert primary("RESTORE", "past the backlog", primary("DUMP", "copied")) == "OK"
    assert primary("WAIT", 1, 0) == 1
    replies = primary.pipeline([("BFCREATE", n, "BITS", 10**7, "HASHES", 1) for n in range(40)])
    assert replies[-1].code == "OOM"
    assert primary("WAIT", 1, 0) == 1
    assert holdings(replica) == holdings(primary)


def test_a_replica_logs_in_over_tls_and_says_what_stops_it(start, tmp_path):
    authority, pem, trusted = trustme.CA(), tmp_path / "server.pem", tmp_path / "ca.pem"
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    authority.cert_pem.write_to_path(trusted)
    server = start("a", "--tls-cert", pem, "--tls-key", pem, env={"SKETCHD_PASSWORD": "p@ss word"})
    context = ssl.create_default_context(cafile=trusted)
    url = f"sketchds://:p%40ss%20word@127.0.0.1:{server.port}"

    def complaint(*flags):
        other = start("b", "--replica-of", *flags)
        found = eventually(lambda: other.wire()("INFO")["master_link_error"])
        other.kill()
        assert "p@ss" not in found + other.log
        return found

    with context.wrap_socket(server.connect(), server_hostname="127.0.0.1") as link:
        primary = Wire(link)
        assert primary.pipeline([("AUTH", "p@ss word"), ("CMSADD", "k", "a")]) == ["OK", 1]
        assert "certificate" in complaint(url)
        assert "password" in complaint(url.replace("word", "key"), "--primary-tls-ca", trusted)
        replica = start("b", "--replica-of", url, "--primary-tls-ca", trusted).wire()
        assert primary.pipeline([("CMSADD", "k", "a"), ("WAIT", 1, 0)]) == [2, 1]
    assert replica("CMSQUERY", "k", "a") == [2]


def test_a_replica_whose_disk_fails_confirms_nothing_and_catches_up_later(start, tmp_path):
    server = start("a")
    primary = server.wire()
    other = start("b", "--replica-of", server.url, before=FAULTY)
    assert primary.pipeline([("CMSADD", "k", "a"), ("WAIT", 1, 0)]) == [1, 1]
    (tmp_path / "write").touch()
    primary("CMSADD", "k", "a")
    eventually(lambda: other.wire()("INFO")["writes_refused"])
    assert primary.pipeline([("CMSADD", "k", "a"), ("WAIT", 1, 100)]) == [3, 0]
    (tmp_path / "write").unlink()
    assert primary("WAIT", 1, 0) == 1
    server.kill()
    other.kill()
    assert start("b", "--replica-of", server.url).wire()("CMSQUERY", "k", "a") == [3]
