"""A whole dump as a reply."""

from sketchd import limits
from sketchd.errors import LimitError, OutOfMemoryError
from sketchd.runtime import dump_format, working
from sketchd.sketches import Sketch
from sketchd.wire.replies import Joined

_INSTEAD = "take it in chunks, with DUMP key CURSOR 0 or a filter's SCANDUMP"


def whole_dump(sketch: Sketch) -> Joined:
    """If it cannot be sent, it is refused before its checksum has been worked out."""
    try:
        if sketch.nbytes <= limits.REPLY_BYTES:
            working.require(sketch.nbytes)
        payload = Joined(sketch._save())
        if payload.size > limits.REPLY_BYTES:
            raise LimitError(
                f"the reply is too large to send: it may have {limits.REPLY_BYTES:,} bytes, and"
                f" the dump has over {payload.size:,}; {_INSTEAD}"
            )
        working.claim(sum(len(piece) for piece in payload.pieces if isinstance(piece, bytes)))
    except OutOfMemoryError as error:
        raise OutOfMemoryError(f"{error}; {_INSTEAD}") from None
    return Joined(dump_format.seal(sketch.family, sketch.parameters, payload.pieces))
