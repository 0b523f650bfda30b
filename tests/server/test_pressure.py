"""Limits, and clients that misbehave."""

import contextlib
import resource
import socket
import ssl
import threading
import time

import msgpack
import pytest

from tests.support import Wire, eventually

MIB = 1 << 20


def test_past_max_memory_only_writes_that_need_memory_are_refused(start_server):
    wire = start_server("--max-memory", "4M").wire()
    wire("BFCREATE", "big", "CAPACITY", 1_700_000)
    wire("BFCREATE", "small", "CAPACITY", 10, "GROWTH", 32768, "ERROR", 1e-12)
    wire("BFCREATE", "middle", "CAPACITY", 600_000)
    wire("BFADD", "small", "a")
    before, dump = wire("DUMP", "small"), wire("DUMP", "middle")
    for request in (
        ["BFCREATE", "new", "CAPACITY", 2_000_000],
        ["BFADD", "small", *range(100)],
        ["MERGE", "new", "big"],
        ["COPY", "big", "new"],
        ["RESTORE", "new", dump],
    ):
        assert wire(*request).code == "OOM"
    assert wire("DUMP", "small") == before
    assert wire("BFADD", "big", "x") == wire("BFEXISTS", "small", "a") == [True]
    assert wire("DEL", "big") == 1
    assert wire("RESTORE", "new", dump) == "OK"


def test_a_request_that_cannot_be_buffered_is_refused(start_either):
    server = start_either("--max-memory", "4M", "--max-request", "16M", WORKING_BYTES=4 * MIB)
    assert server.wire()("ECHO", b"x" * 8 * MIB).code == "OOM"
    assert server.wire()("ECHO", b"x" * 17 * MIB).code == "LIMIT"
    assert server.wire()("INFO")["used_memory"] < MIB


def test_a_client_that_never_reads_is_paused_and_then_dropped(start_either):
    server = start_either(UNSENT_BYTES=4 * MIB, STALLED_SECONDS=1)
    wire, link = server.wire(), server.connect()
    wire("BFCREATE", "k", "CAPACITY", 100_000)
    link.sendall(msgpack.packb(["DUMP", "k"]) * 5000)  # 700 MB of replies
    peaks = []

    def dropped():
        info = wire("INFO")
        peaks.append(info["used_memory"])
        return info["connected_clients"] == 1 and max(peaks) > 4 * MIB

    eventually(dropped)
    assert max(peaks) < 12 * MIB
    assert wire("INFO")["used_memory"] < 4 * MIB


def test_a_client_that_reads_late_gets_every_reply(start_either):
    server = start_either(UNSENT_BYTES=MIB)
    wire, observer = server.wire(), server.wire()
    wire("BFCREATE", "k", "CAPACITY", 100_000)
    dump = wire("DUMP", "k")
    wire.send(*[("DUMP", "k")] * 300, ("PING",))
    eventually(lambda: observer("INFO")["used_memory"] > MIB)
    assert all(wire.receive() == dump for _ in range(300))
    assert wire.receive() == "PONG"


def test_a_slow_and_steady_reader_is_not_taken_for_stalled(start_either):
    wire = start_either(STALLED_SECONDS=1.5).wire()
    wire.link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
    wire("BFCREATE", "k", "CAPACITY", 16_000_000)
    wire.send(("DUMP", "k"), ("QUIT",))
    started, got = time.monotonic(), bytearray()
    while data := wire.link.recv(1 << 16):
        got += data
        time.sleep(max(0, started + len(got) / (6 * MIB) - time.monotonic()))
    assert len(got) > 16 * MIB
    assert got.endswith(msgpack.packb("OK"))


# Slow enough for many turns, and small enough to be in the socket before the first has ended.
WRITES = b"".join(b"AMSADD k %d\r\n" % n for n in range(20_000))
COUNTS = b"".join(b":%d\r\n" % n for n in range(1, 20_001))


def test_requests_before_a_half_close_all_run_and_are_answered(start_either):
    link = start_either().connect()
    link.sendall(WRITES)
    socket.socket.shutdown(link, socket.SHUT_WR)  # a TLS socket's own would forget its keys
    assert link.makefile("rb").read() == COUNTS


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_requests_before_a_tls_goodbye_all_run(start_server, tls, monkeypatch, version):
    flags, context = tls
    monkeypatch.setattr(context, "maximum_version", version)
    server = start_server(*flags)
    with context.wrap_socket(server.connect(), server_hostname="localhost") as link:
        link.sendall(WRITES)
        link.setblocking(False)
        with contextlib.suppress(ssl.SSLError):
            link.unwrap()
        link.settimeout(60)
        while socket.socket.recv(link, 1 << 16):
            pass
    with context.wrap_socket(server.connect(), server_hostname="localhost") as link:
        assert Wire(link)("DESCRIBE", "k")["items"] == 20_000


def test_a_request_that_stops_half_way_is_timed_out(start_either):
    server = start_either(STALLED_SECONDS=0.5)
    idle, typist, short, native, resp, queuer = (server.wire() for _ in range(6))
    typist.link.sendall(b"PI")
    assert short.pipeline([("MULTI",), ("PING",)]) == ["OK", "QUEUED"]
    queuer.send(("MULTI",), ("ECHO", b"x" * 100_000))
    native.link.sendall(msgpack.packb(["ECHO", "hello"])[:-1])
    resp.link.sendall(b"*2\r\n$4\r\nECHO\r\n$5\r\nhel")
    assert native.receive().code == "LIMIT"
    assert resp.link.makefile("rb").read().startswith(b"-LIMIT the rest of the request")
    assert [queuer.receive(), queuer.receive(), queuer.receive().code] == ["OK", "QUEUED", "LIMIT"]
    typist.link.sendall(b"NG\r\n")
    assert typist.link.recv(100) == b"+PONG\r\n"
    assert [idle("PING"), short("EXEC")] == ["PONG", ["PONG"]]


def test_a_handshake_that_stops_half_way_is_timed_out(start_limited, tls):
    link = start_limited(*tls[0], STALLED_SECONDS=0.2).connect()
    link.settimeout(20)
    link.sendall(b"\x16\x03\x01")
    assert link.recv(100) == b""


def test_others_are_served_in_the_middle_of_a_flood(start_either):
    server = start_either()
    wire, flooder = server.wire(), server.wire()
    wire("BFCREATE", "k")
    requests = [("BFADD", "k", "first"), *[("DESCRIBE", "k")] * 15_000, ("BFADD", "k", "last")]
    sender = threading.Thread(target=flooder.send, args=requests)
    sender.start()
    eventually(lambda: wire("BFEXISTS", "k", "first") == [True])
    states = set()
    while (True, True) not in states:
        states.add(tuple(wire("BFEXISTS", "k", "first", "last")))
    sender.join()
    assert (True, False) in states


def test_an_announced_request_costs_nothing_until_it_comes(server, wire):
    before = wire("INFO")["used_memory"]
    links = [server.connect() for _ in range(20)]
    for link in links:
        link.sendall(b"\xdd\0\x20\0\0\xc6\x0f\0\0\0")
    eventually(lambda: wire("INFO")["used_memory"] > before)
    assert wire("INFO")["used_memory"] < before + 100_000
    for link in links:
        link.close()


def test_a_connection_past_max_clients_is_told_so_in_its_dialect(start_either):
    server = start_either("--max-clients", 1)
    first = server.wire()
    assert first("PING") == "PONG"
    assert server.wire()("PING").code == "LIMIT"
    assert server.connect().recv(100).startswith(b"-LIMIT")
    first.link.close()
    eventually(lambda: server.wire()("PING") == "PONG")


def test_five_thousand_connections_work(start_server):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= hard < 6000:
        pytest.skip("this machine allows too few open files")
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 6000), hard))
    server = start_server()
    links = [server.connect() for _ in range(5000)]
    for link in links:
        link.sendall(b"PING\n")
    assert {link.recv(16) for link in links} == {b"+PONG\r\n"}


@pytest.mark.parametrize("lowered_later", [False, True])
def test_running_out_of_file_descriptors_is_survived(start_server, lowered_later):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_NOFILE, (120, 120))"
    server = start_server(before="" if lowered_later else limit)
    if lowered_later:
        resource.prlimit(server.process.pid, resource.RLIMIT_NOFILE, (120, 120))
    wire = server.wire()
    assert wire("BFADD", "k", "a") == [True]
    links = [server.connect() for _ in range(400)]
    assert wire("BFADD", "k", "b") == [True]
    for link in links:
        link.close()

    def serves():
        with contextlib.suppress(ConnectionError):
            return server.wire()("PING") == "PONG"

    eventually(serves)
