"""Loopback stand-ins: a proxy that misbehaves on demand, and a server with scripted replies."""

import contextlib
import socket
import threading

import msgpack


def error(text):
    return msgpack.ExtType(1, text.encode())


class Listener:
    """Calls `serve` in a thread for each connection."""

    def __init__(self):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.url = f"sketchd://127.0.0.1:{self.port}"
        self.connections = []
        self._spawn(self._accept)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._end(self._listener)
        self._listener.close()
        self.cut()

    def cut(self):
        for connection in self.connections:
            self._end(connection)

    def _accept(self):
        while True:
            connection, _ = self._listener.accept()
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.connections.append(connection)
            self._spawn(self._serve_and_close, connection)

    def _serve_and_close(self, connection):
        with connection:
            self.serve(connection)

    @staticmethod
    def _end(connection):
        with contextlib.suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)

    @staticmethod
    def _spawn(work, *arguments):
        def run():
            with contextlib.suppress(OSError):
                work(*arguments)

        threading.Thread(target=run, daemon=True).start()


class Scripted(Listener):
    """Answers PING itself and all else by `answer`. It reads nothing while it is writing."""

    def __init__(self, answer, pong=b"\xa4PONG"):
        self.requests = []
        self._answer = answer
        self._pong = pong
        super().__init__()

    def serve(self, connection):
        unpacker = msgpack.Unpacker()
        while data := connection.recv(1 << 16):
            unpacker.feed(data)
            for request in unpacker:
                if request == ["PING"]:
                    connection.sendall(self._pong)
                else:
                    self.requests.append(request)
                    connection.sendall(msgpack.packb(self._answer(request)))


class Proxy(Listener):
    """Passes requests on. It can hold replies back, trickle them, or cut in the midst of them."""

    def __init__(self, port):
        self.sent = bytearray()
        self.flowing = threading.Event()
        self.flowing.set()
        self.trickle = False
        self._allowance = None
        self.target = port
        super().__init__()

    def __exit__(self, *exception):
        self.flowing.set()
        super().__exit__(*exception)

    def cut_after(self, reply_bytes):
        """Once, cut the connection that would take the replies past so many more bytes."""
        self._allowance = reply_bytes

    def serve(self, client):
        with socket.create_connection(("127.0.0.1", self.target)) as server:
            server.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._spawn(self._pass_replies, server, client)
            try:
                while data := client.recv(1 << 16):
                    self.sent += data
                    server.sendall(data)
            finally:
                self._end(server)

    def _pass_replies(self, server, client):
        try:
            while data := server.recv(1 if self.trickle else 1 << 16):
                self.flowing.wait()
                if self._allowance is not None:
                    if len(data) > self._allowance:
                        allowed, self._allowance = self._allowance, None
                        client.sendall(data[:allowed])
                        return
                    self._allowance -= len(data)
                client.sendall(data)
        finally:
            # Only this half: a full close with unread requests would discard the last replies.
            client.shutdown(socket.SHUT_WR)
