"""Where a server is and how to reach it, from keywords, a URL or the environment."""

import os
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from urllib.parse import quote, unquote, urlsplit

from ._sentinels import PATIENCE, Place, Sentinels, joined

DEFAULT_HOST = "127.0.0.1"
DEFAULT_PORT = 7583
SENTINEL_PORT = 26379

Path = str | os.PathLike[str]

_FORMS = "sketchd://[:password@]host:port, sketchds://... for TLS, or unix:///path"
_SENTINEL_SCHEMES = ("sketchd+sentinel", "sketchds+sentinel")
_SENTINEL_FORM = "sketchd+sentinel://[:password@]host:port,host:port/name[?sentinel_password=...]"


@dataclass
class Address:
    host: str = DEFAULT_HOST
    port: int = DEFAULT_PORT
    unix: str | None = None
    tls: ssl.SSLContext | None = None
    password: str | bytes | None = field(default=None, repr=False)
    sentinels: Sentinels | None = field(default=None, kw_only=True)  # in place of host and port
    asks_time: bool = field(default=False, kw_only=True)  # on connecting, for retries

    def __str__(self) -> str:
        """The URL without its password, fit for messages."""
        if self.unix is not None:
            return f"unix://{self.unix}"
        scheme = "sketchds" if self.tls else "sketchd"
        if self.sentinels:
            places = ",".join(map(joined, sorted(self.sentinels.places)))
            return f"{scheme}+sentinel://{places}/{quote(self.sentinels.name, safe='')}"
        return f"{scheme}://{joined((self.host, self.port))}"

    def locate(self, timeout: float | None) -> Place:
        """The host and port. With Sentinels it asks them, and so blocks and may raise OSError."""
        if self.sentinels:
            return self.sentinels.find_primary(self.tls, timeout)
        return self.host, self.port

    def dialling_timeout(self, timeout: float | None) -> float | None:
        """Until Sentinels notice that a machine is lost, they name it. So ask them again soon."""
        return min(2 * PATIENCE, timeout or 2 * PATIENCE) if self.sentinels else timeout

    @contextmanager
    def reaching(self, place: Place) -> Iterator[None]:
        """Around connecting to what `locate` gave, so that the Sentinels' record is kept."""
        try:
            yield
        except OSError:
            if self.sentinels:
                self.sentinels.pass_over()
            raise
        if self.sentinels:
            self.sentinels.reached(place)


def resolve(
    url: str | None,
    host: str | None,
    port: int | None,
    unix: Path | None,
    password: str | bytes | None,
    tls: bool | ssl.SSLContext,
    tls_ca: Path | None,
) -> Address:
    forms = [url is not None, host is not None or port is not None, unix is not None]
    if sum(forms) > 1:
        raise ValueError("give one address: a URL, or host and port, or unix")
    if not any(forms):
        url = os.environ.get("SKETCHD_URL") or None

    if url is not None:
        address, secure = _parse(url)
        tls = tls or secure
    elif unix is not None:
        address = Address(unix=os.fspath(unix))
    else:
        address = Address(host or DEFAULT_HOST, DEFAULT_PORT if port is None else int(port))
    if not 0 < address.port < 65536:
        raise ValueError(f"the port must be from 1 to 65535, not {address.port}")

    address.password = password or address.password or os.environ.get("SKETCHD_PASSWORD") or None
    if isinstance(tls, ssl.SSLContext):
        if tls_ca is not None:
            raise ValueError("give tls_ca or an SSLContext, not both")
        address.tls = tls
    elif tls or tls_ca is not None:
        address.tls = ssl.create_default_context(cafile=tls_ca)
    if address.tls and address.unix is not None:
        raise ValueError("TLS needs a host name to verify, and a Unix socket has none")
    return address


def _parse(url: str) -> tuple[Address, bool]:
    """The address, and whether it asks for TLS. No message quotes the URL: it holds a password."""
    if url.lower().partition("://")[0] in _SENTINEL_SCHEMES:
        return _parse_sentinels(url)
    try:
        parts = urlsplit(url if "://" in url else f"sketchd://{url}")
        port = DEFAULT_PORT if parts.port is None else parts.port
    except ValueError:
        raise ValueError(f"the URL has a bad host or port; write {_FORMS}") from None
    password = unquote(parts.password or "") or None
    if not (parts.query or parts.fragment or (parts.username and parts.password is None)):
        if parts.scheme == "unix" and parts.path and not parts.hostname:
            return Address(unix=unquote(parts.path), password=password), False
        if parts.scheme in ("sketchd", "sketchds") and parts.hostname and parts.path in ("", "/"):
            return Address(parts.hostname, port, password=password), parts.scheme == "sketchds"
    raise ValueError(f"the URL is not understood; write {_FORMS}")


def _parse_sentinels(url: str) -> tuple[Address, bool]:
    scheme, _, rest = url.partition("://")
    authority, _, rest = rest.partition("/")
    name, _, query = rest.partition("?")
    login, _, hosts = authority.rpartition("@")
    option, _, secret = query.partition("=")
    try:
        places = [_sentinel_place(host) for host in hosts.split(",")]
        if not name or "/" in name or "#" in url or (login and ":" not in login):
            raise ValueError
        if query and (option != "sentinel_password" or "&" in secret):
            raise ValueError
    except ValueError:
        raise ValueError(f"the URL is not understood; write {_SENTINEL_FORM}") from None
    own = unquote(secret) or os.environ.get("SKETCHD_SENTINEL_PASSWORD") or None
    password = unquote(login.partition(":")[2]) or None
    address = Address(password=password, sentinels=Sentinels(places, unquote(name), own))
    return address, scheme.lower().startswith("sketchds")


def _sentinel_place(text: str) -> Place:
    parts = urlsplit(f"//{text}")
    if not parts.hostname or parts.port == 0 or parts.netloc != text:
        raise ValueError
    return parts.hostname, parts.port or SENTINEL_PORT
