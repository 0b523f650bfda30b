from collections.abc import Callable
from typing import final

from typing_extensions import disjoint_base

from sketchd.sketches._classifiers.cells import Cells, Reals
from sketchd.sketches._classifiers.model import Model

SLOT_BITS: int
LABEL_BITS: int

def only_words(text: str, is_word: bytes) -> str: ...
def word_slots(texts: list[bytes], features: int, seed: int) -> memoryview: ...

@disjoint_base
class Scorer:
    def best(self, texts: list[bytes], start: int) -> list[tuple[int, float]]: ...

@final
class BayesScorer(Scorer):
    def __init__(
        self,
        model: Model,
        fold: Callable[[bytes], bytes],
        smoothing: float,
        priors: Reals,
        divisors: Reals,
    ) -> None: ...

@final
class RocchioScorer(Scorer):
    def __init__(
        self,
        model: Model,
        fold: Callable[[bytes], bytes],
        df: Cells,
        p: Reals,
        q: Reals,
        lengths: Reals,
    ) -> None: ...
