"""From texts to how often each has each slot.

A word is a run of word characters, case-folded; bytes that are not UTF-8 separate words. Its slot
is the low half of the hash of its UTF-8, modulo FEATURES.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sketchd.runtime import working
from sketchd.sketches._classifiers.cells import Integers, tally
from sketchd.sketches._classifiers.loops import SLOT_BITS, only_words, word_slots
from sketchd.sketches._classifiers.word_characters import word_characters

_CHUNK_BYTES = 1 << 18  # of text at a time, which bounds the scratch space of a large batch
# Scratch space: for each byte of text, and then for each distinct slot of a text.
_BYTE_SPACE, _TERM_SPACE = 24, 160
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


def folded(text: bytes) -> bytes:
    """Its words, with spaces between them."""
    if text.isascii():
        return text.translate(_FOLD_ASCII)
    # Folding comes second, so that it sees only characters whose folding Unicode keeps stable.
    return only_words(text.decode(errors="replace"), word_characters()).casefold().encode()


def words(text: bytes) -> list[bytes]:
    return folded(text).split()


def _spans(texts: list[bytes]) -> Iterator[tuple[int, int, int]]:
    """The start, stop and bytes of each."""
    start = size = 0
    for stop, text in enumerate(texts, 1):
        size += len(text) + 1
        if size >= _CHUNK_BYTES or stop == len(texts):
            yield start, stop, size
            start, size = stop, 0


def chunks(texts: list[bytes], features: int, seed: int) -> Iterator[Terms]:
    for start, stop, size in _spans(texts):
        working.require(_BYTE_SPACE * size)
        slots = word_slots(list(map(folded, texts[start:stop])), features, seed)
        keys, frequency = tally(np.frombuffer(slots, np.int64))
        del slots
        working.require(_TERM_SPACE * len(keys))
        yield Terms(start, stop - start, keys >> SLOT_BITS, keys % (1 << SLOT_BITS), frequency)
