"""Everything that the client raises of its own. All of it descends from `SketchdError`."""

from collections.abc import Sequence
from typing import Any


class SketchdError(Exception):
    """The base class. When a call that takes many items fails, it says how far the call got."""

    answered: int = 0
    """How many of the input's first items the server answered for, with a result or an error."""
    refused: Sequence[range] = ()
    """The positions, among those, of the items that the server refused."""
    results: list[Any] | None = None
    """For a call with an answer per item: each answered item's result, or its error."""
    outcome_unknown: bool = False
    """True if a write was sent and not answered, so that it may or may not have been applied."""


class ServerError(SketchdError):
    """The server refused a command. `str(error)` is the code and then the message."""

    code: str = ""

    @property
    def message(self) -> str:
        return str(self).removeprefix(f"{self.code} ")


class CommandError(ServerError):
    """An unknown command or a bad argument."""

    code = "ERR"


class WrongTypeError(ServerError):
    """The key holds another family."""

    code = "WRONGTYPE"


class ExistsError(ServerError):
    """The key is already there."""

    code = "EXISTS"


class NoKeyError(ServerError):
    """The key is missing."""

    code = "NOKEY"


class MismatchError(ServerError):
    """The sketches cannot be merged."""

    code = "MISMATCH"


class FullError(ServerError):
    """A filter has no room."""

    code = "FULL"


class CounterOverflowError(ServerError):
    """A counter would leave its range."""

    code = "OVERFLOW"


class OutOfMemoryError(ServerError):
    """The server is at its memory limit."""

    code = "OOM"


class LimitError(ServerError):
    """A request, key, item or the number of connections is past a limit."""

    code = "LIMIT"


class NoAuthError(ServerError):
    """The server wants a password."""

    code = "NOAUTH"


class WrongPassError(ServerError):
    """The password is wrong."""

    code = "WRONGPASS"


class CorruptError(ServerError):
    """A dump is damaged."""

    code = "CORRUPT"


class StorageError(ServerError):
    """The server's disk is full or failing."""

    code = "IOERR"


class ProtocolError(ServerError):
    """The server could not make a request of the bytes."""

    code = "PROTOCOL"


class ReadOnlyError(ServerError):
    """The server is a replica, and takes no writes."""

    code = "READONLY"


class StalePositionError(ServerError):
    """A position is not where the transaction expected it. Nothing was applied."""

    code = "STALE"


class HeldError(ServerError):
    """A transaction's positions moved, but this write waits in the server. Do not send it again."""

    code = "HELD"


class BlockedError(ServerError):
    """The job's held writes still cannot run, so nothing of this transaction was applied."""

    code = "BLOCKED"


class TooLateError(ServerError):
    """A write was sent again after the server had forgotten it. It was not applied again."""

    code = "TOOLATE"


class NetworkError(SketchdError, ConnectionError):
    """No reply came. The message names the server."""


class ConnectError(NetworkError):
    """No connection could be made, so the request was not sent."""


class ConnectionLostError(NetworkError):
    """The connection ended while a reply was due."""


class ReplyTimeoutError(NetworkError, TimeoutError):
    """A reply was due, and nothing moved on the connection for `timeout` seconds."""
