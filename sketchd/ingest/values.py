"""Text and numbers as people write them. A bad one is a ValueError that gives the reason."""

import math
import re
import string
import unicodedata
from collections.abc import Iterable

# A decimal mark is one of these, or None: not known, but 1.234 is taken to have decimals.
POINT, COMMA, EITHER = ".", ",", "either"
_SPACING = re.compile("(?<=\\d)[ \xa0\u202f\u2009'\u2019](?=\\d{3}(?!\\d))")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )
    for mark, grouped in (
        (POINT, r"[1-9]\d{0,2}(?:,\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3}"),  # India groups in twos
        (COMMA, r"[1-9]\d{0,2}(?:\.\d{3})+"),
    )
}
_WIDE = {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1A)} | {ord("−"): ord("-")}
_TRUTH = {b"true": 1, b"yes": 1, b"false": 0, b"no": 0}


class AmbiguousError(ValueError):
    """The value has two readings."""


def _readings(value: bytes) -> dict[str, str]:
    """The value as Python writes it, under each decimal mark that makes it a number."""
    text = _SPACING.sub("", value.decode(errors="replace").strip().translate(_WIDE))
    if negative := re.fullmatch(r"\((.+)\)|(.+)-", text):  # as accounts write it
        text = "-" + (negative[1] or negative[2])
    return {
        mark: text.replace(COMMA if mark == POINT else POINT, "").replace(mark, POINT)
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(text)
    }


def is_number(value: bytes) -> bool:
    return bool(_readings(value))


def decimal_marks(values: Iterable[bytes]) -> set[str]:
    """The marks that some value proves: 1,5 proves the comma, and 1,500 proves nothing."""
    return {mark for value in set(values) if len(found := _readings(value)) == 1 for mark in found}


def _literal(value: bytes, mark: str | None) -> str:
    readings = _readings(value)
    if not readings:
        raise ValueError("is not a number")
    if mark is None and b"," not in value and POINT in readings:
        mark = POINT
    if mark is None or mark == EITHER:
        if len(set(readings.values())) > 1:
            raise AmbiguousError(
                "may have decimals or thousands; give --decimal point or --decimal comma"
            )
        return next(iter(readings.values()))
    if mark not in readings:
        raise ValueError(f"is not a number with a decimal {'point' if mark == POINT else 'comma'}")
    return readings[mark]


def number(value: bytes, mark: str | None) -> float:
    result = float(_literal(value, mark))
    if not math.isfinite(result):
        raise ValueError("is too large")
    return result


def plain_numbers(column: list[bytes], mark: str | None) -> list[float] | None:
    """A whole column at once, or None if some value needs a closer look."""
    joined = b"\n".join(column)
    if b"_" in joined or (mark in (COMMA, EITHER) and b"." in joined):
        return None
    try:
        numbers = list(
            map(float, joined.replace(b",", b".").split(b"\n") if mark == COMMA else column)
        )
    except ValueError:
        return None
    return numbers if len(numbers) == len(column) and math.isfinite(sum(numbers)) else None


def whole_number(value: bytes, mark: str | None, bits: int) -> int:
    result = _TRUTH.get(value.lower())
    if result is None:
        exact = re.fullmatch(r"(\+?\d{1,30})(?:\.0*)?", _literal(value, mark))
        real = int(exact[1]) if exact else number(value, mark)
        result = int(real) if real == int(real) else -1
    if not 0 <= result < 1 << bits:
        raise ValueError("is not 0 or 1" if bits == 1 else f"is not a whole number below 2^{bits}")
    return result


def untidy(data: bytes) -> bool:
    """Is there more to do than trim spaces? Fixed-width exports pad with NULs."""
    if b"\0" in data or data.isascii():
        return b"\0" in data
    text = data.decode(errors="surrogateescape")
    return "\xa0" in text or not unicodedata.is_normalized("NFC", text)


def tidy(value: bytes) -> bytes:
    text = unicodedata.normalize("NFC", value.decode(errors="surrogateescape"))
    return (
        text.replace("\xa0", " ").strip(string.whitespace + "\0").encode(errors="surrogateescape")
    )
