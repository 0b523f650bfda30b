"""`sketchd serve`."""

import argparse
import contextlib
import gc
import logging
import math
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import unquote_to_bytes, urlsplit

import uvloop

from sketchd.cli._password import read_password
from sketchd.server.settings import Address, Primary, Settings, StartError

_EPILOG = """\
Each flag can also be a variable: --max-memory is SKETCHD_MAX_MEMORY. A flag wins over its variable.
The password can be given as SKETCHD_PASSWORD.

examples:
  sketchd serve
  sketchd serve --dir /var/lib/sketchd --journal always --max-memory 4G
  sketchd serve --host 0.0.0.0 --password-file secret --tls-cert cert.pem --tls-key key.pem
  sketchd serve --port 7584 --dir replica-data --replica-of sketchd://127.0.0.1:7583
"""


def _number(kind: type, low: float, high: float = math.inf) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        try:
            if low <= (number := kind(text)) <= min(high, 1e12):
                return number
        except ValueError:
            pass
        span = f"from {low} to {high}" if high < math.inf else f"of {low} or more"
        raise argparse.ArgumentTypeError(f"{text!r} is not a number {span}")

    return read


def _size(high: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if match := re.fullmatch(r"([0-9]{1,20}(?:\.[0-9]+)?) ?(?:([kmgt])i?)?b?", text.lower()):
            size = int(float(match[1]) * 1024 ** " kmgt".index(match[2] or " "))
            if 1024 <= size <= high:
                return size
        raise argparse.ArgumentTypeError(f"{text!r} is not a size from 1K to {high >> 30}G")

    return read


def _journal_mode(text: str) -> str:
    if text.lower() not in ("everysec", "always", "off"):
        raise argparse.ArgumentTypeError(f"{text!r} is not everysec, always or off")
    return text.lower()


def _path(text: str) -> Path:
    if not text:  # as from an unset variable; Path would take it for the current folder
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(text)


def _primary(text: str) -> Primary:
    """No message quotes the URL, as it may hold a password."""
    with contextlib.suppress(ValueError):
        url = urlsplit(text if "://" in text else f"sketchd://{text}")
        address = Address(url.hostname or "", Settings.port if url.port is None else url.port)
        extra = (
            url.path.strip("/") or url.query or url.fragment or (url.username and not url.password)
        )
        if url.scheme in ("sketchd", "sketchds") and address.is_plausible and not extra:
            password = unquote_to_bytes(url.password or "") or None
            return Primary(address, url.scheme == "sketchds", password)
    raise argparse.ArgumentTypeError(
        "write sketchd://[:password@]host:port, or sketchds:// for TLS"
    )


def _address(text: str) -> Address:
    host, _, port = text.rpartition(":")
    with contextlib.suppress(ValueError):
        if (address := Address(host.strip("[]"), int(port))).is_plausible:
            return address
    raise argparse.ArgumentTypeError(f"{text!r} is not HOST:PORT")


_PORT = _number(int, 0, 65535)
_FLAGS: list[tuple[str, str, Callable[[str], Any], str]] = [
    ("host", "ADDRESS", str, "where to listen (default: 127.0.0.1)"),
    ("port", "PORT", _PORT, "0 picks a free one (default: 7583)"),
    ("unix", "PATH", _path, "also listen on this Unix socket"),
    ("dir", "FOLDER", _path, "for the snapshot and the journal (default: ./sketchd-data)"),
    ("save-every", "SECONDS", _number(float, 0), "snapshot if changed; 0 never (default: 300)"),
    ("journal", "MODE", _journal_mode, "everysec, always or off (default: everysec)"),
    ("max-memory", "SIZE", _size(2**60), "for sketches and buffers (default: 75%% of memory)"),
    ("max-request", "SIZE", _size(2**31), "of one request (default: 256M)"),
    ("max-clients", "N", _number(int, 1), "connections at once (default: 10000)"),
    ("password-file", "FILE", _path, "clients must AUTH with this file's first line"),
    ("tls-cert", "FILE", _path, "serve TLS with this PEM certificate chain"),
    ("tls-key", "FILE", _path, "and this PEM key"),
    ("metrics-port", "PORT", _PORT, "serve Prometheus metrics here"),
    ("slowlog-ms", "MS", _number(float, 0), "SLOWLOG keeps slower commands (default: 10)"),
    ("replica-of", "URL", _primary, "follow this server, and refuse clients' writes"),
    ("primary-tls-ca", "FILE", _path, "verify a primary's certificate against these authorities"),
    ("replica-backlog", "SIZE", _size(2**60), "of writes kept for replicas (default: up to 128M)"),
    ("replica-priority", "N", _number(int, 0, 10**9), "Sentinel promotes the lowest, but never 0"),
    ("announce", "HOST:PORT", _address, "where Sentinel reaches this replica, if behind NAT"),
]


def _variable(flag: str, read: Callable[[str], Any]) -> Any:
    name = "SKETCHD_" + flag.upper().replace("-", "_")
    text = os.environ.get(name, "")
    # Kubernetes sets SKETCHD_PORT=tcp://... by itself, wherever a service is named sketchd.
    if not text or (read is _PORT and text.startswith("tcp://")):
        return None
    try:
        return read(text)
    except argparse.ArgumentTypeError as error:
        raise StartError(f"{name}: {error}") from None


def _password(file: Path | None) -> bytes | None:
    if file is None:
        if (given := os.environb.get(b"SKETCHD_PASSWORD")) == b"":
            raise StartError("SKETCHD_PASSWORD is empty; give it a value or unset it")
        return given
    try:
        return read_password(file)
    except ValueError as error:
        raise StartError(str(error)) from None


def parse(argv: list[str]) -> Settings:
    parser = argparse.ArgumentParser(
        prog="sketchd serve",
        description="Run the server.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    for name, metavar, read, summary in _FLAGS:
        parser.add_argument(f"--{name}", metavar=metavar, type=read, help=summary)
    parser.add_argument(
        "--insecure",
        action="store_true",
        default=os.environ.get("SKETCHD_INSECURE", "").lower() in ("1", "true", "yes", "on"),
        help="allow an address other than loopback without a password",
    )
    given = vars(parser.parse_args(argv))
    for name, _, read, _ in _FLAGS:
        if given[field := name.replace("-", "_")] is None:
            given[field] = _variable(name, read)
    given["password"] = _password(given.pop("password_file"))
    return Settings(**{name: value for name, value in given.items() if value is not None})


async def _serve(settings: Settings) -> None:
    gc.disable()  # what the imports make lasts, so no collection needs to look at it
    from sketchd.server.app import Server

    gc.freeze()
    gc.enable()
    await Server(settings).serve()


def _fill_standard_streams() -> None:
    """Were one closed, a socket or a data file would take its number, and uvloop would abort."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(descriptor)


def main(argv: list[str]) -> int:
    _fill_standard_streams()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the server is one thread, and it forks
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    try:
        uvloop.run(_serve(parse(argv)))
    except StartError as error:
        print(f"sketchd: {error}", file=sys.stderr)
        return 1
    return 0
