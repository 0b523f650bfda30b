"""How a method that is written once gets three types.

A command's annotation gives the plain result. To a type checker, these decorators make it that
result on a `Client`, a coroutine of it on an `AsyncClient`, and the pipeline itself on a pipeline.
At run time they return the function untouched.
"""

from __future__ import annotations

from collections.abc import Callable, Coroutine, Iterable
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction
from typing import (
    TYPE_CHECKING,
    Any,
    Concatenate,
    Literal,
    ParamSpec,
    Protocol,
    SupportsFloat,
    TypedDict,
    TypeVar,
    cast,
    overload,
)
from uuid import UUID

from ..replies import Bounds

if TYPE_CHECKING:
    from .._async_client import AsyncClient
    from .._client import Client
    from .._pipeline import BasePipeline


class _NumPyInteger(Protocol):
    """An array has `__index__` too, but cannot be rounded."""

    def __index__(self) -> int: ...
    def __round__(self) -> int: ...


Item = str | bytes | bytearray | memoryview | int | UUID | _NumPyInteger
Key = Item
Items = Item | Iterable[Item]
Numbers = float | SupportsFloat | Iterable[float | SupportsFloat]
Pairs = Items | Iterable[Iterable[Any]]
Share = float | str | Fraction | Decimal
Clock = Literal["server", "event"]


class Creation(TypedDict, total=False):
    """The options of every CREATE."""

    ttl: int | timedelta | None
    seed: int | None
    ifmissing: bool


class WindowCreation(Creation, total=False):
    """The options of every CREATE of a window: `window` items, or `seconds` on a `clock`."""

    window: int | None
    seconds: float | timedelta | None
    clock: Clock | None


_P = ParamSpec("_P")
_R = TypeVar("_R")
_One = TypeVar("_One", covariant=True)
_Other = TypeVar("_Other", covariant=True)
_OneBounded = TypeVar("_OneBounded", covariant=True)
_OtherBounded = TypeVar("_OtherBounded", covariant=True)
_Pipeline = TypeVar("_Pipeline", bound="BasePipeline[Any]")
_Later = Coroutine[Any, Any, _R]


class _Command(Protocol[_P, _One]):
    @overload
    def __get__(self, client: Client, owner: Any) -> Callable[_P, _One]: ...
    @overload
    def __get__(self, client: AsyncClient, owner: Any) -> Callable[_P, _Later[_One]]: ...
    @overload
    def __get__(self, client: _Pipeline, owner: Any) -> Callable[_P, _Pipeline]: ...


class _PerItemCall(Protocol[_P, _One, _Other]):
    @overload
    def __call__(
        self, key: Key, item: Item | float, value: Item = ..., /, **options: Any
    ) -> _One: ...
    @overload
    def __call__(self, *args: _P.args, **kwargs: _P.kwargs) -> _Other: ...


class _PerItem(Protocol[_P, _R]):
    @overload
    def __get__(self, client: Client, owner: Any) -> _PerItemCall[_P, _R, list[_R]]: ...
    @overload
    def __get__(
        self, client: AsyncClient, owner: Any
    ) -> _PerItemCall[_P, _Later[_R], _Later[list[_R]]]: ...
    @overload
    def __get__(self, client: _Pipeline, owner: Any) -> Callable[_P, _Pipeline]: ...


class _EstimateCall(Protocol[_P, _One, _Other]):
    @overload
    def __call__(self, *args: Any, bounds: Literal[True], **options: Any) -> _Other: ...
    @overload
    def __call__(self, *args: _P.args, **kwargs: _P.kwargs) -> _One: ...


class _Estimate(Protocol[_P, _One]):
    @overload
    def __get__(self, client: Client, owner: Any) -> _EstimateCall[_P, _One, Bounds]: ...
    @overload
    def __get__(
        self, client: AsyncClient, owner: Any
    ) -> _EstimateCall[_P, _Later[_One], _Later[Bounds]]: ...
    @overload
    def __get__(self, client: _Pipeline, owner: Any) -> Callable[_P, _Pipeline]: ...


class _EstimatesCall(Protocol[_One, _Other, _OneBounded, _OtherBounded]):
    @overload
    def __call__(self, key: Key, number: float, /, *, bounds: Literal[True]) -> _OneBounded: ...
    @overload
    def __call__(self, key: Key, number: float, /, *, bounds: Literal[False] = ...) -> _One: ...
    @overload
    def __call__(self, key: Key, many: Numbers, /, *, bounds: Literal[True]) -> _OtherBounded: ...
    @overload
    def __call__(self, key: Key, many: Numbers, /, *, bounds: Literal[False] = ...) -> _Other: ...


class _Estimates(Protocol[_P, _R]):
    @overload
    def __get__(
        self, client: Client, owner: Any
    ) -> _EstimatesCall[_R, list[_R], Bounds, list[Bounds]]: ...
    @overload
    def __get__(
        self, client: AsyncClient, owner: Any
    ) -> _EstimatesCall[_Later[_R], _Later[list[_R]], _Later[Bounds], _Later[list[Bounds]]]: ...
    @overload
    def __get__(self, client: _Pipeline, owner: Any) -> Callable[_P, _Pipeline]: ...


def command(method: Callable[Concatenate[Any, _P], _R]) -> _Command[_P, _R]:
    return cast(Any, method)


def per_item(method: Callable[Concatenate[Any, _P], _R]) -> _PerItem[_P, _R]:
    """One item gives the annotated result, and an iterable a list of them."""
    return cast(Any, method)


def estimate(method: Callable[Concatenate[Any, _P], _R]) -> _Estimate[_P, _R]:
    """`bounds=True` turns the annotated result into `Bounds`."""
    return cast(Any, method)


def estimates(method: Callable[Concatenate[Any, _P], _R]) -> _Estimates[_P, _R]:
    """Both `per_item` and `estimate`."""
    return cast(Any, method)
