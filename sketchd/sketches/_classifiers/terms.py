"""From texts to how often each has each slot.

A word is a run of word characters, case-folded; bytes that are not UTF-8 separate words. Its slot
is the low half of the hash of its UTF-8, modulo FEATURES.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from mmh3 import mmh3_x64_128_digest

from sketchd.sketches._classifiers.cells import Integers, tally
from sketchd.sketches._classifiers.word_pattern import word_pattern

_CHUNK_BYTES = 1 << 18  # of text at a time, which bounds the scratch space of a large batch
_SLOT_BITS = 32
_FOLD_ASCII = bytes(
    byte if bytes([byte]).isalnum() or byte == ord("_") else ord(" ") for byte in range(256)
).lower()


class Terms(NamedTuple):
    """A row for each distinct slot of each text of a chunk, in order of text and then of slot."""

    first: int  # where the chunk starts in its batch
    size: int  # how many texts it has
    text: Integers  # from 0 to size - 1
    slot: Integers
    frequency: Integers


def words(text: bytes) -> list[bytes]:
    if text.isascii():
        return text.translate(_FOLD_ASCII).split()
    # Folding comes second, so that it sees only characters whose folding Unicode keeps stable.
    found = word_pattern().findall(text.decode(errors="replace"))
    return " ".join(found).casefold().encode().split()


def _spans(texts: list[bytes], most_bytes: int) -> Iterator[tuple[int, int]]:
    start = size = 0
    for stop, text in enumerate(texts, 1):
        size += len(text) + 1
        if size >= most_bytes or stop == len(texts):
            yield start, stop
            start, size = stop, 0


def chunks(texts: list[bytes], features: int, seed: int, labels: int = 1) -> Iterator[Terms]:
    """Smaller chunks for a caller that will work on each term once for each of many `labels`."""
    for start, stop in _spans(texts, min(_CHUNK_BYTES, 16 * _CHUNK_BYTES // labels)):
        found = list(map(words, texts[start:stop]))
        every = itertools.chain.from_iterable(found)
        hashes = b"".join(map(mmh3_x64_128_digest, every, itertools.repeat(seed)))
        slots = (np.frombuffer(hashes, "<u8")[::2] % np.uint64(features)).astype(np.int64)
        owners = np.arange(stop - start).repeat(list(map(len, found)))
        keys, frequency = tally(owners << _SLOT_BITS | slots)
        yield Terms(start, stop - start, keys >> _SLOT_BITS, keys % (1 << _SLOT_BITS), frequency)
