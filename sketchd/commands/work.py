"""How long a transaction would hold up the server, judged while it can still be refused whole.

Most writes take time in proportion to their request, which has a limit. The ones here take far
more. Work is counted in bytes of a sketch passed over, at about a nanosecond each.
"""

from sketchd import limits
from sketchd.commands.arguments import Value
from sketchd.commands.readers import as_bytes
from sketchd.errors import LimitError
from sketchd.keyspace import Keyspace
from sketchd.sketches._classifiers.text import Classifier

_ON_WHOLE_KEYS = {"COPY", "CLEAR", "MERGE", "PFMERGE", "CMS.MERGE", "TDIGEST.MERGE"}
_ON_WHOLE_KEYS |= {"ROLLSTORE", "ROLLDEL"}
_ON_TEXTS = {"NBTRAIN", "ROCTRAIN", "ROCOBSERVE"}
COMMANDS = _ON_WHOLE_KEYS | _ON_TEXTS

_PER_TRAINING = 100_000
_PER_LABEL = 100
_PER_TEXT_BYTE = limits.TRANSACTION_WORK_BYTES // limits.TRAINING_BYTES


def added(done: int, name: str, words: list[Value], size: int, keyspace: Keyspace) -> int:
    """The work with one more request of `size` bytes. The first may be of any amount."""
    if name in _ON_TEXTS:
        held = keyspace.get(as_bytes("key", words[1]))
        labels = len(held._labels) if isinstance(held, Classifier) else 0
        work = _PER_TRAINING + _PER_LABEL * labels + _PER_TEXT_BYTE * size
    else:
        keys = {as_bytes("key", word) for word in words[1:] if type(word) in (bytes, int)}
        work = sum(each.nbytes for each in map(keyspace.get, keys) if each is not None)
    if done and done + work > limits.TRANSACTION_WORK_BYTES:
        raise LimitError(
            "the transaction would hold up other clients for too long; split it, or send these"
            " commands outside one"
        )
    return done + work
