"""One answer from a stream that is spread over several servers."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager

from sketchd._text import show
from sketchd.errors import ArgumentError, NoKeyError, SketchError, WrongTypeError
from sketchd.sketches import Sketch, from_bytes
from sketchd_client import Client, ServerError

__all__ = ["gather"]

_log = logging.getLogger(__name__)


def gather(
    key: str | bytes,
    sources: Iterable[str | Client],
    *,
    into: str | Client | None = None,
    into_key: str | bytes | None = None,
) -> Sketch:
    """Merge the servers' copies of `key` and return the result. Each server is a URL or a `Client`.

    With `into`, the result also takes the place of `into_key`, by default `key`, on that server, so
    that gathering again never counts twice. A source's own copy is never replaced: a Bloom filter
    or a distinct count is merged into it, and any other family needs another `into_key`.

    A server that is named twice counts once, and one without the key is logged as a warning. Any
    other trouble is an error that names the server, and then nothing is stored.
    """
    if isinstance(sources, str | Client):
        raise TypeError("sources must be a list of servers, not one")
    if into is None and into_key is not None:
        raise ArgumentError("another name for the result needs a server to store it on")
    with ExitStack() as stack:

        def client(server: str | Client) -> Client:
            return server if isinstance(server, Client) else stack.enter_context(Client(server))

        # Addresses cannot tell servers apart: one may have several names, ports and proxies.
        servers = {_identity(server): server for server in map(client, sources)}
        if not servers:
            raise ArgumentError("give at least one server to gather from")
        if into is None:
            return _merged(key, servers.values())
        target = client(into)
        name = key if into_key is None else into_key
        own_copy = _identity(target) in servers and _bytes(name) == _bytes(key)
        merged = _merged(key, servers.values())
        if own_copy and not merged._merge_is_union:
            raise ArgumentError(
                f"{target.url} is one of the sources, so the next gather would count twice what is"
                f" stored in {show(key)} there; store it under another name (--as, or into_key=)"
            )
        with _naming(target):
            held = target.type(name)
            if held not in ("none", merged.family):
                raise WrongTypeError(
                    f"{show(name)} holds {held}, which the gathered {merged.family} would replace"
                )
            target.restore(name, merged.to_bytes(), merge=own_copy, replace=not own_copy)
        return merged


def _identity(server: Client) -> str:
    with _naming(server):
        return str(server.info("server")["run_id"])


def _merged(key: str | bytes, servers: Iterable[Client]) -> Sketch:
    merged = None
    without = []
    for server in servers:
        with _naming(server):
            if (dump := server.dump(key)) is None:
                without.append(server.url)
                continue
            copy = from_bytes(dump)
            merged = copy if merged is None else merged
            merged.merge(copy)  # with itself, this only checks that the family can merge
    if merged is None:
        raise NoKeyError(f"none of the servers has {show(key)}")
    for url in without:
        _log.warning("%s has no key %s, so it adds nothing", url, show(key))
    return merged


@contextmanager
def _naming(server: Client) -> Iterator[None]:
    """Say which server an error is about. A `NetworkError` does so by itself."""
    try:
        yield
    except (ServerError, SketchError) as error:
        error.args = (f"{error} (at {server.url})",)
        raise


def _bytes(key: str | bytes) -> bytes:
    return key if isinstance(key, bytes) else str(key).encode()
