"""The few ways in which a method's arguments become requests."""

import math
from collections.abc import Generator, Mapping, Sequence
from typing import Any, TypeVar

from .. import _chunks, _columns
from .._batch import Batch, ChangeBatch, EachBatch, TotalBatch
from .._jobs import Shape, finish
from .._protocol import PLAIN
from ._typing import Creation, WindowCreation

_R = TypeVar("_R")
Conversation = Generator[Sequence[Any], Any, _R]
"""Yields requests, is sent each one's reply or thrown its ServerError, and returns the result."""

_FLAGS = frozenset(
    {"bounds", "conservative", "gt", "ifmissing", "lt", "merge", "nosave", "nx", "replace", "xx"}
)


def whole_seconds(span: Any) -> Any:
    """A duration is rounded up, so that a key never expires early."""
    converted = _columns.seconds(span)
    return span if converted is span else math.ceil(converted)


def first(reply: list[Any]) -> Any:
    return finish(reply[0], None)


_DURATIONS = {"ttl": whole_seconds, "seconds": _columns.seconds}


def options(**given: Any) -> list[Any]:
    """Keywords as a command's options. What is None is left to the server's default."""
    words = []
    for name, value in given.items():
        if name in _FLAGS:
            if value:
                words.append(name.upper())
        elif value is not None:
            if name in _DURATIONS:
                value = _DURATIONS[name](value)
            words += (name.upper(), value)
    return words


class Sending:
    """Each client and pipeline supplies the first three, and decides what they return."""

    def execute(self, *words: Any) -> Any:
        raise NotImplementedError

    def _call(self, words: Sequence[Any], shape: Shape | None = None) -> Any:
        raise NotImplementedError

    def _run(self, job: Batch) -> Any:
        raise NotImplementedError

    def _converse(self, steps: Conversation[Any], at_once: Sequence[Any]) -> Any:
        """A client takes the steps. A pipeline cannot wait for a reply, and sends one request."""
        return self._call(at_once)

    def _create(self, name: str, key: Any, common: Mapping[str, Any], **own: Any) -> Any:
        for keyword in common.keys() - Creation.__annotations__.keys():
            raise TypeError(f"{name.lower()}() got an unexpected keyword argument {keyword!r}")
        return self._call((name, key, *options(**own, **common)))

    def _create_window(self, name: str, key: Any, common: Mapping[str, Any], **own: Any) -> Any:
        rest = dict(common)
        keywords = WindowCreation.__annotations__.keys() - Creation.__annotations__.keys()
        window = {keyword: rest.pop(keyword, None) for keyword in sorted(keywords, reverse=True)}
        return self._create(name, key, rest, **window, **own)

    def _each(
        self, name: str, key: Any, items: Any, shape: Shape | None = None, flags: Sequence[str] = ()
    ) -> Any:
        """A command with an answer per item."""
        if type(items) in PLAIN or _chunks.is_one(items):
            only = first if shape is None else lambda reply: shape(first(reply))
            return self._call((name, key, items, *flags), only)
        return self._run(EachBatch(name, key, _chunks.of_items(items), 1, shape, flags))

    def _total(self, name: str, key: Any, items: Any) -> Any:
        """A command that answers with a running total."""
        if type(items) in PLAIN or _chunks.is_one(items):
            return self._call((name, key, items))
        return self._run(TotalBatch(name, key, _chunks.of_items(items), 1))

    def _changed(self, name: str, key: Any, items: Any) -> Any:
        """A command that answers whether any item changed the sketch."""
        if type(items) in PLAIN or _chunks.is_one(items):
            return self._call((name, key, items))
        return self._run(ChangeBatch(name, key, _chunks.of_items(items)))

    def _each_pair(
        self, name: str, key: Any, firsts: Any, seconds: Any, default: int | None = None
    ) -> Any:
        if pair := one_pair(firsts, seconds, default):
            return self._call((name, key, *pair), first)
        return self._run(EachBatch(name, key, _chunks.of_pairs(firsts, seconds, default), 2))

    def _total_of_pairs(
        self, name: str, key: Any, firsts: Any, seconds: Any, default: int | None = None
    ) -> Any:
        if pair := one_pair(firsts, seconds, default):
            return self._call((name, key, *pair))
        return self._run(TotalBatch(name, key, _chunks.of_pairs(firsts, seconds, default), 2))


def one_pair(firsts: Any, seconds: Any, default: int | None) -> tuple[Any, Any] | None:
    if not (_chunks.is_one(firsts) and _chunks.is_one(seconds)):
        return None
    if seconds is None and default is None:
        raise TypeError("the second half of the pair is missing")
    return firsts, default if seconds is None else seconds
