"""Rocchio's classifier on TF-IDF vectors.

A document is the vector u(w) = log(TF + 1) × log(|D| / DF(w)), scaled to length 1. A cell holds the
sum of one label's vectors at one slot, in units of 2^-24, so that sums are exact in any order.

With S a label's sum and T the sum over all labels, the label's prototype is

    p × S − q × (T − S),  p = ALPHA / its documents,  q = BETA / the other documents.

Prototypes are never built. Their lengths follow from S·S and S·T, which the first prediction works
out and later training corrects at the slots that it touches. Those are exact integers too, so
answers do not depend on when that happened.

Example: with |D| = 4, a text whose two words have TF 1, and DF 1 and 2, has weights in the ratio
log 4 to log 2. So it adds 2 / √5 and 1 / √5 to its label's sum.

Saved: the cells; |D| as i64; DF, as cells of label 0.
"""

import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchd.errors import ArgumentError, CounterOverflowError, OutOfMemoryError
from sketchd.runtime.dump_format import Piece, Reader
from sketchd.runtime.numbers import INT64_MAX
from sketchd.sketches._classifiers.cells import (
    CELL_BYTES,
    Cells,
    Found,
    Integers,
    Reals,
    distinct_slots,
    exact_dots,
    labels_of,
    run_starts,
    sums,
)
from sketchd.sketches._classifiers.loops import LABEL_BITS, RocchioScorer
from sketchd.sketches._classifiers.model import Charge, Model
from sketchd.sketches._classifiers.terms import Terms, folded

UNIT = 1 << 24
_LN_2 = 0.6931471805599453
_ROOT_HALF = 0.7071067811865476
_CANCELLED = 1e-12  # a squared length under this share of its parts' is rounding error


def portable_log(values: Reals) -> Reals:
    """The same bits on every processor, as it uses only arithmetic that IEEE 754 fixes.

    log(m × 2^e) = e × log 2 + 2 × atanh((m − 1) / (m + 1)), and the series gives 12 digits.
    """
    exponent = np.frexp(values * _ROOT_HALF)[1]
    mantissa = np.ldexp(values, -exponent)
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    series = square * (2 / 15)
    for odd in (13, 11, 9, 7, 5, 3):
        series = (series + 2 / odd) * square
    logs: Reals = exponent * _LN_2 + ratio * (series + 2)
    return logs


def _vectors(terms: Terms, corpus: Integers, df: Integers) -> Reals:
    """Each term's part in its text's unit vector; 0 where DF is 0 or |D|."""
    rarity = np.where(df > 0, corpus / np.maximum(df, 1), 1.0)
    logs = portable_log(np.concatenate([terms.frequency + 1.0, rarity]))
    weights = logs[: len(df)] * logs[len(df) :]
    # bincount adds in order, where sum's order depends on the processor.
    lengths = np.sqrt(np.bincount(terms.text, weights * weights, terms.size))
    vectors: Reals = weights / np.where(lengths > 0, lengths, 1.0)[terms.text]
    return vectors


def _occurrence(slots: Integers) -> Integers:
    """1 where a slot first occurs, 2 where it next does, and so on."""
    order = slots.argsort(kind="stable")
    starts = run_starts(slots[order])
    first = np.zeros(len(slots), np.int64)
    first[starts] = starts
    numbers = np.empty_like(first)
    numbers[order] = np.arange(1, len(slots) + 1) - np.maximum.accumulate(first)
    return numbers


def _products(cells: Found, slots: int, labels: int) -> NDArray[Any]:
    """Rows of S·S and S·T for each label, over these slots."""
    totals = sums(cells.asked, cells.value, slots)[cells.asked]
    return np.array(
        [exact_dots(cells.label, cells.value, by, labels) for by in (cells.value, totals)]
    )


class RocchioModel(Model):
    def __init__(self, features: int, seed: int, alpha: float, beta: float, running: bool) -> None:
        super().__init__(features, seed)
        self._alpha, self._beta, self._running = alpha, beta, running
        self.corpus = 0  # |D|
        self._df = Cells()
        self._products: NDArray[Any] | None = None
        self._prototypes: tuple[Reals, Reals, Reals] | None = None  # p, q and the lengths

    @property
    def nbytes(self) -> int:
        return super().nbytes + CELL_BYTES * len(self._df)

    @property
    def slots_used(self) -> int:
        return len(self._df)

    def _larger_corpus(self, more: int) -> int:
        if self.corpus + more > INT64_MAX:
            raise CounterOverflowError(f"a classifier can observe {INT64_MAX:,} documents")
        return self.corpus + more

    def observe(self, texts: list[bytes], charge: Charge) -> None:
        corpus, staged = self._larger_corpus(len(texts)), Cells()
        for terms in self._chunks(texts):
            staged.stage(terms.slot << LABEL_BITS, np.ones_like(terms.slot))
        keys, counts = staged.whole()
        charge(self._df.growth(keys))
        self._df.add(keys, counts)
        self.corpus = corpus

    def train(self, labels: list[int], texts: list[bytes], charge: Charge) -> None:
        if not (self._running or self.corpus):
            raise ArgumentError("IDF is observed, and no text has been; ROCOBSERVE the texts first")
        corpus = self._larger_corpus(len(texts) if self._running else 0)
        numbers, staged, staged_df = np.array(labels, np.int64), Cells(), Cells()
        for terms in self._chunks(texts):
            keys, places = terms.slot << LABEL_BITS, terms.first + terms.text
            df = self._df.get(keys)
            if self._running:  # each text is weighed as if it were the latest
                df += staged_df.get(keys) + _occurrence(terms.slot)
                staged_df.stage(keys, np.ones_like(keys))
            vectors = _vectors(terms, self.corpus + (places + 1) * self._running, df)
            units = np.rint(vectors * UNIT).astype(np.int64)
            staged.stage((keys | numbers[places])[units > 0], units[units > 0])
        (keys, units), (df_keys, df) = staged.whole(), staged_df.whole()
        charge(self.cells.growth(keys) + self._df.growth(df_keys))
        self.documents = self._with_documents(numbers, np.ones_like(numbers))
        self._add(keys, units)
        self._df.add(df_keys, df)
        self.corpus = corpus

    def _add(self, keys: Integers, units: Integers) -> None:
        known, self._products, self._prototypes = self._products, None, None
        before = None if known is None else self._products_at(keys)
        self.cells.add(keys, units)
        if known is None or before is None or (after := self._products_at(keys)) is None:
            return
        self._products = after - before
        self._products[:, : known.shape[1]] += known

    def _products_at(self, keys: Integers) -> NDArray[Any] | None:
        """None if there is no room to work in, since by now the write must not be refused."""
        slots = distinct_slots(keys)
        try:
            return _products(self.cells.of_slots(slots), len(slots), len(self.documents))
        except OutOfMemoryError:
            return None

    def _lengths(self, p: Reals, q: Reals) -> Reals:
        """Of the prototypes; infinite for one of no length, whose cosines are then 0."""
        if self._products is None:
            products = np.zeros((2, len(p)), object)
            for part in self.cells.in_parts():
                products += _products(part, int(part.asked.max()) + 1, len(p))
            self._products = products
        own, with_all = self._products
        others = with_all.sum() - 2 * with_all + own
        parts = p * p * own.astype(float) + q * q * others.astype(float)
        squares = parts - 2 * p * q * (with_all - own).astype(float)
        return np.sqrt(np.where(squares > _CANCELLED * parts, squares, np.inf))

    def scorer(self) -> RocchioScorer:
        if self._prototypes is None:
            p = self._alpha / self.documents
            q = self._beta / np.maximum(self.documents.sum() - self.documents, 1)
            self._prototypes = p, q, self._lengths(p, q)
        return RocchioScorer(self, folded, self._df, *self._prototypes)

    def save(self) -> list[Piece]:
        return [*super().save(), struct.pack("<q", self.corpus), *self._df.save()]

    def load(self, reader: Reader, documents: list[int]) -> None:
        super().load(reader, documents)
        (self.corpus,) = reader.unpack("<q")
        self._df = Cells.load(reader, self.features, 1)
        least = sum(documents) if self._running else min(1, len(documents))
        reader.check(self.corpus >= least, "it has observed too few documents")
        reader.check((self._df.whole()[1] <= self.corpus).all(), "an impossible DF")
        keys, units = self.cells.whole()
        reader.check((units <= self.documents[labels_of(keys)] * UNIT).all(), "an impossible sum")
        reader.check(not self._df.unused(distinct_slots(keys)), "a slot has a sum and no DF")
