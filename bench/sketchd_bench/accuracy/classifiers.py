"""Classifiers, against the textbook methods worked out in the plainest way.

The promise is not an error rate, which depends on the corpus. It is that the answers are the
textbook's, once words that share a slot are taken as one word.
"""

import functools
from collections import Counter
from collections.abc import Callable, Iterator

import mmh3
import numpy as np

from sketchd.runtime.dump_format import HASH_SEED
from sketchd.sketches import NaiveBayes, Rocchio
from sketchd.sketches._classifiers.terms import words
from sketchd_bench.accuracy import checks, corpus
from sketchd_bench.accuracy.experiment import Array, Experiment, Lab, Point

_Bag = tuple[Array, Array]  # a text's distinct columns, and how often it has each
# From training texts, their labels' numbers, test texts and the columns: each text's scores.
_Textbook = Callable[[list[_Bag], Array, list[_Bag], int], Array]

_FEATURES = (256, 1024, 4096, 16_384, 262_144)
_ALPHA, _BETA = 16, 4
_ROUNDING = 1e-5  # of a score: Rocchio keeps seven decimal places, and a score sums many of them


def _bayes(train: list[_Bag], labels: Array, test: list[_Bag], width: int) -> Array:
    counts = np.zeros((labels.max() + 1, width))
    for label, (columns, times) in zip(labels, train, strict=True):
        counts[label, columns] += times
    known = counts.any(axis=0)
    logs = known * np.log((counts + 1) / (counts.sum(axis=1, keepdims=True) + max(1, known.sum())))
    scores = np.log(np.bincount(labels)) + [logs[:, columns] @ times for columns, times in test]
    return np.asarray(np.exp(scores - np.logaddexp.reduce(scores, axis=1, keepdims=True)))


def _unit(vector: Array) -> Array:
    return vector / float(np.linalg.norm(vector) or 1)


def _rocchio(
    running: bool, train: list[_Bag], labels: Array, test: list[_Bag], width: int
) -> Array:
    df = np.zeros(width)

    def weigh(columns: Array, times: Array, documents: int) -> Array:
        found = df[columns]
        return _unit(np.log1p(times) * np.log(documents / np.where(found, found, documents)))

    if not running:
        for columns, _ in train:
            df[columns] += 1
    sums = np.zeros((labels.max() + 1, width))
    for seen, (label, (columns, times)) in enumerate(zip(labels, train, strict=True), 1):
        df[columns] += running
        sums[label, columns] += weigh(columns, times, seen if running else len(train))
    own = np.bincount(labels)[:, None]
    prototypes = _ALPHA * sums / own - _BETA * (sums.sum(axis=0) - sums) / (len(train) - own)
    prototypes = np.array([_unit(prototype) for prototype in prototypes])
    return np.array([prototypes[:, bag[0]] @ weigh(*bag, len(train)) for bag in test])


class _Task:
    def __init__(self, lab: Lab) -> None:
        whole = lab.corpus or corpus.synthetic(lab.random, 500 if lab.quick else 10_000)
        self.train, self.test = whole.split()
        self._seed = lab.seeds(1)[0]
        # The commonest label comes first, and so wins ties, as it does in the sketches.
        ranked = Counter(self.train.labels).most_common()
        self._numbers = {label.encode(): number for number, (label, _) in enumerate(ranked)}
        self._labels, self._truth = (
            np.array([self._numbers.get(label.encode(), -1) for label in part.labels])
            for part in (self.train, self.test)
        )
        self._vocabulary: dict[bytes, int] = {}
        self._texts = [
            [self._vocabulary.setdefault(w, len(self._vocabulary)) for w in words(text.encode())]
            for text in whole.texts
        ]

    def _scores(self, textbook: _Textbook, slots: list[int]) -> Array:
        """With each word of the vocabulary in the given slot."""
        used, columns = np.unique(slots, return_inverse=True)
        bags = [np.unique(columns[text], return_counts=True) for text in self._texts]
        cut = len(self._labels)
        return textbook(bags[:cut], self._labels, bags[cut:], len(used))

    def _wrong(self, answers: Array | int) -> float:
        return float(np.mean(answers != self._truth))

    def sweep(
        self, method: str, learn: Callable[[int, int], NaiveBayes | Rocchio], textbook: _Textbook
    ) -> Iterator[Point]:
        hashes = [mmh3.hash128(word, HASH_SEED + self._seed) % 2**64 for word in self._vocabulary]
        for features in _FEATURES:
            sketch = learn(features, self._seed)
            answers = [answer for answer in sketch.predict(self.test.texts) if answer]
            chosen = np.array([self._numbers[label] for label, _ in answers])
            given = np.array([score for _, score in answers])
            scores = self._scores(textbook, [hashed % features for hashed in hashes])
            best, of_chosen = scores.max(axis=1), scores[np.arange(len(chosen)), chosen]
            agree = (best - of_chosen <= _ROUNDING) & (abs(given - best) <= _ROUNDING)
            test = checks.never("labels and scores are the textbook's", int((~agree).sum()))
            measured, promised = self._wrong(chosen), self._wrong(scores.argmax(axis=1))
            yield Point(method, f"FEATURES {features}", sketch.nbytes, measured, promised, [test])

    def baselines(self, textbook: _Textbook) -> Iterator[Point]:
        scores = self._scores(textbook, list(self._vocabulary.values()))
        # At the least: the words themselves, and a number for each under each of its labels.
        pairs = zip(self._labels.tolist(), self._texts, strict=False)
        cells = {(label, word) for label, text in pairs for word in text}
        spelled = list(self._vocabulary)
        size = 16 * len(cells) + sum(len(spelled[word]) for word in {word for _, word in cells})
        yield Point("exact vocabulary", "", size, self._wrong(scores.argmax(axis=1)), baseline=True)
        yield Point("the commonest label", "", 8, self._wrong(0), baseline=True)


def _run_bayes(lab: Lab) -> Iterator[Point]:
    task = _Task(lab)

    def learn(features: int, seed: int) -> NaiveBayes:
        sketch = NaiveBayes(features=features, smoothing=1, seed=seed)
        sketch.train(*task.train)
        return sketch

    yield from task.sweep("Naive Bayes", learn, _bayes)
    yield from task.baselines(_bayes)


def _run_rocchio(lab: Lab) -> Iterator[Point]:
    task = _Task(lab)

    def learn(running: bool, features: int, seed: int) -> Rocchio:
        sketch = Rocchio(
            features=features,
            alpha=_ALPHA,
            beta=_BETA,
            idf="running" if running else "observed",
            seed=seed,
        )
        if not running:
            sketch.observe(task.train.texts)
        sketch.train(*task.train)
        return sketch

    for method, running in (("IDF running", True), ("IDF observed", False)):
        yield from task.sweep(
            method, functools.partial(learn, running), functools.partial(_rocchio, running)
        )
    yield from task.baselines(functools.partial(_rocchio, False))


_ABOUT = (
    "It learns four fifths of the corpus and labels the rest. The promise is the textbook method,"
    " with words that share a slot taken as one: every label and score must match it. An exact"
    " vocabulary shows what hashing costs."
)
EXPERIMENTS = {
    "nb": Experiment("Naive Bayes", "wrong labels", _ABOUT, _run_bayes, uses_corpus=True),
    "rocchio": Experiment("Rocchio", "wrong labels", _ABOUT, _run_rocchio, uses_corpus=True),
}
