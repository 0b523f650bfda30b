"""Requests to bytes and bytes to replies, and what both kinds of connection know. No I/O."""

import time
from collections.abc import Sequence
from typing import Any

import msgpack

from ._address import Address
from ._columns import scalar
from .errors import (
    ConnectError,
    ConnectionLostError,
    LimitError,
    NoAuthError,
    ProtocolError,
    ReadOnlyError,
    ReplyTimeoutError,
    ServerError,
    SketchdError,
)

PLAIN = frozenset({str, bytes, int, float, bool, bytearray, memoryview, type(None)})
_SCALAR = (str, bytes, int, float)

# Sending one of these twice does no harm. Any other command is taken for a write.
READS = frozenset(
    """
    AMSMOMENT BFEXISTS CBFEXISTS CFEXISTS CMSQUERY DBSIZE DESCRIBE DGIMCOUNT DUMP ECHO EXISTS
    FMCOUNT HELP HLLCOUNT INFO KEYS KSGET KSTEST LASTSAVE NBPREDICT OVERLAP PING RESGET ROCPREDICT
    SCAN TDCDF TDQUANTILE TOPKLIST TTL TYPE WBFEXISTS WDCOUNT WSTATGET WTOPCOUNT WTOPLIST
    DDCDF DDQUANTILE JOBS POSITIONS ROLE ROLLQUERY UNION WAIT
    """.split()  # noqa: SIM905
)
# These change no data, and a replica takes them too. With `retry` they are simply sent again.
UNREMEMBERED = frozenset(
    "BGSAVE CLIENT COMMAND CONFIG REPLICAOF SAVE SLAVEOF SLOWLOG TIME WAIT".split()  # noqa: SIM905
)

_ERROR_EXT = 1
_ERROR_CLASSES = {kind.code: kind for kind in ServerError.__subclasses__()}


def encode(words: Sequence[Any]) -> bytes:
    """A request. It must be flat: the server closes a connection, maybe shared, that nests."""
    try:
        # Hashing refuses lists and dicts, and strict types refuse tuples, at a fraction of the cost
        # of looking at each word's type.
        hash(tuple(words))
        return msgpack.Packer(strict_types=True).pack(list(words))
    except (TypeError, ValueError, OverflowError):
        pass
    return msgpack.Packer(default=str).pack(list(map(plain, words)))  # str: ints of over 64 bits


def enclose(before: Sequence[Any], requests: bytes, after: Sequence[Any] = ()) -> bytes:
    """A request that has other requests as one argument."""
    packer = msgpack.Packer(autoreset=False)
    packer.pack_array_header(len(before) + 1 + len(after))
    for word in (*before, requests, *after):
        packer.pack(word)
    request: bytes = packer.bytes()
    return request


def plain(word: Any) -> Any:
    """The word as a value that msgpack writes as a scalar."""
    if type(word) in PLAIN or isinstance(word, _SCALAR):
        return word
    if type(value := scalar(word)) in PLAIN:
        return value
    raise TypeError(f"expected a str, bytes or a number, not {type(word).__name__}")


class Mixed(list[Any]):
    """An array reply with errors among its elements; the type saves searching every array."""


class Decoder:
    def __init__(self) -> None:
        errors: dict[bytes, ServerError] = {}  # those of the reply being read

        def read_error(kind: int, data: bytes) -> ServerError:
            if kind != _ERROR_EXT:
                raise ValueError(f"unknown extension type {kind}")
            if data not in errors:
                text = data.decode(errors="replace")
                code = text.partition(" ")[0]
                errors[data] = _ERROR_CLASSES.get(code, ServerError)(text)
                errors[data].code = code
            return errors[data]

        self._errors = errors
        self._unpacker = msgpack.Unpacker(
            ext_hook=read_error,
            read_size=1 << 16,
            max_buffer_size=1 << 33,  # a dump may take up msgpack's 4 GiB
            max_array_len=1 << 28,
            strict_map_key=False,
            unicode_errors="replace",
        )
        self.spent = False
        """Whether an error has come after which the connection may be closed, or of no use."""

    def feed(self, data: bytes | memoryview) -> list[Any]:
        """The replies that `data` completes. Raises ValueError if it is not msgpack."""
        try:
            self._unpacker.feed(data)
            replies = []
            for reply in self._unpacker:
                if self._errors:
                    self._errors.clear()
                    if isinstance(reply, list):
                        reply = Mixed(reply)
                    elif isinstance(reply, LimitError | ProtocolError | ReadOnlyError):
                        self.spent = True
                replies.append(reply)
        except (ValueError, TypeError, msgpack.UnpackException) as error:
            raise ValueError("the reply is not in sketchd's protocol") from error
        return replies


def padded(replies: list[Any], count: int) -> list[Any]:
    """If the server stopped early in enclosed requests, its last reply stands for all the rest."""
    return replies + replies[-1:] * (count - len(replies))


class Greeting:
    """The first requests. Their replies show that sketchd is there before any write is risked."""

    def __init__(self, address: Address) -> None:
        self._address = address
        self._requests = [["PING"] if address.password is None else ["AUTH", address.password]]
        self._requests += [["TIME"]] * address.asks_time + [["ROLE"]] * bool(address.sentinels)
        self._offset = time.time_ns() - time.monotonic_ns()

    def block(self) -> tuple[bytes, int]:
        return b"".join(map(encode, self._requests)), len(self._requests)

    def check(self, replies: list[Any]) -> None:
        """Raise if any of these, which may be only the first few, is not as it should be."""
        address = self._address
        for (name, *_), reply in zip(self._requests, replies, strict=False):
            if isinstance(reply, NoAuthError):  # AUTH may yet be sent
                continue
            if isinstance(reply, ServerError):
                raise reply
            match name, reply:
                case "TIME", [seconds, microseconds]:
                    now = (int(seconds) * 1_000_000 + int(microseconds)) * 1000
                    self._offset = now - time.monotonic_ns()
                case "ROLE", [role, *_]:
                    if role not in ("master", b"master"):
                        raise cannot_connect(address, "the server that they name is a replica")
                case "PING" | "AUTH", "PONG" | "OK":
                    pass
                case _:
                    raise cannot_connect(
                        address, "what answers there is not a sketchd server with room"
                    )

    def server_time(self) -> int:
        """About what the server's clock reads now, in microseconds."""
        return (time.monotonic_ns() + self._offset) // 1000


def cannot_connect(address: Address, cause: BaseException | str) -> ConnectError:
    if isinstance(cause, TimeoutError):
        cause = "no answer in time"
    elif isinstance(cause, ConnectionRefusedError | FileNotFoundError):
        cause = "nothing is listening there"
    elif isinstance(cause, ConnectionLostError):
        cause = "it closed the connection; check that both sides agree about TLS"
    return ConnectError(f"cannot connect to {address}: {_reason(cause)}")


def lost(address: Address, cause: BaseException | str | None) -> ConnectionLostError:
    reason = _reason(cause or "the server closed it")
    return ConnectionLostError(f"lost the connection to {address}: {reason}")


def timed_out(address: Address, timeout: float | None) -> ReplyTimeoutError:
    return ReplyTimeoutError(f"no reply from {address} in {timeout:g} s")


def unanswered_write(error: SketchdError) -> None:
    error.outcome_unknown = True
    error.args = (f"{error}; the write may or may not have been applied",)


def _reason(cause: BaseException | str) -> str:
    return getattr(cause, "strerror", None) or str(cause) or type(cause).__name__
