"""NB and ROC commands."""

from collections.abc import Generator

from sketchd.commands.arguments import KEY, Many, Option, Value
from sketchd.commands.context import Context
from sketchd.commands.family import Family, Takes
from sketchd.runtime import working
from sketchd.sketches import NaiveBayes, Rocchio
from sketchd.sketches._classifiers.text import Classifier, checked_items
from sketchd.wire.replies import Reply

_FEATURES = Option("FEATURES", "262144")
_TEXTS = Many("text")
_ANSWER_BYTES = 160  # Python's own, for a text and its prediction


def _predict_in_steps(classifier: Classifier, values: list[Value]) -> Generator[None, None, Reply]:
    """The work is texts times labels, so other clients have turns in between."""
    texts = checked_items("text", values)
    kept = sum(map(len, texts)) + _ANSWER_BYTES * len(texts)
    answers: list[Reply] = []
    working.hold(kept)
    try:
        for chunk in classifier._predict_chunks(texts):
            answers += chunk
            if len(answers) < len(texts):
                yield
    finally:
        working.hold(-kept)
    return answers


def _train_and_predict(
    family: Family, kind: type[Classifier], prefix: str, key: str, score: str
) -> None:
    @family.command(
        f"{prefix}TRAIN",
        KEY,
        Many("label text"),
        writes=True,
        summary="Learn from texts, each after its label.",
        reply="the documents learnt so far",
        example=f'{prefix}TRAIN {key} ham "see you at lunch" spam "win cash now"',
    )
    def train(context: Context, key: bytes, pairs: list[Value]) -> int:
        with context.edit(key, kind) as classifier:
            return classifier._train(pairs[::2], pairs[1::2])

    @family.command(
        f"{prefix}PREDICT",
        KEY,
        _TEXTS,
        summary="Choose a label for each text.",
        reply=f"per text: [label, {score}], or nil before any training",
        example=f'{prefix}PREDICT {key} "win a prize"',
    )
    def predict(context: Context, key: bytes, texts: list[Value]) -> Reply:
        return _predict_in_steps(context.read(key, kind), texts)


bayes = Family(
    NaiveBayes,
    "Naive Bayes: which label does this text have?",
    promise="Exactly multinomial Naive Bayes, except that words which hash to the same one of the"
    " FEATURES slots count as one word. DESCRIBE gives the chance of that as collision_rate.",
    prefix="NB",
    takes=Takes.LABEL_AND_TEXT,
    add="TRAIN",
)
bayes.create(
    _FEATURES,
    Option("SMOOTHING", "1"),
    summary="Make a classifier. SMOOTHING is added to every word's count under every label.",
    example="NBCREATE mail SMOOTHING 0.5",
)
_train_and_predict(bayes, NaiveBayes, "NB", "mail", "posterior")

rocchio = Family(
    Rocchio,
    "Rocchio: which label's texts is this one most like?",
    promise="Rocchio's method on TF-IDF vectors kept to 7 decimal places, except that words which"
    " hash to the same one of the FEATURES slots count as one word. With IDF running, a document is"
    " weighed by the documents up to it, so the very first has no weight.",
    prefix="ROC",
    takes=Takes.LABEL_AND_TEXT,
    add="TRAIN",
)
rocchio.create(
    _FEATURES,
    Option("ALPHA", "16"),
    Option("BETA", "4"),
    Option("IDF", "running|observed"),
    summary="Make a classifier. A label is ALPHA times the mean of its documents, less BETA times"
    " the mean of the others.",
    example="ROCCREATE inbox IDF observed",
)


@rocchio.command(
    "ROCOBSERVE",
    KEY,
    _TEXTS,
    writes=True,
    summary="Count in how many texts each word occurs: the first pass of IDF observed.",
    reply="the documents counted so far",
    example='ROCOBSERVE inbox "see you at lunch" "win cash now"',
)
def observe(context: Context, key: bytes, texts: list[Value]) -> int:
    with context.edit(key, Rocchio) as classifier:
        return classifier.observe(texts)


_train_and_predict(rocchio, Rocchio, "ROC", "inbox", "cosine")
