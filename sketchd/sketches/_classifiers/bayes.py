"""Multinomial Naive Bayes. A cell counts a slot's words in one label's documents.

    P(c | text) ∝ documents(c) × Π (count(w, c) + s) / (words(c) + s × V)

over the text's words w whose slots are in use; V is the number of such slots, and s the smoothing.
Dividing each factor above and below by s leaves 1 for a count of 0, so only cells that exist are
visited.

Example: after "win cash" as spam and "lunch" as ham, V = 3. With s = 1, "win" has (1 + 1) / (2 + 3)
for spam and (0 + 1) / (1 + 3) for ham, so its posterior for spam is 0.4 / 0.65.

Saved: the cells.
"""

import numpy as np

from sketchd.errors import CounterOverflowError
from sketchd.runtime import working
from sketchd.runtime.dump_format import Reader
from sketchd.runtime.numbers import INT64_MAX
from sketchd.sketches._classifiers.cells import (
    CELL_SPACE,
    Cells,
    Integers,
    Reals,
    distinct_slots,
    exact_dots,
    labels_of,
    sums,
)
from sketchd.sketches._classifiers.loops import LABEL_BITS, BayesScorer
from sketchd.sketches._classifiers.model import Charge, Model, padded
from sketchd.sketches._classifiers.terms import folded


class BayesModel(Model):
    def __init__(self, features: int, seed: int, smoothing: float) -> None:
        super().__init__(features, seed)
        self._smoothing = smoothing
        self.words: Integers = np.zeros(0, np.int64)  # of each label
        self._vocabulary = 0
        self._logs: tuple[Reals, Reals] | None = None  # for each label, until the next change

    @property
    def slots_used(self) -> int:
        return self._vocabulary

    def train(self, labels: list[int], texts: list[bytes], charge: Charge) -> None:
        numbers, staged = np.array(labels, np.int64), Cells()
        for terms in self._chunks(texts):
            keys = terms.slot << LABEL_BITS | numbers[terms.first + terms.text]
            staged.stage(keys, terms.frequency)
        self._add(self._with_documents(numbers, np.ones_like(numbers)), *staged.whole(), charge)

    def merge(self, labels: list[int], other: "BayesModel", charge: Charge) -> None:
        """`labels` has our number for each of the other's labels."""
        numbers = np.array(labels, np.int64)
        working.require(CELL_SPACE * len(other.cells))
        keys, counts = other.cells.whole()
        keys = keys - labels_of(keys) + numbers[labels_of(keys)]
        order = keys.argsort(kind="stable")
        documents = self._with_documents(numbers, other.documents)
        self._add(documents, keys[order], counts[order], charge)

    def _add(self, documents: Integers, keys: Integers, counts: Integers, charge: Charge) -> None:
        if int(self.words.sum()) + int(counts.sum()) > INT64_MAX:
            raise CounterOverflowError(f"a classifier can count {INT64_MAX:,} words")
        charge(self.cells.growth(keys))
        self._vocabulary += self.cells.unused(distinct_slots(keys))
        self.cells.add(keys, counts)
        size = len(documents)
        self.words = padded(self.words, size) + sums(labels_of(keys), counts, size)
        self.documents, self._logs = documents, None

    def scorer(self) -> BayesScorer:
        if self._logs is None:
            divisors = self.words / self._smoothing + max(1, self._vocabulary)
            self._logs = np.log(self.documents), np.log(divisors)
        return BayesScorer(self, folded, self._smoothing, *self._logs)

    def load(self, reader: Reader, documents: list[int]) -> None:
        super().load(reader, documents)
        keys, counts = self.cells.whole()
        words = exact_dots(labels_of(keys), counts, np.ones_like(counts), len(documents))
        reader.check(words.sum() <= INT64_MAX, "it counts too many words")
        self.words = words.astype(np.int64)
        self._vocabulary = len(distinct_slots(keys))
