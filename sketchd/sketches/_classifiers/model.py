"""What the classifiers' maths share. Labels are numbers here, in the order of their arrival."""

from collections.abc import Callable, Iterator

import numpy as np

from sketchd.runtime.dump_format import Piece, Reader
from sketchd.sketches._classifiers.cells import CELL_BYTES, Cells, Integers, Reals, sums
from sketchd.sketches._classifiers.terms import Terms, chunks

Charge = Callable[[int], None]
"""A write calls this once with the bytes that it will take, before it changes anything."""


def padded(values: Integers, size: int) -> Integers:
    return np.concatenate([values, np.zeros(size - len(values), np.int64)])


def grid(texts: Integers, labels: Integers, values: Reals, shape: tuple[int, int]) -> Reals:
    """The sum of the values for each text and label."""
    flat = np.bincount(texts * shape[1] + labels, values, shape[0] * shape[1])
    return flat.astype(np.float64, copy=False).reshape(shape)


class Model:
    def __init__(self, features: int, seed: int) -> None:
        self.features = features
        self._seed = seed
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

    def _scores(self, terms: Terms) -> Reals:
        """For each text and label."""
        raise NotImplementedError

    def _chunks(self, texts: list[bytes], labels: int = 1) -> Iterator[Terms]:
        return chunks(texts, self.features, self._seed, labels)

    def _with_documents(self, labels: Integers, counts: Integers) -> Integers:
        size = max(len(self.documents), int(labels.max()) + 1)
        return padded(self.documents, size) + sums(labels, counts, size)

    def predict(self, texts: list[bytes]) -> Iterator[Iterator[tuple[int, float]]]:
        """The label and score of each text, a chunk at a time; training may come between chunks.

        A tie goes to the label with more documents, and then to the older one.
        """
        for terms in self._chunks(texts, len(self.documents)):
            scores = self._scores(terms)
            best = scores.max(1, keepdims=True)
            labels = np.where(scores == best, self.documents, -1).argmax(1)
            del scores
            yield zip(labels.tolist(), best[:, 0].tolist(), strict=True)

    def save(self) -> list[Piece]:
        return self.cells.save()

    def load(self, reader: Reader, documents: list[int]) -> None:
        self.documents = np.array(documents, np.int64)
        self.cells = Cells.load(reader, self.features, len(documents))
