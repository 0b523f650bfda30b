"""The listening sockets, and who may reach them."""

import contextlib
import errno
import ipaddress
import logging
import os
import resource
import socket
import ssl
from pathlib import Path

from sketchd import limits
from sketchd.server.settings import Settings, StartError

log = logging.getLogger("sketchd")


def tcp_sockets(settings: Settings) -> list[socket.socket]:
    """Bound to every address of the host, on one port, and not yet listening."""
    try:
        found = socket.getaddrinfo(
            settings.host or None, 0, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE
        )
    except (OSError, UnicodeError) as error:
        raise StartError(f"cannot find the host {settings.host!r}: {error}") from None
    addresses = list(dict.fromkeys((family, address) for family, _, _, _, address in found))
    public = any(not ipaddress.ip_address(address[0]).is_loopback for _, address in addresses)
    if public and settings.password is None and not settings.insecure:
        raise StartError(
            f"anyone who can reach {settings.host!r} could read and delete the data; set a password"
            " with --password-file or SKETCHD_PASSWORD, or pass --insecure"
        )
    bound: list[socket.socket] = []
    port = settings.port
    for family, address in addresses:
        try:
            bound.append(_bind(family, (address[0], port, *address[2:])))
            port = bound[-1].getsockname()[1]
        except OSError as error:
            absent = error.errno in (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT)  # such as ::1
            if not absent or (not bound and (family, address) == addresses[-1]):
                reason = f"{error.strerror}; choose another with --host or --port"
                raise StartError(f"cannot listen on {settings.host}:{port}: {reason}") from None
    return bound


def _bind(family: int, address: tuple[object, ...]) -> socket.socket:
    listener = socket.socket(family)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)  # its connections inherit it
        if family == socket.AF_INET6:
            listener.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        listener.bind(address)
    except OSError:
        listener.close()
        raise
    return listener


def unix_socket(path: Path) -> socket.socket:
    """For its owner alone. One left behind by a dead server is replaced."""
    listener = socket.socket(socket.AF_UNIX)
    try:
        if path.is_socket():
            with socket.socket(socket.AF_UNIX) as probe:
                probe.setblocking(False)
                if probe.connect_ex(str(path)) == errno.ECONNREFUSED:
                    path.unlink()
        listener.bind(str(path))
        os.chmod(path, 0o600)
        listener.listen()  # at once, or a second server would take ours for dead while we load
    except OSError as error:
        listener.close()
        raise StartError(f"cannot listen on {path}: {error.strerror or error}") from None
    return listener


def tls_context(settings: Settings) -> ssl.SSLContext | None:
    if settings.tls_cert is None and settings.tls_key is None:
        return None
    if settings.tls_cert is None or settings.tls_key is None:
        raise StartError("give --tls-cert and --tls-key together")
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.options |= ssl.OP_NO_RENEGOTIATION  # so that a write never waits for a read
    try:
        context.load_cert_chain(settings.tls_cert, settings.tls_key, password=b"")
    except OSError as error:
        raise StartError(
            f"cannot use {settings.tls_cert} and {settings.tls_key} as a PEM certificate and its"
            f" unencrypted key: {error.strerror or error}"
        ) from None
    return context


def client_allowance(wanted: int) -> int:
    """Raise the limit on open files as far as needed and allowed; say how many clients fit."""
    spare = limits.SPARE_FILES + limits.TURNED_AWAY
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= wanted + spare:
        return wanted
    raised = wanted + spare if hard == resource.RLIM_INFINITY else min(hard, wanted + spare)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (raised, hard))
        soft = raised
    allowed = max(1, soft - spare)
    if allowed < wanted:
        log.warning(
            "only %d files may be open, so at most %d clients; see ulimit -n", soft, allowed
        )
    return allowed
