"""With `retry`, every write is applied once and gets its own reply, whatever happens on the way."""

import asyncio
import os
import random
import socket
import threading
import time

import msgpack
import pytest

from sketchd_client import (
    AsyncClient,
    Client,
    ConnectError,
    ConnectionLostError,
    ExistsError,
    FullError,
    ReadOnlyError,
    TooLateError,
    WrongPassError,
    WrongTypeError,
)
from tests.client.network import Proxy, Scripted, error
from tests.support import eventually


@pytest.fixture
def client(connect, proxy):
    client = connect(proxy.url, retry=60)
    client.ping()
    return client


def test_a_lost_reply_is_given_again(client, proxy):
    proxy.cut_after(0)
    assert client.wbfadd("seen", "first") is True
    assert len(proxy.connections) == 2
    assert client.wbfadd("seen", "first") is False


@pytest.mark.parametrize("allowance", [0, 3000, 30_000])
def test_a_cut_batch_gives_every_answer_once(client, proxy, allowance):
    proxy.cut_after(allowance)
    assert client.cmsincr("n", ("x" for _ in range(40_000))) == list(range(1, 40_001))
    assert len(proxy.connections) == 2


def test_a_cut_pipeline_keeps_its_reads_and_errors(client, proxy):
    client.bfadd("b", 1)
    pipeline = client.pipeline().bfcreate("b").delete("b")
    for _ in range(3000):
        pipeline.cmsincr("n", "x" * 40).cmsquery("n", "x" * 40)
    pipeline.bgsave().cmsincr("n", "x" * 40)
    proxy.cut_after(0)
    refused, deleted, *counts, _, last = pipeline.run(raise_errors=False)
    assert (type(refused), deleted, client.exists("b")) == (ExistsError, 1, 0)
    assert (counts, last) == ([n for n in range(1, 3001) for _ in "ab"], 3001)
    assert len(proxy.connections) == 2


def test_a_cut_transaction_is_not_taken_for_a_stale_one(client, proxy):
    proxy.cut_after(0)
    assert client.transaction().cmsincr("n", "x").move_position("j", "s", None, 1).run() == [1]


def test_a_repeated_flushall_does_not_delete_later_writes(connect, server, proxy):
    client = connect(proxy.url, retry=60)
    client.bfadd("old", 1)
    proxy.flowing.clear()

    def meanwhile():
        with Client(server.url) as other:
            eventually(lambda: other.dbsize() == 0)
            other.bfadd("new", 1)
        proxy.cut_after(0)
        proxy.flowing.set()

    (thread := threading.Thread(target=meanwhile)).start()
    client.flushall()
    thread.join()
    assert client.keys() == [b"new"]


def test_errors_are_raised_as_without_retry(client):
    client.bfcreate("small", capacity=100, growth=0)
    with pytest.raises(WrongTypeError) as wrong:
        client.cmsincr("small", "x")
    with pytest.raises(FullError) as full:
        client.bfadd("small", range(1000))
    assert (wrong.value.outcome_unknown, len(full.value.results)) == (False, 1000)


def test_a_silent_connection_is_replaced(connect, proxy):
    client = connect(proxy.url, retry=60, timeout=0.2)
    client.ping()
    proxy.flowing.clear()
    threading.Thread(
        target=lambda: eventually(lambda: len(proxy.connections) > 1) and proxy.flowing.set()
    ).start()
    assert [client.cmsincr("n", "x") for _ in "ab"] == [1, 2]


def test_giving_up_says_whether_the_write_may_have_run(connect):
    with socket.create_server(("127.0.0.1", 0)) as unused:
        port = unused.getsockname()[1]
    began = time.monotonic()
    with pytest.raises(ConnectError) as unsent:
        connect(port=port, retry=0.2).bfadd("k", 1)
    assert time.monotonic() - began >= 0.2
    assert unsent.value.outcome_unknown is False

    def answer(request):
        if request[0] == "ONCE":
            server.cut()
        return ["1", "0"]

    with Scripted(answer) as server, pytest.raises(ConnectionLostError) as unanswered:
        connect(server.url, retry=0.2).bfadd("k", range(10))
    assert (unanswered.value.outcome_unknown, unanswered.value.answered) == (True, 0)


def test_a_replica_is_tried_until_the_time_is_up(connect):
    def answer(request):
        return error("READONLY a replica") if request[0] == "ONCE" else ["1", "0"]

    with Scripted(answer) as server, pytest.raises(ReadOnlyError) as caught:
        connect(server.url, retry=0.2).bfadd("k", 1)
    assert caught.value.outcome_unknown is False


def test_a_wrong_password_is_not_tried_again(connect, start_server):
    server = start_server(env={"SKETCHD_PASSWORD": "right"})
    with pytest.raises(WrongPassError):
        connect(server.url, password="wrong", retry=float("inf")).bfadd("k", 1)
    assert connect(server.url, password="right", retry=60).bfadd("k", 1) is True


def test_a_retry_after_the_server_forgot_is_refused(connect, start_server):
    server = start_server(before="from sketchd import limits; limits.RETRY_WRITERS = 1")
    with Proxy(server.port) as proxy, Client(server.url, retry=60) as other:
        client = connect(proxy.url, retry=60)
        client.ping()
        proxy.flowing.clear()

        def meanwhile():
            eventually(lambda: other.exists("n"))
            other.bfadd("other", 1)
            proxy.cut_after(0)
            proxy.flowing.set()

        threading.Thread(target=meanwhile).start()
        with pytest.raises(TooLateError, match="too late") as caught:
            client.cmsincr("n", "x")
        assert caught.value.outcome_unknown is True
        assert client.cmsincr("n", "x") == 2


@pytest.mark.parametrize("retry", [-1, float("nan"), True])
def test_retry_must_be_a_time(retry):
    with pytest.raises(ValueError, match="retry"):
        Client(retry=retry)


def test_without_retry_requests_go_as_they_are(connect, proxy):
    connect(proxy.url).bfadd("k", 1)
    assert bytes(proxy.sent) == msgpack.packb(["PING"]) + msgpack.packb(["BFADD", "k", 1])


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_child_writes_under_its_own_name(server):
    with Client(server.url, retry=60) as client:
        client.cmsincr("n", "x")
        if not (child := os.fork()):
            os._exit(client.cmsincr("n", "x"))
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 2
        assert client.cmsincr("n", "x") == 3


def test_counts_run_on_through_kills_restarts_and_cuts(start_server):
    """Single calls, batches, pipelines and concurrent tasks, each on a key of its own."""
    rounds = int(os.environ.get("RETRY_ROUNDS", "9"))
    rng, server, done = random.Random(1), start_server(), threading.Event()
    replies = {name: [] for name in ("single", "batch", "pipeline", "tasks")}
    failures = []

    def single(client):
        return [client.cmsincr("single", "x")]

    def batch(client):
        return client.cmsincr("batch", ["x"] * 20_000)

    def pipeline(client):
        queued = client.pipeline()
        for _ in range(50):
            queued.cmsincr("pipeline", "x")
        return queued.run()

    def keep_writing(step):
        with Client(proxy.url, retry=120) as client:
            while not done.wait(0.02 if step is batch else 0):
                replies[step.__name__] += step(client)

    async def tasks():
        async with AsyncClient(proxy.url, retry=120) as client:
            while not done.is_set():
                calls = (client.cmsincr("tasks", "x") for _ in range(20))
                replies["tasks"] += sorted(await asyncio.gather(*calls))

    def reporting(work, *arguments):
        try:
            work(*arguments)
        except Exception as failure:
            failures.append(failure)

    def all_get_further():
        before = {name: len(got) for name, got in replies.items()}
        eventually(lambda: failures or all(len(replies[n]) > before[n] for n in before))

    with Proxy(server.port) as proxy:
        jobs = [(keep_writing, each) for each in (single, batch, pipeline)]
        threads = [threading.Thread(target=reporting, args=job) for job in jobs]
        threads.append(threading.Thread(target=reporting, args=(asyncio.run, tasks())))
        for thread in threads:
            thread.start()
        try:
            for round_ in range(rounds):
                all_get_further()
                if round_ % 3 == 2:
                    proxy.cut_after(rng.randrange(2000))
                    all_get_further()
                    proxy.cut()
                else:
                    server.stop() if round_ % 3 else server.kill()
                    server = start_server()
                    proxy.target = server.port
            all_get_further()
        finally:
            done.set()
            for thread in threads:
                thread.join()
    assert failures == []
    with Client(server.url) as client:
        for name, got in replies.items():
            assert got == list(range(1, client.cmsquery(name, "x") + 1)), name
