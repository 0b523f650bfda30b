"""A job over a topic, on librdkafka's mock cluster."""

import json
import random
from collections import Counter

import pytest
from confluent_kafka import Consumer, TopicPartition

from sketchd.ingest.live.broker import Broker
from tests.ingest.live.rig import Cluster, rows


@pytest.fixture(scope="module")
def cluster():
    return Cluster()


@pytest.fixture
def topic(request):
    """Also the job's name, so that no test meets another's group."""
    return request.node.name.translate(str.maketrans("[]", "--"))


@pytest.fixture
def words(cluster, topic, tmp_path):
    # The older protocol, which the soak uses, waits three seconds for more members.
    settings = tmp_path / "kafka.properties"
    settings.write_text("# for the tests\ngroup.protocol = consumer\n")
    return cluster.url(topic), "--job", topic, "--kafka-config", settings


@pytest.fixture
def job(ingest, words):
    def run(*more, status=0):
        result = ingest(*words, "--json", *more)
        assert result.status == status, result.err
        return result

    return run


def test_runs_count_once_by_the_servers_positions_and_tell_kafka(
    job, cluster, topic, counted, client
):
    into = ("--into", "topk:k", "--with", "K 2000")
    cluster.send(topic, rows(0, 1000).split())
    assert job(*into).summary["rows_read"] == 1000
    assert job(*into).summary["rows_read"] == 0
    cluster.send(topic, ["row-1000\n", "two\nlines"], partition=2)
    assert "lag 0 messages" in job(*into).err
    assert counted() == Counter([*rows(0, 1001).split(), "two\nlines"])
    monitor = Consumer({"bootstrap.servers": cluster.address, "group.id": topic})
    committed = monitor.committed([TopicPartition(topic, at) for at in range(4)], 30)
    monitor.close()
    assert [each.offset for each in committed] == [250, 250, 252, 250]
    client.posset(topic, f"kafka:{topic}/1", "240")
    assert job(*into).summary["rows_read"] == 10


def test_a_broker_that_lists_its_ends_too_low_is_read_whole(job, cluster, topic, monkeypatch):
    monkeypatch.setattr(Broker, "extent", lambda *_: (0, 1))  # as Tansu does after one batch
    cluster.send(topic, rows(0, 1000).split())
    assert job("--into", "hll:h").summary["rows_read"] == 1000
    assert job("--into", "hll:h").summary["rows_read"] == 0


def test_key_time_and_headers_are_fields_and_bad_messages_are_counted(job, cluster, topic, counted):
    good = [json.dumps({"user": {"id": "ann"}}, indent=2), '{"user": {"id": "bob"}}']
    bad = ["{broken", None, "x" * 1_100_000]
    cluster.send(topic, good * 2 + bad, 1, key="k1", headers={"app": "web"}, timestamp=1_500_250)
    fields = ("user.id", "kafka.key", "kafka.time", "kafka.header.app")
    summary = job(*(word for name in fields for word in ("--into", f"topk:{name}={name}"))).summary
    assert list(map(counted, fields)) == [
        {"ann": 2, "bob": 2},
        {"k1": 4},
        {"1500.250": 4},
        {"web": 4},
    ]
    assert (summary["rows_read"], summary["rows_skipped"]) == (7, 3)
    assert [entry["lines"] for entry in summary["skipped"]] == [[4], [5], [6]]
    assert summary["skipped"][0]["reason"].endswith("in partition 1")


def test_an_open_quote_does_not_reach_into_the_next_message(job, cluster, topic, counted):
    cluster.send(topic, ["1,a", "2,a", '3,"b', '4,c"', '5,"d\ne"', "6,f"], 0)
    assert job("--into", "topk:k=2", "--format", "csv").summary["rows_skipped"] == 1
    assert counted() == {"a": 2, 'c"': 1, "d\ne": 1, "f": 1}


def test_partitions_are_merged_by_time_for_an_event_clock(job, cluster, topic, client):
    chance = random.Random(1)
    for n in range(6000):
        row = json.dumps({"t": 1e9 + n // 10, "n": n})
        cluster.producer.produce(topic, row, partition=chance.randrange(3))
    cluster.producer.flush()
    summary = job("--time", "t", "--into", "wd:k=n", "--with", "SECONDS 60").summary
    assert (summary["notes"], summary["rows_skipped"]) == ([], 0)
    assert client.execute("WDCOUNT", "k") == pytest.approx(600, rel=0.1)


def test_strict_stops_before_the_bad_message(job, cluster, topic, counted):
    cluster.send(topic, ['{"u": "a"}', '{"u": "b"}', "broken", '{"u": "c"}'], 3)
    assert "partition 3, offset 2" in job("--into", "topk:k=u", "--strict", status=1).err
    assert counted() == {"a": 1, "b": 1}
    job("--into", "topk:k=u")
    assert counted() == {"a": 1, "b": 1, "c": 1}


def test_expired_offsets_are_an_error_that_names_the_way_out(job, cluster, topic, client):
    client.posset(topic, f"kafka:{topic}/0", "1")
    for _ in range(12):  # a mock partition keeps 5 MB
        cluster.send(topic, ["x" * 600_000], 0)
    assert "--skip-expired" in job("--into", "hll:k", status=1).err
    summary = job("--into", "hll:k", "--skip-expired").summary
    first = 12 - summary["rows_read"]
    assert f"offsets 1 to {first - 1} of partition 0" in summary["notes"][0]
    client.posset(topic, f"kafka:{topic}/0", "13")
    assert "POSDEL" in job("--into", "hll:k", status=1).err


def test_a_bad_setting_is_named(job, words):
    words[-1].write_text("sasl.pasword=secret\n")
    error = job("--into", "hll:k", status=1).err
    assert "sasl.pasword" in error
    assert "secret" not in error


def test_a_follower_drops_what_another_counted_and_makes_up_what_was_lost(
    follow, server, words, cluster, topic, client, counted
):
    cluster.send(topic, ["a"], 0)
    reader = follow(server.url, *words, "--into", "topk:k")
    reader.until(lambda: counted() == {"a": 1})
    client.posset(topic, f"kafka:{topic}/0", "3")
    cluster.send(topic, ["b", "c", "d"], 0)
    reader.until(lambda: counted() == {"a": 1, "d": 1})
    client.delete("k")
    client.posdel(topic)
    cluster.send(topic, ["e"], 0)
    reader.until(lambda: counted() == dict.fromkeys("abcde", 1))
    assert reader.stop()["rows_read"] == 7
