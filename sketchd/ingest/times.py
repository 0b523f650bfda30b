"""Times as people and programs write them. A bad one is a ValueError that gives the reason."""

import re
from datetime import UTC, datetime, timedelta, timezone

from sketchd._text import show
from sketchd.ingest.values import COMMA, AmbiguousError, is_number, number

UNIX, EXCEL = "unix", "excel"  # for --time-format: the formats that are numbers
# What a column has shown its numbers to be. Either way, it may also hold written times.
_DATES, _COUNTS = "\0dates", "\0counts"
_EXCEL_1970 = 25569
_FULL_MONTHS = "january february march april may june july august september october november"
_MONTHS = {
    name: at
    for at, full in enumerate([*_FULL_MONTHS.split(), "december"], 1)
    for name in (full, full[:3])
} | {"sept": 9}
# Hours east of UTC. CST, IST and BST are left out, because each names several zones.
_ZONES = {"z": 0, "ut": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9}
_ZONES |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_LOG_TIME = re.compile(
    r"\[?(\d\d?)/([A-Za-z]{3})/(\d{4}):(\d\d):(\d\d):(\d\d)(?: ([+-])(\d\d):?(\d\d))?\]?"
)
_DATE = re.compile(r"(\d{1,4})([-./])(\d\d?)\2(\d{1,4})(?:(?:T|,? +)(\d\d?)(:.*?) ?([AP]M)?)?")
_NAMED_ZONE = re.compile(r"(\d[-\d./:,+T ]+(?:[AP]M)?) (?![AP]M$)([A-Z]{2,5})")  # after figures
_CLOCK = re.compile(
    r"(?<!\d)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?(am|pm)? ?"
    r"(?:(?:gmt|utc)?([+-])(\d\d?)(?::?(\d\d))?(?: \(.*\))?)?"
)
_FILLER = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|at|of|st|nd|rd|th|t")
_DIGITS = re.compile(r"(19\d\d|20\d\d)(\d\d)(\d\d)(?:(\d\d)(\d\d)(?:(\d\d)(\d{3})?)?)?")
# Digits that are a date in a form that can also be read in another order, or as Unix seconds.
_AMBIGUOUS = {
    6: ("%y%m%d", "%d%m%y", "%m%d%y", "%Y%m"),
    7: ("%d%m%Y", "%m%d%Y", "%Y%j"),
    8: ("%d%m%Y", "%m%d%Y"),
    10: ("%Y%m%d%H",),
    12: ("%y%m%d%H%M%S", "%d%m%Y%H%M", "%m%d%Y%H%M"),
    14: ("%d%m%Y%H%M%S", "%m%d%Y%H%M%S"),
}


def unix_time(value: bytes, pattern: str | None = None) -> float:
    """Seconds since 1970. A time with no zone is in UTC."""
    inferred = pattern in (None, _DATES, _COUNTS)
    if pattern == EXCEL:
        seconds = round((_count(value) - _EXCEL_1970) * 86400, 3)
    elif pattern == UNIX or (inferred and (_is_plain(value) or is_number(value))):
        seconds = _from_number(value, pattern)
    else:
        seconds = _written_time(value.decode(errors="replace"), None if inferred else pattern)
    if not 0 <= seconds < 1e11:
        raise ValueError("is not a time between 1970 and 5000")
    return seconds


def _from_number(value: bytes, pattern: str | None) -> float:
    if pattern in (None, _DATES) and (date := _digit_date(value)) is not None:
        return date
    if pattern == _DATES:
        raise ValueError("is not a date like the others")
    seconds = _count(value)
    while 1e11 <= seconds < 1e20:  # past the year 5000, so milliseconds or finer
        seconds /= 1000
    return seconds


def infer_pattern(column: list[bytes]) -> str | None:
    """What the numbers in a column of times are. Raises if they have two readings."""
    filled = [value for value in dict.fromkeys(map(bytes.strip, column)) if value][:300]
    numbers = [value for value in filled if is_number(value)]
    if not numbers:
        return None
    most = 0.9 * len(numbers)
    dates = sum(_digit_date(value) is not None for value in numbers)
    if dates > len(numbers) / 2:
        return _DATES
    days = [value for value in numbers if re.fullmatch(rb"[345]\d{4}(?:[.,]\d+)?", value)]
    if len(days) > most and 2 * len(numbers) > len(filled):
        raise AmbiguousError(
            f"times such as {show(days[0])} may be seconds, or a spreadsheet's days; "
            "give --time-format unix or --time-format excel"
        )
    sample = numbers[len(numbers) // 2]
    for pattern in _AMBIGUOUS.get(len(sample), ()):
        if sum(_fits(value, pattern) for value in numbers) > most:
            raise AmbiguousError(
                f"times such as {show(sample)} may be Unix times, or dates; "
                f"give --time-format unix, or a pattern such as --time-format '{pattern}'"
            )
    return _COUNTS


def _fits(value: bytes, pattern: str) -> bool:
    text = value.decode(errors="replace")
    text = text.zfill(8) if len(text) == 7 and "%j" not in pattern else text
    try:
        moment = datetime.strptime(text, pattern)
    except ValueError:
        return False
    return 1970 <= moment.year < 2100 and moment.strftime(pattern) == text


def _is_plain(value: bytes) -> bool:
    return value.replace(b".", b"", 1).isdigit()


def _count(value: bytes) -> float:
    """A time that is a number. One with a single mark has a fraction."""
    if _is_plain(value):
        return float(value)
    return number(value, COMMA if value.count(b",") == 1 and b"." not in value else None)


def _digit_date(value: bytes) -> float | None:
    """20240301, perhaps with the minute, second or millisecond after it."""
    try:
        text, fraction = (value.decode(), 0) if value.isdigit() else divmod(_count(value), 1)
        if not (found := _DIGITS.fullmatch(str(text).removesuffix(".0"))):
            return None
        year, month, day, hour, minute, second, milli = map(int, found.groups("0"))
        moment = datetime(year, month, day, hour, minute, second, milli * 1000, UTC)
    except ValueError:
        return None
    return moment.timestamp() + (fraction if found[6] else 0)


def _written_time(text: str, pattern: str | None) -> float:
    try:
        moment = _moment(text) if pattern is None else datetime.strptime(text, pattern)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except AmbiguousError:
        raise
    except (ValueError, KeyError, OverflowError, re.error):
        raise ValueError(
            "does not match --time-format"
            if pattern
            else "is not a time in a usual form; --time-format reads others"
        ) from None


def _zone(sign: str, hours: str, minutes: str) -> timezone:
    offset = timedelta(hours=int(hours), minutes=int(minutes or 0))
    return timezone(-offset if sign == "-" else offset)


def _named_zone(name: str) -> timezone:
    return timezone(timedelta(hours=_ZONES[name]))


def _hour(hour: str, half: str) -> int:
    return int(hour or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hour or 0)


def _moment(text: str) -> datetime:
    if log := _LOG_TIME.fullmatch(text):
        day, month, year, hour, minute, second, sign, hours, minutes = log.groups("0")
        return datetime(
            *(int(year), _MONTHS[month.lower()], int(day), int(hour), int(minute), int(second)),
            tzinfo=_zone(sign, hours, minutes),
        )
    plain = text.upper()
    try:
        return datetime.fromisoformat(plain)
    except ValueError:
        if named := _NAMED_ZONE.fullmatch(plain):
            moment = _moment(named[1])
            return moment.replace(tzinfo=moment.tzinfo or _named_zone(named[2].lower()))
        if not (date := _DATE.fullmatch(plain)):
            return _with_month_name(re.sub(r"([ap])\.m\.", r"\1m", text.lower()))
    year, separator, month, day, hour, rest, half = date.groups("")
    if separator == "." and len(day) == 4:  # with dots, the day always comes first
        year, day = day, year
    elif len(year) != 4:
        raise AmbiguousError(
            "may have the day or the month first; give --time-format, such as '%d/%m/%Y %H:%M'"
        )
    return datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}T{_hour(hour, half):02}{rest}")


def _with_month_name(text: str) -> datetime:
    """With the month in English, the order of the parts does not matter."""
    clock = _CLOCK.search(text[:100])
    hour, minute, second, fraction, half, *offset = clock.groups("") if clock else [""] * 8
    rest = f"{text[: clock.start()]} {text[clock.end() :]}" if clock else text
    words = [word for word in re.findall(r"[^\W\d_]+", rest) if not _FILLER.fullmatch(word)]
    (month,) = (_MONTHS[word] for word in words if word not in _ZONES)
    zones = [_zone(*offset)] if offset[0] else []
    zones += [_named_zone(word) for word in words if word in _ZONES]
    numbers = sorted(re.findall(r"\d+", rest), key=len)
    if len(numbers) == 1 and len(numbers[0]) <= 2:
        raise AmbiguousError("has no year, so it cannot serve as --time")
    day, year = numbers
    if len(year) != 4:
        raise AmbiguousError(
            "may have the day or the year first; give --time-format, such as '%d-%b-%y'"
        )
    return datetime(
        *(int(year), month, int(day), _hour(hour, half), int(minute or 0), int(second or 0)),
        int(fraction[:6].ljust(6, "0")),
        zones[0] if zones else None,
    )
