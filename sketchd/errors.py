"""What a sketch or a command can refuse with. `code` is the first word of the error reply."""

from typing import Any


class SketchError(Exception):
    code = "ERR"


class ArgumentError(SketchError, ValueError):
    """A parameter, item or command that makes no sense."""


class WrongTypeError(SketchError):
    code = "WRONGTYPE"


class ExistsError(SketchError):
    code = "EXISTS"


class NoKeyError(SketchError):
    code = "NOKEY"


class MismatchError(SketchError, ValueError):
    """Two sketches cannot be merged."""

    code = "MISMATCH"


class FullError(SketchError):
    """No room. After a batch, `results` has each item's answer, and None where it was refused."""

    code = "FULL"
    results: list[Any] | None = None


class CounterOverflowError(SketchError, OverflowError):
    code = "OVERFLOW"


class OutOfMemoryError(SketchError, MemoryError):
    code = "OOM"


class LimitError(SketchError, ValueError):
    code = "LIMIT"


class NoAuthError(SketchError):
    code = "NOAUTH"


class WrongPassError(SketchError):
    code = "WRONGPASS"


class CorruptError(SketchError, ValueError):
    code = "CORRUPT"


class StorageError(SketchError):
    code = "IOERR"


class ProtocolError(SketchError):
    code = "PROTOCOL"


class StalePositionError(SketchError):
    code = "STALE"


class HeldError(SketchError):
    code = "HELD"


class BlockedError(SketchError):
    code = "BLOCKED"


class TooLateError(SketchError):
    code = "TOOLATE"


class ReadOnlyError(SketchError):
    code = "READONLY"
