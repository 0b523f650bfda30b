"""Ways to join servers, to come between them, and to compare them."""

import contextlib
import socket
import sys
import threading

from tests.storage.folder import dumps
from tests.support import eventually


@contextlib.contextmanager
def reserved(port=0):
    """A port that no stranger gets while its server is down and others keep calling it."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", port))
        port = holder.getsockname()[1]
        if sys.platform != "linux":  # only Linux lets a server bind beside the holder
            holder.close()
        yield port


def is_following(wire):
    return wire("INFO", "replication").get("master_link_status") == "up"


def caught_up(primary, replica):
    """Wait until the replica has all that the primary has."""

    def level():
        ours, theirs = primary("INFO", "replication"), replica("INFO", "replication")
        same = ours["master_repl_offset"] == theirs["master_repl_offset"]
        return same and theirs["master_link_status"] == "up" and ours["connected_slaves"]

    eventually(level)


def holdings(wire):
    return {key: (dump, wire("PEXPIRETIME", key)) for key, dump in dumps(wire).items()}


class Proxy:
    """A link to a port, which can be cut, held, or cut after so many bytes from the server."""

    def __init__(self, port, target):
        self._target = ("127.0.0.1", target)
        self._listener = socket.create_server(("127.0.0.1", port))
        self.port = port
        self.url = f"sketchd://127.0.0.1:{self.port}"
        self.flowing = threading.Event()
        self.flowing.set()
        self.most_bytes = float("inf")
        self.cuts = 0  # for that reason
        self._links = []
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while near := self._listener.accept()[0]:
                with contextlib.suppress(OSError), contextlib.ExitStack() as undo:
                    undo.enter_context(near)
                    far = socket.create_connection(self._target)
                    undo.pop_all()
                    self._links += [near, far]
                    for ends in ((near, far), (far, near)):
                        threading.Thread(target=self._pump, args=ends, daemon=True).start()

    def _pump(self, source, sink):
        passed = 0
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                self.flowing.wait()
                if (passed := passed + len(data)) > self.most_bytes:
                    self.cuts += 1
                    break
                sink.sendall(data)
        for link in (source, sink):
            with contextlib.suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)

    def cut(self):
        while self._links:
            with self._links.pop() as link, contextlib.suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)

    def close(self):
        with self._listener, contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self.cut()
        self.flowing.set()
