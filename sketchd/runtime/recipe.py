"""A family and its parameters, checked once, from which any number of sketches are made."""

import cython
from cython.cimports.sketchd.runtime.base import Sketch
from cython.cimports.sketchd.runtime.memory import require

from sketchd.runtime import dump_format, keywords


@cython.final
@cython.cclass
class Recipe:
    def __init__(self, kind, **parameters):
        parameters = keywords.given(kind, parameters)
        self._model = kind.__new__(kind)  # configured, but with no tables
        self._model._charge(-self._model._bytes)
        self._model._set_parameters(parameters)
        self.draws_seed = kind._samples and "seed" not in parameters

    def __class_getitem__(cls, kind):
        return cls

    @cython.cfunc
    def blank(self) -> Sketch:
        """Configured, and waiting for `_reset` or `_load`."""
        kind: type = type(self._model)
        sketch: Sketch = kind.__new__(kind)
        sketch._configure_like(self._model)
        return sketch

    @cython.ccall
    def make(self, seed=None) -> Sketch:
        """An empty sketch. One that `draws_seed` needs a `seed`."""
        sketch: Sketch = self.blank()
        if self.draws_seed:
            sketch._hash_seed = dump_format.HASH_SEED + seed
        require(1)
        sketch._reset()
        sketch._ready = True
        return sketch

    @cython.ccall
    def matches(self, sketch: Sketch) -> cython.bint:
        """Could it have made this sketch?"""
        if type(sketch) is not type(self._model):
            return False
        if self.draws_seed:
            self._model._hash_seed = sketch._hash_seed
        return self._model._same_parameters(sketch)
