import hashlib
import math
import random
import re
import struct
import tracemalloc
import unicodedata
from collections import Counter, defaultdict

import mmh3
import numpy as np
import pytest

from sketchd import limits
from sketchd.errors import (
    ArgumentError,
    CorruptError,
    CounterOverflowError,
    LimitError,
    MismatchError,
    OutOfMemoryError,
)
from sketchd.sketches import NaiveBayes, Rocchio, from_bytes
from sketchd.sketches._classifiers import cells, terms
from sketchd.sketches._classifiers.loops import only_words
from sketchd.sketches._classifiers.rocchio import portable_log
from sketchd.sketches._classifiers.word_characters import word_characters
from tests.sketches.contract import SketchContract, memory_to_spare, reseal

both = pytest.mark.parametrize("kind", [NaiveBayes, Rocchio])


def documents(count, seed, labels=4, vocabulary=3000):
    """Skewed words and labels, with a few words that go with each label, and some empty texts."""
    rng, made = random.Random(seed), []
    for _ in range(count):
        label = int(labels * rng.random() ** 2)
        common = [f"W{int(vocabulary ** rng.random())}" for _ in range(rng.randrange(14))]
        telling = [f"Größe{label + rng.randrange(3)}" for _ in range(rng.randrange(3))]
        made.append((b"c%d" % label, ", ".join(common + telling)))
    return made


def bag(text, features=262144, seed=0):
    words = [word.casefold() for word in re.findall(r"\w+", text)]
    return Counter(mmh3.hash64(word, 9001 + seed, signed=False)[0] % features for word in words)


def plain_bayes(training, texts, smoothing=1, **hashing):
    priors, counts = Counter(label for label, _ in training), defaultdict(Counter)
    for label, text in training:
        counts[label].update(bag(text, **hashing))
    used = set().union(*counts.values())
    below = {label: counts[label].total() + smoothing * len(used) for label in priors}
    for text in texts:
        known = [slot for slot in bag(text, **hashing).elements() if slot in used]
        joint = {
            label: prior
            * math.prod((counts[label][slot] + smoothing) / below[label] for slot in known)
            for label, prior in priors.items()
        }
        yield {label: each / sum(joint.values()) for label, each in joint.items()}


def unit(vector):
    length = math.hypot(*vector.values())
    return {slot: value / length for slot, value in vector.items()} if length else {}


def plain_rocchio(training, texts, observed=(), alpha=16, beta=4, idf="running", **hashing):
    df, corpus, vectors = Counter(), len(observed), []

    def vector(text):
        terms = [(slot, tf) for slot, tf in bag(text, **hashing).items() if df[slot]]
        return unit({slot: math.log(tf + 1) * math.log(corpus / df[slot]) for slot, tf in terms})

    for text in observed:
        df.update(bag(text, **hashing).keys())
    for label, text in training:
        if idf == "running":
            df.update(bag(text, **hashing).keys())
            corpus += 1
        vectors.append((label, vector(text)))
    prototypes = {}
    for label, size in Counter(label for label, _ in training).items():
        prototype = defaultdict(float)
        for owner, each in vectors:
            share = alpha / size if owner == label else -beta / (len(training) - size)
            for slot, value in each.items():
                prototype[slot] += share * value
        prototypes[label] = unit(prototype)
    for asked in map(vector, texts):
        yield {
            label: sum(value * prototype.get(slot, 0) for slot, value in asked.items())
            for label, prototype in prototypes.items()
        }


def assert_agree(predictions, exact, within):
    for (label, score), scores in zip(predictions, exact, strict=True):
        assert abs(score - scores[label]) < within
        assert scores[label] > max(scores.values()) - within


class ClassifierContract(SketchContract):
    def stream(self, start, stop):
        return [
            (f"label {n * n % 7}", f"Word{n * n % 53} word{n % 11}, word{n % 5} ÉTÉ{n % 3}")
            for n in range(start, stop)
        ]

    def ask(self, sketch):
        texts = ["", "unheard of", *(text for _, text in self.stream(3, 20))]
        return sketch.predict(texts), sketch.labels, sketch.describe()


class TestNaiveBayes(ClassifierContract):
    kind = NaiveBayes
    variants = ({}, {"features": 16, "smoothing": 0.25})


class TestRocchio(ClassifierContract):
    kind = Rocchio
    variants = ({}, {"features": 64, "alpha": 1, "beta": 0, "idf": "observed"})

    def feed(self, sketch, values):
        if values and sketch.parameters["idf"] == "observed" and not sketch.describe()["observed"]:
            sketch.observe(text for _, text in self.stream(0, 40))
        sketch.train(values)


@pytest.mark.parametrize(
    "parameters", [{}, {"smoothing": 0.01, "seed": 5}, {"features": 100}, {"features": 2**32}]
)
@pytest.mark.parametrize("labels", [1, 2, 30])
def test_naive_bayes_gives_the_textbook_posterior(parameters, labels):
    training, texts = documents(500, 1, labels), [text for _, text in documents(60, 2, labels)]
    model = NaiveBayes(**parameters)
    assert model.train(training) == 500
    assert_agree(model.predict(texts), plain_bayes(training, texts, **parameters), 1e-11)


@pytest.mark.parametrize(
    ("parameters", "observed"),
    [
        ({}, 0),
        ({"features": 100, "seed": 5}, 50),
        ({"idf": "observed"}, 500),
        ({"idf": "observed", "alpha": 1, "beta": 0}, 100),
        ({"alpha": 1, "beta": 3, "features": 2**32}, 0),
    ],
)
@pytest.mark.parametrize("labels", [1, 2, 30])
def test_rocchio_gives_the_textbook_cosine(parameters, observed, labels):
    training, texts = documents(500, 1, labels), [text for _, text in documents(60, 2, labels)]
    model, seen = Rocchio(**parameters), [text for _, text in training[:observed]]
    assert model.observe(seen) == observed
    assert model.train(training) == 500
    assert_agree(model.predict(texts), plain_rocchio(training, texts, seen, **parameters), 1e-6)


@both
def test_answers_do_not_depend_on_how_training_and_predicting_were_interleaved(kind, monkeypatch):
    training, texts = documents(400, 3, labels=9), [text for _, text in documents(40, 4)]
    whole = kind()
    whole.train(training)
    expected = whole.predict(texts)
    monkeypatch.setattr(cells, "_SHORT_RUN", 4)
    monkeypatch.setattr(terms, "_CHUNK_BYTES", 300)
    stepwise, chunked = kind(), kind()
    chunked.train(training)
    for label, text in training:
        stepwise.predict(text)
        stepwise.train(label, text)
    assert len(stepwise._model.cells.runs) > 1
    assert [stepwise.predict(text) for text in texts] == chunked.predict(texts) == expected
    assert stepwise.describe() == chunked.describe() == whole.describe()
    assert stepwise.to_bytes() == chunked.to_bytes() == whole.to_bytes()


@pytest.mark.parametrize(
    ("kind", "parameters", "least"),
    [
        (NaiveBayes, {}, 0.98),
        (Rocchio, {}, 0.945),
        (Rocchio, {"idf": "observed"}, 0.945),
        (Rocchio, {"idf": "observed", "alpha": 1, "beta": 0}, 0.96),
    ],
)
def test_real_spam_is_told_from_ham(sms, kind, parameters, least):
    model, training, held_out = kind(**parameters), sms[:4459], sms[4459:]
    if parameters:
        model.observe(text for _, text in training)
    model.train(training)
    right = sum(
        best.label == label.encode()
        for best, (label, _) in zip(model.predict(t for _, t in held_out), held_out, strict=True)
    )
    assert right / 1115 >= least


def test_merged_naive_bayes_is_that_of_the_joint_stream():
    parts = [documents(200, 1, labels=3), [], documents(200, 2, labels=8)[::-1], [(b"new", "")]]
    merged, whole = NaiveBayes(), NaiveBayes()
    for part in parts:
        model = NaiveBayes()
        model.train(part)
        merged.merge(model)
        whole.train(part)
    assert merged.to_bytes() == whole.to_bytes()
    assert merged.describe() == whole.describe()
    with pytest.raises(MismatchError, match="FEATURES"):
        merged.merge(NaiveBayes(features=9))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (b"Don't_stop: 4U!\0x", ["don", "t_stop", "4u", "x"]),
        ("Straße STRASSE, 東京\N{NO-BREAK SPACE}£5".encode(), ["strasse", "strasse", "東京", "5"]),
        (b"caf\xe9s \xff\xfe ok\xe2\x82", ["caf", "s", "ok"]),
        ("a\U0001e4d0b\ua7cbc".encode(), ["a", "b", "c"]),  # letters of Unicode 15 and 16
    ],
)
def test_words_are_folded_runs_of_word_characters(text, words):
    assert terms.words(text) == [word.encode() for word in words]


def test_every_character_is_read_as_in_unicode_14_on_any_python():
    every = "".join(map(chr, [*range(0xD800), *range(0xE000, 0x32400)]))
    found = b" ".join(terms.words(every.encode()))
    assert hashlib.sha256(found).hexdigest()[:16] == "580a1278d6891d13"
    assert terms.words(every[:128].encode()) == terms.words(every[:129].encode())
    if unicodedata.unidata_version == "14.0.0":
        assert only_words(every, word_characters()).split() == re.findall(r"\w+", every)


def test_the_logarithm_is_accurate_and_has_the_same_bits_everywhere():
    values = np.concatenate([np.arange(1.0, 3000), 3000 / np.arange(1.0, 3000), [2.0**63]])
    logs = portable_log(values)
    assert np.allclose(logs, np.log(values), rtol=1e-12, atol=0)
    assert hashlib.sha256(logs.astype("<f8")).hexdigest()[:16] == "dd3479470a99af8d"


def test_products_of_the_largest_sums_are_exact():
    rng = np.random.default_rng(1)
    groups, left, right = rng.integers(3, size=99), *rng.integers(2**63, size=(2, 99))
    rows = list(zip(groups.tolist(), left.tolist(), right.tolist(), strict=True))
    expected = [sum(a * b for group, a, b in rows if group == each) for each in range(4)]
    assert cells.exact_dots(groups, left, right, 4).tolist() == expected


@both
def test_labels_and_texts_come_in_any_usual_form(kind):
    forms = [
        ([(1, "a b"), (1, "7")],),
        (iter([[b"1", b"a b"], ["1", 7]]),),
        (np.array([1, 1]), np.array(["a b", "7"])),
        ("1", ["a b", bytearray(b"7")]),
    ]
    models = [kind() for _ in forms]
    assert {model.train(*form) for model, form in zip(models, forms, strict=True)} == {2}
    assert len({model.to_bytes() for model in models}) == 1
    assert models[0].labels == {b"1": 2}


@both
def test_bad_documents_are_refused_and_change_nothing(kind):
    model, long = kind(), "x" * (limits.ITEM_BYTES + 1)
    for form in [("a",), (["a", "b"], ["x"]), ("a", math.nan), (True, "x"), ("a", "\ud800")]:
        with pytest.raises(ArgumentError):
            model.train(*form)
    for form in [("a", long), (long, "x"), (range(limits.LABELS + 1), [""] * (limits.LABELS + 1))]:
        with pytest.raises(LimitError):
            model.train(*form)
    with pytest.raises(ArgumentError, match="a text must be"):
        model.predict(["x", None])
    assert model.to_bytes() == kind().to_bytes()


@both
def test_the_last_possible_label_is_learnt(kind):
    model = kind()
    model.train((n, f"w{n % 2}" if n < limits.LABELS - 1 else "last") for n in range(limits.LABELS))
    assert model.copy().predict("last " * 40).label == b"65535"


def test_a_text_with_no_known_word_gets_the_commonest_label():
    for model, score in ((NaiveBayes(), 0.4), (Rocchio(), 0)):
        assert model.predict(["x", ""]) == [None, None]
        model.train(list("abcbc"), ["", "", "", "", "?"])
        assert model.predict(["x", ""]) == [(b"b", pytest.approx(score))] * 2


def test_prototypes_that_cancel_score_zero():
    model = Rocchio(alpha=3, beta=3, idf="observed")
    model.observe(["x y y", "z"])
    model.train(list("abbbbbbb"), ["x y y"] * 8)
    assert model.predict("x") == (b"b", 0)


def test_training_before_observing_is_refused():
    model = Rocchio(idf="observed")
    with pytest.raises(ArgumentError, match="ROCOBSERVE"):
        model.train("a", "x")
    assert model.labels == {}


@both
def test_a_new_label_or_word_without_memory_changes_nothing(kind):
    model = kind()
    model.train(documents(20, 1))
    before = model.to_bytes(), model.describe()
    writes = [lambda: model.train("new", ""), lambda: model.train("c0", "unheard")]
    if kind is Rocchio:
        writes.append(lambda: model.observe("unheard"))
    else:
        other = kind()
        other.train("new", "")
        writes.append(lambda: model.merge(other))
    with memory_to_spare(0):
        for write in writes:
            with pytest.raises(OutOfMemoryError):
                write()
        assert model.predict("W1")
    assert (model.to_bytes(), model.describe()) == before


@both
@pytest.mark.parametrize("labels", [2, 1000])
def test_the_memory_counted_is_near_to_what_it_takes(kind, labels):
    training = documents(2000, 1, labels)
    kind().train(training[:9])
    tracemalloc.start()
    model = kind()
    model.train(training)
    model.predict("W1")
    taken = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert 0.6 < taken / model.nbytes < 1.4
    assert model.nbytes < 600_000


def payload(labels, *tables):
    """Labels with their documents; then tables of {(slot, label): value}, or plain integers."""
    data = struct.pack("<I", len(labels))
    data += b"".join(struct.pack("<qI", count, len(name)) + name for name, count in labels)
    for table in tables:
        numbers = [table]
        if isinstance(table, dict):
            numbers = [len(table), *(slot << 16 | label for slot, label in table), *table.values()]
        data += struct.pack(f"<{len(numbers)}q", *numbers)
    return data


def loaded(kind, *contents):
    return from_bytes(reseal(kind(features=8), payload=payload(*contents)))


@pytest.mark.parametrize(
    ("kind", "contents", "fault"),
    [
        (NaiveBayes, ([(b"a", 0)], {}), "impossible label"),
        (NaiveBayes, ([(b"a", 1), (b"a", 1)], {}), "repeats"),
        (NaiveBayes, ([(b"a", 2**62), (b"b", 2**62)], {}), "too many documents"),
        (NaiveBayes, ([(b"a", 1)], {(8, 0): 1}), "impossible slot"),
        (NaiveBayes, ([(b"a", 1)], {(-1, 0): 1}), "impossible slot"),
        (NaiveBayes, ([(b"a", 1)], {(0, 1): 1}), "no label"),
        (NaiveBayes, ([(b"a", 1)], {(1, 0): 1, (0, 0): 1}), "out of order"),
        (NaiveBayes, ([(b"a", 1)], {(0, 0): 0}), "empty"),
        (NaiveBayes, ([(b"a", 1)], {(n, 0): 2**62 for n in range(4)}), "too many words"),
        (NaiveBayes, ([(b"a", 1)], 2**60), "shorter"),
        (Rocchio, ([(b"a", 2)], {}, 1, {}), "too few"),
        (Rocchio, ([(b"a", 1)], {}, 1, {(0, 0): 2}), "impossible DF"),
        (Rocchio, ([(b"a", 1)], {(0, 0): 2**24 + 1}, 1, {(0, 0): 1}), "impossible sum"),
        (Rocchio, ([(b"a", 1)], {(0, 0): 1}, 1, {(1, 0): 1}), "no DF"),
    ],
)
def test_an_impossible_dump_is_refused(kind, contents, fault):
    with pytest.raises(CorruptError, match=fault):
        loaded(kind, *contents)


@pytest.mark.parametrize(
    ("kind", "contents"),
    [
        (NaiveBayes, ([(b"a", 2**63 - 1)], {})),
        (NaiveBayes, ([(b"a", 1)], {(0, 0): 2**63 - 1})),
        (Rocchio, ([(b"a", 2**38)], {(0, 0): 2**62}, 2**38, {(0, 0): 1})),
        (Rocchio, ([(b"a", 1)], {}, 2**63 - 1, {})),
    ],
)
def test_counts_never_wrap(kind, contents):
    model = loaded(kind, *contents)
    before = model.to_bytes()
    with pytest.raises(CounterOverflowError):
        model.train("b", "x")
    if kind.mergeable:
        with pytest.raises(CounterOverflowError):
            model.merge(model.copy())
    assert model.to_bytes() == before
    assert 0 <= model.predict("a b c d e f g h i j k l").score <= 1
