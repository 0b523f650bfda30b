"""Resident memory stays within --max-memory and the allowance, whatever clients send."""

import contextlib
import re
import socket
import sys
from pathlib import Path

import msgpack
import pytest

from tests.support import Error, eventually

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")

MIB = 1 << 20
LIMIT, ALLOWANCE = 16 * MIB, 8 * MIB
SLACK = 6 * MIB  # the inbox, a turn's replies, code first touched, and the allocator's rounding


def resident(server, field):
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(re.search(rf"{field}:\s*(\d+)", status)[1]) * 1024


@contextlib.contextmanager
def bounded(start):
    """A server whose peak is checked at the end, and which must then still serve."""
    server = start("--max-memory", LIMIT, WORKING_BYTES=ALLOWANCE)
    wire = server.wire()
    wire.pipeline([("NBTRAIN", "first", "a", "b"), ("ROCPREDICT", "none", "b"), ("FLUSHALL",)])
    empty = resident(server, "VmRSS")
    yield server, wire
    assert wire("PING") == "PONG"
    assert resident(server, "VmHWM") - empty < LIMIT + ALLOWANCE + SLACK
    assert "Traceback" not in server.log


def offer(server, data, connections):
    links = []
    for _ in range(connections):
        with contextlib.suppress(OSError):
            links.append(server.connect())
            links[-1].setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            links[-1].sendall(data)
    return links


LARGE = msgpack.packb(["ECHO", b"x" * 900_000])
HOARDS = {
    "half-sent requests": LARGE[:-1],
    "open transactions": msgpack.packb(["MULTI"]) + msgpack.packb(["ECHO", b"x" * 9000]) * 90,
    "unread replies": msgpack.packb(["DUMP", "k"]) * 40,
}


@pytest.mark.parametrize("kind", HOARDS)
def test_many_connections_cannot_hoard(start_either, kind):
    with bounded(start_either) as (server, wire):
        wire("BFCREATE", "k", "CAPACITY", 600_000)
        links = offer(server, HOARDS[kind], 80)
        eventually(lambda: wire("INFO")["used_memory"] > LIMIT // 2)
        assert wire("BFADD", "k", "a") == [True]
        assert server.wire()("ECHO", b"y" * 10_000) == b"y" * 10_000
        for link in links:
            link.close()
        eventually(lambda: wire("INFO")["used_memory"] < 6 * MIB)


def test_tls_connections_are_counted(start_limited, tls):
    server = start_limited(*tls[0], "--max-memory", "1M", WORKING_BYTES=MIB)
    with contextlib.ExitStack() as stack, pytest.raises(OSError):  # noqa: PT011, PT012
        for _ in range(30):
            stack.enter_context(tls[1].wrap_socket(server.connect(), server_hostname="localhost"))


def fill(wire, command, key, values, step=20_000):
    for start in range(0, len(values), step):
        assert not isinstance(wire(command, key, *values[start : start + step]), Error)


def test_a_long_label_is_not_repeated_past_the_bound(start_limited):
    with bounded(start_limited) as (server, wire):
        wire("NBTRAIN", "k", b"L" * 500_000, "word")
        assert wire("NBPREDICT", "k", *["word"] * 200).code == "OOM"
        assert wire("NBPREDICT", "k", "word") == [[b"L" * 500_000, 1.0]]
        assert server.talk(b"NBPREDICT k" + b" word" * 200 + b"\r\n").startswith(b"-LIMIT")


@pytest.mark.parametrize(
    ("create", "add", "count", "read"),
    [
        ("TOPKCREATE k K 20000", "TOPKADD", 150_000, "TOPKLIST k COUNT 150000"),
        ("RESCREATE k SIZE 350000", "RESADD", 350_000, "RESGET k"),
        ("KSCREATE k FRACTION 1", "KSADD", 240_000, "KSGET k COUNT 120000"),
    ],
)
def test_a_long_list_is_refused_and_not_built(start_limited, create, add, count, read):
    with bounded(start_limited) as (_, wire):
        wire(*create.split())
        fill(wire, add, "k", range(count))
        assert wire(*read.split()).code == "OOM"


def test_a_list_of_long_keys_is_refused(start_limited):
    with bounded(start_limited) as (_, wire):
        for n in range(230):
            wire("HLLADD", b"%060000d" % n, "a")
        assert wire("KEYS", "*").code == wire("SCAN", 0, "COUNT", 1000).code == "OOM"
        assert wire("KEYS", "*0229") == [b"%060000d" % 229]


def test_a_large_batch_is_taken_or_refused_by_its_size_alone(start_limited):
    with bounded(start_limited) as (server, _):
        for count, answer in ((150_000, bool), (450_000, Error), (1_500_000, Error)):
            request = msgpack.packb(["HLLADD", "k", *range(count)])
            for piece in (len(request), 70_001, 8191):
                with server.connect() as link:
                    for start in range(0, len(request), piece):
                        link.sendall(request[start : start + piece])
                    reply = type(server.wire())(link).receive()
                assert type(reply) is answer
                assert answer is bool or reply.code == "OOM"


def test_scratch_space_of_a_classifier_is_counted(start_limited):
    with bounded(start_limited) as (_, wire):
        texts = [b" ".join(b"%x" % word for word in range(n, 10**6, 8)) for n in range(3)]
        wire("ROCCREATE", "k", "FEATURES", 2**30)
        before = wire("DUMP", "k")
        assert wire("ROCTRAIN", "k", "a", texts[0], "b", texts[1], "c", texts[2]).code == "OOM"
        assert wire("DUMP", "k") == before


def test_a_transaction_that_has_no_room_to_run_changes_nothing(start_limited):
    with bounded(start_limited) as (_, wire):
        queued = wire.pipeline([("MULTI",), *[("HLLADD", "k", b"x" * 50_000)] * 240])
        assert set(queued) == {"OK", "QUEUED"}
        assert wire("EXEC").code == "OOM"
        assert wire("EXISTS", "k") == 0


def test_keys_past_the_limit_leave_the_allowance_whole(start_limited):
    server = start_limited()
    server.wire()("BFCREATE", "k", "CAPACITY", 12_000_000)
    server.stop()
    wire = start_limited("--max-memory", "1M", WORKING_BYTES=ALLOWANCE).wire()
    assert wire("BFADD", "k", *range(50_000)) == [True] * 50_000
    assert wire("DEL", "k") == 1
