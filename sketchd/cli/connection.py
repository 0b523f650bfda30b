"""The flags that name a server, shared by the tools, and what to say when it cannot be used.

A tool calls `add_arguments`, then `connect`, and prints `explain(error)` for any `SketchdError`.
"""

import argparse
from pathlib import Path

from sketchd._text import printable
from sketchd.cli._password import read_password
from sketchd_client import Client, ConnectError, NoAuthError, SketchdError, WrongPassError

_IF_ABSENT = (
    "Start a server with `sketchd serve`, or name a running one with --url, or --host and --port."
)


class SettingsError(SketchdError):
    """The flags or variables name no usable server."""


def add_arguments(
    parser: argparse.ArgumentParser, *, address: bool = True, retry: bool = True
) -> None:
    """Without `address`, only the flags for access, for a tool that takes URLs in its own way.

    Without `retry` there is no --retry, for a tool that does not send through the client.
    """
    group = parser.add_argument_group("server")
    if address:
        group.add_argument("--host", help="its name or address (default: 127.0.0.1)")
        group.add_argument("--port", type=int, help="its port (default: 7583)")
        group.add_argument(
            "--url",
            help="sketchd://HOST:PORT, sketchds:// (TLS), unix:///PATH, or"
            " sketchd+sentinel://HOST:PORT,HOST:PORT/NAME (default: $SKETCHD_URL)",
        )
    group.add_argument(
        "--password-file", metavar="FILE", help="holds the password (default: $SKETCHD_PASSWORD)"
    )
    group.add_argument("--tls", action="store_true", help="use TLS, and verify the certificate")
    group.add_argument("--tls-ca", metavar="FILE", help="use TLS, and trust these certificates")
    group.add_argument(
        "--timeout",
        type=float,
        default=30.0,
        metavar="SECONDS",
        help="give up on a silent server; 0 never does (default: 30)",
    )
    if retry:
        group.add_argument(
            "--retry",
            type=float,
            metavar="SECONDS",
            help="when the connection fails, keep trying this long, and apply each write once",
        )


def make_client(options: argparse.Namespace, url: str | None = None) -> Client:
    """A client that has not connected yet. `url` takes the place of the address flags."""
    host = port = None
    if url is None:
        url, host, port = (getattr(options, name, None) for name in ("url", "host", "port"))
        if url is not None and (host is not None or port is not None):
            raise SettingsError("give --url, or --host and --port, but not both")
    try:
        password = read_password(Path(options.password_file)) if options.password_file else None
        return Client(
            url,
            host=host,
            port=port,
            password=password,
            tls=options.tls,
            tls_ca=options.tls_ca,
            timeout=options.timeout or None,
            retry=getattr(options, "retry", None),
        )
    except ValueError as error:
        raise SettingsError(str(error)) from None
    except OSError as error:
        raise SettingsError(f"cannot use --tls-ca {options.tls_ca}: {error.strerror}") from None


def connect(options: argparse.Namespace, url: str | None = None) -> Client:
    """A client whose server has answered, and has accepted the password if it wants one."""
    client = make_client(options, url)
    try:
        client.execute("PING")
    except BaseException:
        client.close()
        raise
    return client


def explain(error: BaseException, if_absent: str = _IF_ABSENT) -> str:
    """The error and what to do about it, safe to print on a terminal."""
    text = printable(str(error))
    if isinstance(error, NoAuthError):
        return "the server wants a password. Give --password-file, or set SKETCHD_PASSWORD."
    if isinstance(error, WrongPassError):
        return "the server refused the password. Check --password-file and SKETCHD_PASSWORD."
    if not isinstance(error, ConnectError):
        return text
    if "CERTIFICATE_VERIFY_FAILED" in text:
        return f"{text}\nFor a private authority or a self-signed certificate, give --tls-ca FILE."
    if "TLS" in text or "SSL" in text:
        return f"{text}\nUse --tls or a sketchds:// URL if, and only if, the server has --tls-cert."
    return f"{text}\n{if_absent}"
