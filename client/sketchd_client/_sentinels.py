"""Asks Redis Sentinels where the primary is. They speak only RESP, of which this needs little."""

import socket
import ssl
from dataclasses import dataclass, field
from typing import BinaryIO

Place = tuple[str, int]

PATIENCE = 1.0  # seconds, for each step: a Sentinel on a lost machine must not delay the others
_LINE_BYTES = 1024


class NoPrimaryError(OSError):
    pass


@dataclass
class Sentinels:
    places: list[Place]  # the one to ask first comes first
    name: str
    password: str | None = field(default=None, repr=False)
    primary: Place | None = None  # the last that was reached
    failed_over: bool = False  # since the last WAIT

    def find_primary(self, tls: ssl.SSLContext | None, timeout: float | None) -> Place:
        problems = []
        for place in (places := self.places):
            try:
                found = self._ask(place, tls, min(PATIENCE, timeout or PATIENCE))
            except (OSError, ValueError) as error:
                problems.append(f"{joined(place)}: {getattr(error, 'strerror', None) or error}")
            else:
                at = places.index(place)
                self.places = places[at:] + places[:at]
                return found
        raise NoPrimaryError(f"no Sentinel named a primary ({'; '.join(problems)})")

    def reached(self, primary: Place) -> None:
        if self.primary not in (None, primary):
            self.failed_over = True
        self.primary = primary

    def pass_over(self) -> None:
        """The last answer led nowhere. That Sentinel may be cut off, so ask another first."""
        places = self.places
        self.places = places[1:] + places[:1]

    def _ask(self, place: Place, tls: ssl.SSLContext | None, timeout: float) -> Place:
        with (
            socket.create_connection(place, timeout) as plain,
            tls.wrap_socket(plain, server_hostname=place[0]) if tls else plain as link,
            link.makefile("rb") as replies,
        ):
            if self.password is not None:
                link.sendall(_request("AUTH", self.password))
                _line(replies)
            link.sendall(_request("SENTINEL", "get-master-addr-by-name", self.name))
            if (opening := _line(replies)) in ("*-1", "$-1"):
                raise ValueError(f"it watches nothing named {self.name!r}")
            if opening != "*2":
                raise ValueError("it does not answer as a Sentinel does")
            _, host, _, port = (_line(replies) for _ in range(4))
        if not (port.isdecimal() and 0 < int(port) < 65536):
            raise ValueError("it does not answer as a Sentinel does")
        return host, int(port)


def joined(place: Place) -> str:
    host, port = place
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _request(*words: str) -> bytes:
    parts = (b"$%d\r\n%b\r\n" % (len(word), word) for word in map(str.encode, words))
    return b"*%d\r\n%b" % (len(words), b"".join(parts))


def _line(replies: BinaryIO) -> str:
    line = replies.readline(_LINE_BYTES).decode(errors="replace").strip()
    if not line:
        raise ValueError("it closed the connection")
    if line.startswith(("-NOAUTH", "-WRONGPASS")):
        raise ValueError("it wants its own password, as sentinel_password in the URL")
    if line.startswith("-"):
        raise ValueError(f"it answered {line[1:80]!r}")
    return line
