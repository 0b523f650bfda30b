"""What the classifiers' maths share. Labels are numbers here, in the order of their arrival."""

from collections.abc import Callable, Iterator

import numpy as np

from sketchd.runtime.dump_format import Piece, Reader
from sketchd.sketches._classifiers.cells import CELL_BYTES, Cells, Integers, sums
from sketchd.sketches._classifiers.loops import Scorer
from sketchd.sketches._classifiers.terms import Terms, chunks

Charge = Callable[[int], None]
"""A write calls this once with the bytes that it will take, before it changes anything."""


def padded(values: Integers, size: int) -> Integers:
    return np.concatenate([values, np.zeros(size - len(values), np.int64)])


class Model:
    def __init__(self, features: int, seed: int) -> None:
        self.features = features
        self.seed = seed
        self.documents: Integers = np.zeros(0, np.int64)  # of each label
        self.cells = Cells()

    @property
    def nbytes(self) -> int:
        return CELL_BYTES * len(self.cells)

    @property
    def slots_used(self) -> int:
        raise NotImplementedError

    def train(self, labels: list[int], texts: list[bytes], charge: Charge) -> None:
        raise NotImplementedError

    def scorer(self) -> Scorer:
        raise NotImplementedError

    def _chunks(self, texts: list[bytes]) -> Iterator[Terms]:
        return chunks(texts, self.features, self.seed)

    def _with_documents(self, labels: Integers, counts: Integers) -> Integers:
        size = max(len(self.documents), int(labels.max()) + 1)
        return padded(self.documents, size) + sums(labels, counts, size)

    def save(self) -> list[Piece]:
        return self.cells.save()

    def load(self, reader: Reader, documents: list[int]) -> None:
        self.documents = np.array(documents, np.int64)
        self.cells = Cells.load(reader, self.features, len(documents))
