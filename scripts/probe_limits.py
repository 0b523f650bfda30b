"""Peak resident memory and the longest stall of a real server, under the heaviest requests.

    python -m scripts.probe_limits [--max-memory 200M] [--tls] [WORD...]

Each case whose name has one of the words gets a fresh server. Meanwhile another connection sends
PINGs, and a stall is the processor time that the server used before it answered one. So a busy
machine changes the figures little. Linux only.
"""

import argparse
import contextlib
import multiprocessing
import re
import resource
import socket
import ssl
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

import msgpack
import trustme

from tests.support import Error, RunningServer

MIB = 1 << 20
MOST = 2_000_000  # arguments
CASES = {}


def request(line, *more):
    return (*line.split(), *more)


def batches(line, values, step=60_000):
    return [request(line, *values[at : at + step]) for at in range(0, len(values), step)]


def transaction(requests):
    return [("MULTI",), *requests, ("EXEC",)]


def case(name, setup, load):
    """Both make lists of requests. Only the replies to `load`, and its stalls, are reported."""
    CASES[name] = (setup, lambda server: exchange(server, load()))


def crowd(name, connections, data, setup=list):
    """Many connections send the same bytes, and read nothing."""

    def load(server):
        for _ in range(connections):
            with contextlib.suppress(OSError):
                link = server.connect()
                link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
                link.sendall(data)
        time.sleep(1)
        return f"{server.wire()('INFO')['connected_clients'] - 2} stay open"

    CASES[name] = (setup, load)


def exchange(server, requests):
    """What became of the requests, in a few words."""
    wire, outcomes = server.wire(), Counter()
    wire.link.settimeout(300)

    def send():
        with contextlib.suppress(OSError):
            for each in requests:
                wire.send(each)

    sender = threading.Thread(target=send)
    sender.start()
    if isinstance(wire.link, ssl.SSLSocket):  # it cannot serve two threads
        sender.join()
    try:
        for _ in requests:
            reply = wire.receive()
            last = reply[-1] if isinstance(reply, list) and reply else reply
            outcomes[last.code if isinstance(last, Error) else "ok"] += 1
    except OSError:
        outcomes["closed"] += 1
    sender.join()
    return ", ".join(f"{count} {outcome}" for outcome, count in outcomes.items())


def packed(*requests):
    return b"".join(map(msgpack.packb, requests))


def labelled(prefix, labels=60_000):
    words = [each for n in range(labels) for each in (f"label{n}", f"w{n} common w{n % 7}")]
    return batches(f"{prefix}TRAIN k", words, 20_000)


def numbers(line, count):
    return batches(line, range(count))


crowd("1,500 half-sent requests", 1500, packed(("ECHO", b"x" * 900_000))[:-1])
crowd("1,000 open transactions", 1000, packed(("MULTI",), *[("ECHO", b"x" * 7000)] * 100))
crowd(
    "1,000 clients that do not read",
    1000,
    packed(*[("DUMP", "k")] * 100),
    lambda: [request("BFCREATE k CAPACITY 600000")],
)
case(
    "NBPREDICT with one long label",
    lambda: [("NBTRAIN", "k", b"L" * 1_000_000, "word")],
    lambda: [request("NBPREDICT k", *["word"] * 1000)],
)
case(
    "TOPKLIST COUNT 3000000",
    lambda: [request("TOPKCREATE k K 100000"), *numbers("TOPKADD k", 3_000_000)],
    lambda: [request("TOPKLIST k COUNT 3000000")],
)
case("HLLADD of 2 million items", list, lambda: [request("HLLADD k", *range(MOST))])
case("HLLADD of 240 MB", list, lambda: [request("HLLADD k", *[b"x" * 120] * MOST)])
case(
    "ROCPREDICT with 60,000 labels",
    lambda: labelled("ROC"),
    lambda: [request("ROCPREDICT k", *["common"] * 1000)],
)
case(
    "a transaction of 2,000 AMSMOMENTs",
    lambda: numbers("AMSADD k", 100_000),
    lambda: transaction([request("AMSADD k 1"), request("AMSMOMENT k 2")] * 2000),
)
case(
    "TDQUANTILE BOUNDS with 2 million arguments",
    lambda: numbers("TDADD k", 100_000),
    lambda: [request("TDQUANTILE k", *[0.5] * MOST, "BOUNDS")],
)
case(
    "KEYS with a long pattern over long keys",
    lambda: [("HLLADD", b"a" * 60_000 + b"%d" % n, "x") for n in range(2000)],
    lambda: [("KEYS", b"*" + b"a" * 1000 + b"b*")],
)


def resident(server, field):
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(re.search(rf"{field}:\s*(\d+)", status)[1]) * 1024


@contextlib.contextmanager
def stalls(server):
    """Gives an object whose `value` ends up as the longest stall in seconds."""
    wire = server.wire()
    wire.link.settimeout(300)
    times = Path(f"/proc/{server.process.pid}/schedstat")
    watched = multiprocessing.get_context("fork")
    longest, done = watched.Value("d"), watched.Event()

    def ping():
        while not done.is_set():
            before = int(times.read_text().split()[0])
            wire("PING")
            longest.value = max(longest.value, (int(times.read_text().split()[0]) - before) / 1e9)
            time.sleep(0.002)

    pinger = watched.Process(target=ping)
    pinger.start()
    try:
        yield longest
    finally:
        done.set()
        pinger.join()


def secure(folder):
    """A server's flags, and a client's context that trusts it."""
    authority, pem = trustme.CA(), folder / "server.pem"
    authority.issue_cert("localhost").private_key_and_cert_chain_pem.write_to_path(pem)
    context = ssl.create_default_context()
    authority.configure_trust(context)
    return ["--tls-cert", pem, "--tls-key", pem], context


def probe(name, options, folder):
    flags, context = secure(folder) if options.tls else ([], None)
    flags += ["--max-memory", options.max_memory, "--port", options.port]
    server = RunningServer(folder / "data", flags)
    if context:
        plain = server.connect
        kept = []
        server.connect = lambda: (
            kept.append(context.wrap_socket(plain(), server_hostname="localhost")) or kept[-1]
        )
    try:
        setup, load = CASES[name]
        empty = resident(server, "VmRSS")
        made = exchange(server, setup())
        with stalls(server) as longest:
            outcome = load(server)
        peak = resident(server, "VmHWM") - empty
        note = "" if re.fullmatch(r"(\d+ ok)?", made) else f" (setup: {made})"
        print(
            f"{name:50} {peak / MIB:5.0f} MiB {longest.value:6.2f} s  {outcome}{note}", flush=True
        )
    finally:
        server.kill()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--max-memory", default="200M")
    parser.add_argument("--port", default=0)
    parser.add_argument("--tls", action="store_true")
    options = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    print(f"{'':42} peak over empty    stall")
    for name in CASES:
        if any(word in name for word in options.words):
            with tempfile.TemporaryDirectory() as folder:
                probe(name, options, Path(folder))


if __name__ == "__main__":
    main()
