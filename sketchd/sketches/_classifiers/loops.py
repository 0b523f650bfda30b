"""The classifiers' inner loops: finding and hashing words, and scoring a text against every label.

The formulas are in bayes.py and rocchio.py, and the tables' layout in cells.py. A prediction visits
only the cells of its text's slots, in order of slot, so its sums of floats do not depend on how the
cells are split into runs.
"""

import cython
from cython.cimports.cpython.buffer import PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from cython.cimports.cpython.bytes import PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cython.cimports.cpython.unicode import PyUnicode_4BYTE_KIND, PyUnicode_FromKindAndData
from cython.cimports.libc.math import exp, log, log1p, sqrt
from cython.cimports.libc.stdlib import qsort
from cython.cimports.libc.string import memset
from cython.cimports.sketchd.runtime import working
from cython.cimports.sketchd.runtime.c import i64, nothing, p_bytes, p_i64, p_u32, p_u64, u32, u64
from cython.cimports.sketchd.runtime.hash import murmur

SLOT_BITS = 32
LABEL_BITS = 16
LABEL_SHIFT = cython.declare(cython.int, LABEL_BITS)
LABELS = cython.declare(i64, 1 << LABEL_BITS)
SPACE = cython.declare(cython.uchar, ord(" "))
CHUNK_WORK = cython.declare(i64, 1 << 16)  # bytes, cells and labels visited: about a millisecond

Run = cython.struct(keys=p_i64, values=p_i64, size=cython.size_t)
Term = cython.struct(slot=i64, weight=cython.double)
p_term = cython.typedef(cython.pointer[Term])


def only_words(text: str, is_word: bytes):
    """With a space in place of each character that the table does not mark."""
    i: cython.Py_ssize_t
    marks: p_bytes = cython.cast(p_bytes, PyBytes_AS_STRING(is_word))
    room: bytes = PyBytes_FromStringAndSize(cython.NULL, 4 * len(text))
    out: p_u32 = cython.cast(p_u32, PyBytes_AS_STRING(room))
    for i in range(len(text)):
        point: u32 = ord(text[i])
        out[i] = point if point < len(is_word) and marks[point] else SPACE
    return PyUnicode_FromKindAndData(PyUnicode_4BYTE_KIND, out, len(text))


@cython.cfunc
@cython.exceptval(check=False)
def _hash_words(text: bytes, features: u64, seed: u32, mark: u64, out: p_u64) -> cython.size_t:
    """Put `mark` + its slot in `out` for each word between spaces, and return their number."""
    at: p_bytes = cython.cast(p_bytes, PyBytes_AS_STRING(text))
    end: p_bytes = at + len(text)
    count: cython.size_t = 0
    while at < end:
        start: p_bytes = at
        while at < end and at[0] != SPACE:
            at += 1
        if at != start:
            out[count] = mark | murmur(start, at - start, seed).low % features
            count += 1
        at += 1
    return count


def word_slots(texts: list, features: u64, seed: u32):
    """For each word between spaces, as i64: its text's number × 2^SLOT_BITS + its slot."""
    text: bytes
    most: cython.size_t = sum([len(text) // 2 + 1 for text in texts])
    found: bytes = PyBytes_FromStringAndSize(cython.NULL, 8 * most)
    out: p_u64 = cython.cast(p_u64, PyBytes_AS_STRING(found))
    count: cython.size_t = 0
    owner: u64 = 0
    next_owner: u64 = 1 << SLOT_BITS
    for text in texts:
        count += _hash_words(text, features, seed, owner, out + count)
        owner += next_owner
    return memoryview(found)[: 8 * count]


@cython.cfunc
def _data(array) -> cython.p_void:
    """Valid while the array lives."""
    view = cython.declare(cython.Py_buffer)
    PyObject_GetBuffer(array, cython.address(view), PyBUF_SIMPLE)
    data: cython.p_void = view.buf
    PyBuffer_Release(cython.address(view))
    return data


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _compare(first: cython.p_const_void, second: cython.p_const_void) -> cython.int:
    one: u64 = cython.cast(p_u64, first)[0]
    other: u64 = cython.cast(p_u64, second)[0]
    return (one > other) - (one < other)


@cython.final
@cython.cclass
class _Table:
    """The runs of a `Cells`, as pointers."""

    arrays: list
    room: bytes
    runs: cython.pointer[Run]
    count: cython.size_t

    def __cinit__(self, arrays: list):
        i: cython.size_t
        self.arrays, self.count = arrays[:], len(arrays)
        self.room = PyBytes_FromStringAndSize(cython.NULL, (self.count + 1) * cython.sizeof(Run))
        self.runs = cython.cast(cython.pointer[Run], PyBytes_AS_STRING(self.room))
        for i in range(self.count):
            keys, values = arrays[i]
            self.runs[i].keys = cython.cast(p_i64, _data(keys))
            self.runs[i].values = cython.cast(p_i64, _data(values))
            self.runs[i].size = len(keys)

    @cython.cfunc
    @cython.exceptval(check=False)
    def cells_of(self, number: cython.size_t, slot: i64) -> Run:
        """The part of one run that has this slot."""
        run: Run = self.runs[number]
        first: cython.size_t = 0
        stop: cython.size_t = run.size
        while first < stop:
            middle: cython.size_t = (first + stop) // 2
            if run.keys[middle] >> LABEL_SHIFT < slot:
                first = middle + 1
            else:
                stop = middle
        while stop < run.size and run.keys[stop] >> LABEL_SHIFT == slot:
            stop += 1
        return Run(run.keys + first, run.values + first, stop - first)


@cython.cclass
class Scorer:
    """It points into a model's tables, so it is made anew after anything may have changed them."""

    _fold: object
    _features: u64
    _seed: u32
    _cells: _Table
    _kept: tuple  # the arrays that are pointed into
    _documents: p_i64
    _labels: cython.size_t
    _work: i64

    @cython.cfunc
    def _take(self, model, fold, arrays: tuple) -> nothing:
        self._fold, self._features, self._seed = fold, model.features, model.seed
        self._cells, self._kept = _Table(model.cells.runs), (model.documents, arrays)
        self._documents = cython.cast(p_i64, _data(model.documents))
        self._labels = len(model.documents)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _score(self, terms: p_term, count: cython.size_t, scores: cython.p_double) -> cython.void:
        """The scores start at 0. A term's weight is its frequency, and may be overwritten."""

    def best(self, texts: list, start: cython.Py_ssize_t):
        """(label, score) for some of the texts from `start` on, and at least for that one.

        A tie goes to the label with more documents, and then to the older one.
        """
        found = []
        self._work = 0
        while start < len(texts) and self._work < CHUNK_WORK:
            found.append(self._best(self._fold(texts[start])))
            start += 1
        return found

    @cython.cfunc
    def _best(self, text: bytes) -> tuple:
        i: cython.size_t
        most: cython.size_t = len(text) // 2 + 1
        size: cython.size_t = 8 * self._labels + most * (8 + cython.sizeof(Term))
        working.require(size)
        room: bytes = PyBytes_FromStringAndSize(cython.NULL, size)
        scores: cython.p_double = cython.cast(cython.p_double, PyBytes_AS_STRING(room))
        slots: p_u64 = cython.cast(p_u64, scores + self._labels)
        terms: p_term = cython.cast(p_term, slots + most)

        words: cython.size_t = _hash_words(text, self._features, self._seed, 0, slots)
        qsort(slots, words, 8, _compare)
        count: cython.size_t = 0
        for i in range(words):
            if not i or slots[i] != slots[i - 1]:
                terms[count] = Term(slots[i], 0)
                count += 1
            terms[count - 1].weight += 1

        memset(scores, 0, 8 * self._labels)
        self._score(terms, count, scores)
        self._work += 32 + len(text) + self._labels
        best: cython.size_t = 0
        for i in range(1, self._labels):
            tied: cython.bint = scores[i] == scores[best]
            if scores[i] > scores[best] or (tied and self._documents[i] > self._documents[best]):
                best = i
        return best, scores[best]

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _gather(self, term: Term, smoothing: cython.double, sums: cython.p_double) -> cython.bint:
        """Add the term's weight times each cell of its slot to that label's sum. With smoothing,
        a cell stands for log(1 + cell / smoothing). Has the slot any cell?"""
        number: cython.size_t
        i: cython.size_t
        before: i64 = self._work
        for number in range(self._cells.count):
            cells: Run = self._cells.cells_of(number, term.slot)
            self._work += cells.size
            for i in range(cells.size):
                value: cython.double = cells.values[i]
                value = log1p(value / smoothing) if smoothing else value
                sums[cells.keys[i] & LABELS - 1] += term.weight * value
        return self._work > before


@cython.final
@cython.cclass
class BayesScorer(Scorer):
    _smoothing: cython.double
    _priors: cython.p_double
    _divisors: cython.p_double

    def __init__(self, model, fold, smoothing, priors, divisors):
        """For each label, the logs of its documents and of words / smoothing + V."""
        self._take(model, fold, (priors, divisors))
        self._smoothing = smoothing
        self._priors = cython.cast(cython.p_double, _data(priors))
        self._divisors = cython.cast(cython.p_double, _data(divisors))

    @cython.cfunc
    @cython.exceptval(check=False)
    def _score(self, terms: p_term, count: cython.size_t, scores: cython.p_double) -> cython.void:
        i: cython.size_t
        known: cython.double = 0  # words whose slots are in use
        for i in range(count):
            known += terms[i].weight * self._gather(terms[i], self._smoothing, scores)
        for i in range(self._labels):
            scores[i] = scores[i] + self._priors[i] - known * self._divisors[i]
        top: cython.double = scores[0]
        for i in range(self._labels):
            top = max(top, scores[i])
        total: cython.double = 0
        for i in range(self._labels):
            scores[i] = exp(scores[i] - top)
            total += scores[i]
        for i in range(self._labels):
            scores[i] /= total


@cython.final
@cython.cclass
class RocchioScorer(Scorer):
    _df: _Table
    _corpus: cython.double
    _p: cython.p_double
    _q: cython.p_double
    _lengths: cython.p_double

    def __init__(self, model, fold, df, p, q, lengths):
        """For each label, its prototype's p, q and length."""
        self._take(model, fold, (p, q, lengths))
        self._df, self._corpus = _Table(df.runs), model.corpus
        self._p = cython.cast(cython.p_double, _data(p))
        self._q = cython.cast(cython.p_double, _data(q))
        self._lengths = cython.cast(cython.p_double, _data(lengths))

    @cython.cfunc
    @cython.exceptval(check=False)
    def _rarity(self, slot: i64) -> cython.double:
        number: cython.size_t
        for number in range(self._df.count):
            cells: Run = self._df.cells_of(number, slot)
            if cells.size:
                return log(self._corpus / cells.values[0])
        return 0

    @cython.cfunc
    @cython.exceptval(check=False)
    def _score(self, terms: p_term, count: cython.size_t, scores: cython.p_double) -> cython.void:
        i: cython.size_t
        square: cython.double = 0
        for i in range(count):
            terms[i].weight = log(terms[i].weight + 1) * self._rarity(terms[i].slot)
            square += terms[i].weight * terms[i].weight
        for i in range(count if square else 0):
            self._gather(Term(terms[i].slot, terms[i].weight / sqrt(square)), 0, scores)
        total: cython.double = 0
        for i in range(self._labels):
            total += scores[i]
        for i in range(self._labels):
            dot: cython.double = self._p[i] * scores[i] - self._q[i] * (total - scores[i])
            scores[i] = min(1.0, max(-1.0, dot / self._lengths[i])) + 0.0  # never -0.0
