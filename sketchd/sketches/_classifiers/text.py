"""The text classifiers: their parameters, arguments, labels and memory.

The maths, with a worked example, is in `bayes.py` and `rocchio.py`. They are imported at first use,
because they need NumPy, which would slow every server's start.

Payload: the number of labels u32; for each in order of arrival, its documents i64, its size u32 and
its bytes; then what the model saves.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar, Self, overload

from sketchd import limits
from sketchd._text import show
from sketchd.errors import ArgumentError, CounterOverflowError, LimitError
from sketchd.runtime import columns, dump_format, numbers, working
from sketchd.runtime.answers import Prediction
from sketchd.runtime.base import Sketch
from sketchd.runtime.columns import is_single, plain
from sketchd.runtime.lock import LOCK

if TYPE_CHECKING:
    from sketchd.sketches._classifiers.bayes import BayesModel
    from sketchd.sketches._classifiers.model import Charge, Model
    from sketchd.sketches._classifiers.rocchio import RocchioModel

_FEATURES = 262_144
_MOST_FEATURES = 2**32
_LEAST_WEIGHT, _MOST_WEIGHT = 1e-9, 1e9  # of SMOOTHING, ALPHA and BETA: scores stay finite
# What Python's own objects take, about.
_MODEL_BYTES = 2000
_LABEL_BYTES = 200


def _as_bytes(name: str, value: object) -> bytes:
    given = plain(value)
    if type(given) is int:
        return b"%d" % given
    if not isinstance(given, bytes):
        raise ArgumentError(f"a {name} must be text, bytes or an integer, not {show(given)}")
    return given


def checked_items(name: str, values: Any) -> list[bytes]:
    found = [
        value if type(value) is bytes else _as_bytes(name, value)
        for value in columns.listed(values)
    ]
    if max(map(len, found), default=0) > limits.ITEM_BYTES:
        raise LimitError(f"a {name} may have {limits.ITEM_BYTES:,} bytes")
    return found


def _to_learn(values: Any) -> list[bytes]:
    """A server cannot give other clients a turn in the middle of a write."""
    texts = checked_items("text", values)
    if working.serving() and sum(map(len, texts)) > limits.TRAINING_BYTES:
        raise LimitError(f"a request may have {limits.TRAINING_BYTES:,} bytes of texts; split it")
    return texts


def _label_bytes(labels: Iterable[bytes]) -> int:
    return sum(_LABEL_BYTES + len(label) for label in labels)


class Classifier(Sketch):
    _most_documents: ClassVar[int]
    _features: int
    _model: Model
    _labels: dict[bytes, int]  # each one's number
    _held = 0  # bytes charged

    def _new_model(self, seed: int) -> Model:
        raise NotImplementedError

    def _take(self, size: int) -> None:
        self._charge(size)
        self._held += size

    def _reset(self) -> None:
        model = self._new_model(dump_format.HASH_SEED + self.parameters["seed"])
        self._take(_MODEL_BYTES - self._held)
        self._model, self._labels = model, {}

    @property
    def _documents(self) -> int:
        return int(self._model.documents.sum())

    def _admit(self, labels: list[bytes], documents: int) -> tuple[list[int], Charge]:
        """The labels' numbers, and a charge that takes the new ones in if there is memory."""
        if self._documents + documents > self._most_documents:
            raise CounterOverflowError(
                f"{self.family} can learn {self._most_documents:,} documents"
            )
        known = self._labels
        arrivals = [label for label in dict.fromkeys(labels) if label not in known]
        if len(known) + len(arrivals) > limits.LABELS:
            raise LimitError(
                f"a classifier may have {limits.LABELS:,} labels; does each come before its text?"
            )
        new = {label: number for number, label in enumerate(arrivals, len(known))}

        def charge(size: int) -> None:
            self._take(size + _label_bytes(new))
            known.update(new)

        return [new[label] if label in new else known[label] for label in labels], charge

    def train(self, labels: Any, texts: Any = None) -> int:
        """Learn from labels and their texts, or (label, text) pairs. Returns the documents seen."""
        if texts is not None:
            flat = columns.interleave(texts, labels, "texts", "labels")
            return self._train(flat[1::2], flat[::2])
        if is_single(labels):
            raise ArgumentError("a label needs a text")
        flat = columns.flatten(labels, "(label, text)")
        return self._train(flat[::2], flat[1::2])

    add = train  # the name that every sketch has

    def _train(self, labels: list[Any], texts: list[Any]) -> int:
        labels, texts = checked_items("label", labels), _to_learn(texts)
        with LOCK:
            if labels:
                numbered, charge = self._admit(labels, len(labels))
                self._model.train(numbered, texts, charge)
            return self._documents

    @overload
    def predict(self, texts: str | bytes | int) -> Prediction | None: ...
    @overload
    def predict(self, texts: Iterable[Any]) -> list[Prediction | None]: ...
    def predict(self, texts: Any) -> Any:
        """Per text: the best label and its score, or None before any training."""
        if is_single(texts):
            return self.predict([texts])[0]
        checked = checked_items("text", texts)
        with LOCK:
            return [each for chunk in self._predict_chunks(checked) for each in chunk]

    def _predict_chunks(self, texts: list[bytes]) -> Iterator[list[Prediction | None]]:
        """A caller that holds no lock may train or clear between chunks."""
        model, numbered = self._model, self._labels
        if not numbered:
            yield [None] * len(texts)
            return
        labels: list[bytes] = []
        done = 0
        while done < len(texts):
            chunk = model.scorer().best(texts, done)
            done += len(chunk)
            if len(labels) != len(numbered):
                labels = list(numbered)
            yield [Prediction(labels[best], score) for best, score in chunk]

    @property
    def labels(self) -> dict[bytes, int]:
        """How many documents each label has had."""
        with LOCK:
            return dict(zip(self._labels, self._model.documents.tolist(), strict=True))

    def _status(self) -> dict[str, Any]:
        used = self._model.slots_used
        return {
            "items": self._documents,
            "labels": len(self._labels),
            "slots_used": used,
            "collision_rate": used / self._features,
        }

    def _save(self) -> list[dump_format.Piece]:
        rows = [struct.pack("<qI", count, len(name)) + name for name, count in self.labels.items()]
        return [struct.pack("<I", len(rows)), b"".join(rows), *self._model.save()]

    def _load(self, reader: dump_format.Reader) -> None:
        self._reset()
        (count,) = reader.unpack("<I")
        reader.check(count <= limits.LABELS, "it has too many labels")
        documents = []
        for number in range(count):
            seen, size = reader.unpack("<qI")
            reader.check(seen > 0 and size <= limits.ITEM_BYTES, "an impossible label")
            label = reader.take(size)
            self._take(_LABEL_BYTES + size)
            reader.check(self._labels.setdefault(bytes(label), number) == number, "a label repeats")
            documents.append(seen)
        reader.check(sum(documents) <= self._most_documents, "it counts too many documents")
        self._model.load(reader, documents)
        self._take(self._model.nbytes)


class NaiveBayes(Classifier):
    """Which label does this text have? Multinomial Naive Bayes; the score is the posterior."""

    family = "nb"
    mergeable = True
    _most_documents = numbers.INT64_MAX
    _model: BayesModel

    def _configure(self, *, features: object = _FEATURES, smoothing: object = 1) -> None:
        self._features = numbers.integer("FEATURES", features, 1, _MOST_FEATURES)
        self._smoothing = numbers.real("SMOOTHING", smoothing, _LEAST_WEIGHT, _MOST_WEIGHT)

    def _parameters(self) -> dict[str, Any]:
        return {"features": self._features, "smoothing": self._smoothing}

    def _new_model(self, seed: int) -> Model:
        from sketchd.sketches._classifiers.bayes import BayesModel

        return BayesModel(self._features, seed, self._smoothing)

    def _status(self) -> dict[str, Any]:
        return {**super()._status(), "words": int(self._model.words.sum())}

    def _merge(self, other: Self) -> None:
        if other._labels:
            numbered, charge = self._admit(list(other._labels), other._documents)
            self._model.merge(numbered, other._model, charge)


class Rocchio(Classifier):
    """Which label does this text have? The nearest TF-IDF prototype; the score is the cosine."""

    family = "rocchio"
    _most_documents = 2**38  # each adds at most 2^24 to a slot's 64-bit sum
    _model: RocchioModel

    def _configure(
        self,
        *,
        features: object = _FEATURES,
        alpha: object = 16,
        beta: object = 4,
        idf: object = "running",
    ) -> None:
        self._features = numbers.integer("FEATURES", features, 1, _MOST_FEATURES)
        self._alpha = numbers.real("ALPHA", alpha, _LEAST_WEIGHT, _MOST_WEIGHT)
        self._beta = numbers.real("BETA", beta, 0, _MOST_WEIGHT)
        self._idf = numbers.choice("IDF", idf, "running", "observed")

    def _parameters(self) -> dict[str, Any]:
        return {
            "features": self._features,
            "alpha": self._alpha,
            "beta": self._beta,
            "idf": self._idf,
        }

    def _new_model(self, seed: int) -> Model:
        from sketchd.sketches._classifiers.rocchio import RocchioModel

        return RocchioModel(self._features, seed, self._alpha, self._beta, self._idf == "running")

    def observe(self, texts: Any) -> int:
        """Count texts towards document frequencies. Returns the documents so counted."""
        checked = _to_learn(texts)
        with LOCK:
            self._model.observe(checked, self._take)
            return self._model.corpus

    def _status(self) -> dict[str, Any]:
        return {**super()._status(), "observed": self._model.corpus}
