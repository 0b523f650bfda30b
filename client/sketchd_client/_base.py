"""What `Client` and `AsyncClient` have in common, apart from the commands."""

import math
import ssl
from typing import Any

from ._address import Path, resolve
from ._commands import Commands
from ._retry import Writer

# These change the state of the connection that carries them, so each has a method of its own.
STATEFUL = frozenset({"AUTH", "MONITOR", "QUIT", "RESET", "SHUTDOWN"})


def named(words: tuple[Any, ...]) -> tuple[Any, ...]:
    """The words, with the command's name as a str in upper case."""
    if not words:
        raise TypeError("execute needs at least a command's name")
    name = words[0]
    name = (name.decode(errors="replace") if isinstance(name, bytes) else str(name)).upper()
    if name == "MONITOR":
        raise ValueError("MONITOR has no single reply: use the client's monitor()")
    if name == "MULTI":
        raise ValueError("MULTI would queue other callers' commands too: use transaction()")
    return name, *words[1:]


class BaseClient(Commands):
    def __init__(
        self,
        url: str | None = None,
        *,
        host: str | None = None,
        port: int | None = None,
        unix: Path | None = None,
        password: str | bytes | None = None,
        tls: bool | ssl.SSLContext = False,
        tls_ca: Path | None = None,
        timeout: float | None = 30.0,
        retry: float | None = None,
    ) -> None:
        """Name a server by `url`, by `host` and `port`, or by `unix`. The first call connects.

        With no address it is SKETCHD_URL, or else 127.0.0.1:7583; with no password it is the URL's,
        or else SKETCHD_PASSWORD. `tls` verifies the server against the system's authorities, or
        those in the file `tls_ca`. `timeout` is the longest wait, in seconds, without progress.
        With `retry`, a call whose connection fails keeps trying for that many seconds, and its
        writes are applied once. A `sketchd+sentinel://` URL finds the primary through Sentinels.
        """
        if timeout is not None and not 0 < timeout < math.inf:
            raise ValueError(f"timeout must be a positive number or None, not {timeout}")
        if retry is not None and (isinstance(retry, bool) or not retry >= 0):
            raise ValueError(f"retry must be a number of seconds or None, not {retry}")
        self._address = resolve(url, host, port, unix, password, tls, tls_ca)
        self._address.asks_time = bool(retry)
        self._retry = retry or 0.0
        self._idle_writers: list[Writer] = []
        self._timeout = timeout
        self._start_unconnected()

    @property
    def url(self) -> str:
        """The server's address, without the password."""
        return str(self._address)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.url!r})"

    def _confirmed(self, replicas: int) -> int:
        """After a failover, replicas that are up to date may lack the old primary's last writes."""
        sentinels = self._address.sentinels
        if sentinels and sentinels.failed_over:
            sentinels.failed_over = False
            return 0
        return replicas

    def _start_unconnected(self) -> None:
        raise NotImplementedError
