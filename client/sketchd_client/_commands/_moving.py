"""DUMP and RESTORE of a sketch of any size, as conversations."""

import contextlib
import io
import os
from typing import Any

from ..errors import CommandError, OutOfMemoryError, ServerError
from ._sending import Conversation

CHUNK_BYTES = 1 << 19


def dump(key: Any) -> Conversation[bytes | None]:
    data, cursor = io.BytesIO(), 0
    try:
        while reply := (yield ("DUMP", key, "CURSOR", cursor)):
            cursor = reply[0]
            data.write(reply[1])
            if not cursor:
                return data.getvalue()
        return None
    except (CommandError, OutOfMemoryError) as error:
        # The server is older than CURSOR, or the sketch changed and there was no room for a copy.
        data.close()
        with contextlib.suppress(ServerError):
            return (yield ("DUMP", key))
        raise error


def restore(key: Any, data: bytes, flags: list[str]) -> Conversation[str]:
    scratch, view = f"restoring:{os.urandom(8).hex()}", memoryview(data)
    try:
        for offset in range(0, len(view), CHUNK_BYTES):
            chunk = view[offset : offset + CHUNK_BYTES].tobytes()
            yield ("RESTORECHUNK", key, scratch, offset, len(view), chunk, *flags)
    except ServerError as error:
        if error.message.startswith("unknown command"):  # an older server
            return (yield ("RESTORE", key, data, *flags))
        with contextlib.suppress(ServerError):
            yield ("DEL", scratch)
        raise
    return "OK"
