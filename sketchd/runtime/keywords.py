"""A family's keywords, read from its `_configure` methods, for `help()` and for error messages."""

import functools
from inspect import Parameter, Signature, signature
from typing import Any


@functools.cache
def _defaults(kind: Any) -> dict[str, Any]:
    found = {
        parameter.name: parameter.default
        for base in reversed(kind.__mro__)
        if "_configure" in vars(base)
        for parameter in signature(base._configure).parameters.values()
        if parameter.kind == Parameter.KEYWORD_ONLY
    }
    return found | {"seed": None if kind._samples else 0}


def given(kind: type, keywords: dict[str, Any]) -> dict[str, Any]:
    """Without those that are None, which stands for the default."""
    known = _defaults(kind)
    for name in keywords:
        if name not in known:
            raise TypeError(
                f"{kind.__name__}() has no parameter {name!r}; it takes {', '.join(known)}"
            )
    return {name: value for name, value in keywords.items() if value is not None}


class ClassSignature:
    """As `__signature__`, since a compiled constructor has none of its own."""

    def __get__(self, instance: object, kind: type) -> Signature:
        return Signature(
            [
                Parameter(name, Parameter.KEYWORD_ONLY, default=default)
                for name, default in _defaults(kind).items()
            ]
        )
