"""How collections, arrays and data frames are read: by the client, in-process, and on Dask.

NumPy, pandas, Polars and Arrow are known by their attributes, so none of them is imported.

- A table is read by its columns, each with its own type, and then row by row.
- A gap is never a value. A column that has one is refused before any of it is used.
- pandas holds integers with gaps as floats, so its columns of whole floats are integers.
- A time is no item or number: what it would become depends on its unit.
"""

import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from itertools import islice
from typing import Any
from uuid import UUID

_ONE = (str, bytes, int, float, bytearray, memoryview)
_AS_TEXT = (UUID, Decimal, Fraction)
# The types of Arrow and Polars that NumPy holds as they are, and gets much faster than a list does.
_AS_ARRAY = re.compile(
    r"u?int\d+|float|double|(large_)?(string|binary)|timestamp\[.*"
    r"|(U?Int|Float)(8|16|32|64)|Datetime\(.*"
)


class ColumnError(TypeError, ValueError):
    """A collection that cannot be read without guessing."""


# Single values


def is_one(value: Any) -> bool:
    """Whether the value is a single item, not a collection of them."""
    return (
        isinstance(value, _ONE)
        or not (hasattr(value, "__iter__") or hasattr(value, "__getitem__"))
        or getattr(value, "ndim", None) == 0
    )


def _numpy_kind(value: Any) -> str | None:
    return getattr(getattr(value, "dtype", None), "kind", None)


def _refuse_times(array: Any) -> None:
    if _numpy_kind(array) in ("m", "M"):
        raise ColumnError(f"expected text, bytes or numbers, not {array.dtype}; convert them")


def scalar(value: Any) -> Any:
    """What a UUID, an exact number, or a scalar of NumPy's or Arrow's stands for. Anything else
    stays as it is."""
    if hasattr(value, "dtype") and getattr(value, "ndim", None) == 0:
        _refuse_times(value)
        value = value.tolist()  # unlike `item`, it gives None for what is masked
    elif hasattr(value, "as_py"):
        value = value.as_py()
    return str(value) if isinstance(value, _AS_TEXT) else value


def seconds(span: Any) -> Any:
    """A `timedelta`, or NumPy's like, in seconds. Anything else stays as it is."""
    if _numpy_kind(span) == "m":
        span = span.astype("timedelta64[us]").item()
        if not isinstance(span, timedelta):
            raise ColumnError("a duration is missing")
    return span.total_seconds() if isinstance(span, timedelta) else span


def unix_seconds(time: Any) -> Any:
    """A `datetime`, a `date` or NumPy's like as Unix seconds. With no zone it is in UTC, as it is
    to NumPy and pandas. Anything else stays as it is."""
    if _numpy_kind(time) == "M":
        return _array_of_seconds(time).item()
    if not isinstance(time, date):
        return time
    if time != time:  # pandas's NaT
        raise ColumnError("a time is missing")
    if not isinstance(time, datetime):
        time = datetime(time.year, time.month, time.day)
    return (time.replace(tzinfo=UTC) if time.utcoffset() is None else time).timestamp()


def _array_of_seconds(times: Any) -> Any:
    if (times != times).any():
        raise ColumnError("a time is missing")
    return times.astype("datetime64[us]").astype("int64") / 1e6


# Tables


def columns(values: Any) -> list[Any] | None:
    """The columns of a data frame, an Arrow table, or an array of records; else None."""
    if hasattr(values, "iloc"):  # first, as pandas makes attributes of its labels
        is_frame = values.ndim == 2
        return [values.iloc[:, at] for at in range(len(values.columns))] if is_frame else None
    if hasattr(values, "collect_schema") and not hasattr(values, "__len__"):
        raise ColumnError("a lazy frame has no rows yet; collect() it")
    if hasattr(values, "get_columns"):
        return list(values.get_columns())
    if hasattr(values, "itercolumns"):
        return list(values.itercolumns())
    if hasattr(values, "to_pylist") and str(values.type).startswith("struct<"):
        return list(values.flatten())
    if hasattr(values, "ravel") and (names := getattr(values.dtype, "names", None)):
        return [values[name] for name in names]
    return None


def pair_columns(values: Any) -> list[Any] | None:
    """The two columns of a table, where pairs may be given; None for what has one, or is none."""
    found = columns(values)
    if found is None:
        is_two_wide = tuple(getattr(values, "shape", ()))[1:] == (2,)
        return [values[:, 0], values[:, 1]] if is_two_wide else None
    if len(found) > 2:
        raise ColumnError(f"pairs take two columns, and this table has {len(found)}; select two")
    return found if len(found) == 2 else None


def warn_of_counts(items: Any) -> None:
    """For items that are each to count once: pandas's `value_counts()` has them in its index."""
    if not (hasattr(items, "value_counts") and hasattr(items, "index") and items.ndim == 1):
        return
    is_sizes = items.name is None and items.index.name is not None  # of a groupby
    if items.dtype.kind in "iu" and (is_sizes or items.name == "count"):
        frame, level = sys._getframe(), 1
        while frame.f_back and frame.f_globals.get("__name__", "").startswith("sketchd"):
            frame, level = frame.f_back, level + 1
        warnings.warn(
            "this series looks like counts, but its values are taken as the items; to count its"
            " index by its values, pass the two columns of series.reset_index()",
            stacklevel=level,
        )


# Columns


def _refuse_gaps(count: int) -> None:
    if count:
        raise ColumnError(
            f"{count:,} of a column's values are missing; drop those rows, or fill them in"
        )


def _of_pandas(column: Any) -> Any:
    """A series, an index or an extension array, as a NumPy array or an Arrow one."""
    if getattr(column, "nlevels", 1) > 1:
        return column.to_numpy()
    _refuse_gaps(int(column.isna().sum()))
    if hasattr(getattr(column.dtype, "pyarrow_dtype", None), "extension_name"):
        return getattr(column, "array", column).__arrow_array__()
    if column.dtype.kind == "M":  # with a zone, it would give objects
        return column.to_numpy("datetime64[us]")
    array = column.to_numpy()
    if array.dtype.kind == "f":
        exact_below = {4: 2**24, 8: 2**53}.get(array.dtype.itemsize, 0)
        if (abs(array) < exact_below).all() and (array == array.round()).all():
            return array.astype("int64")
    return array


def _of_arrow_or_polars(column: Any, size: int) -> Iterator[Any]:
    is_arrow = hasattr(column, "to_pylist")
    _refuse_gaps(column.null_count if is_arrow else column.null_count())
    for start in range(0, len(column), size):
        part = column.slice(start, size)
        if is_arrow and hasattr(part.type, "index_type"):  # its dictionary may hold a null too
            part = part.cast(part.type.value_type)
            _refuse_gaps(part.null_count)
        if "numpy" in sys.modules and _AS_ARRAY.fullmatch(
            str(part.type if is_arrow else part.dtype)
        ):
            yield part.__array__()
        else:
            yield part.to_pylist() if is_arrow else part.to_list()


def _cut(values: Any, size: int) -> Iterator[Any]:
    if hasattr(values, "isna") and hasattr(values, "to_numpy"):
        values = _of_pandas(values)
    if hasattr(values, "null_count"):
        yield from _of_arrow_or_polars(values, size)
        return
    if hasattr(values, "to_numpy"):
        values = values.to_numpy()
    if hasattr(values, "ravel") and hasattr(values, "tolist"):
        if hasattr(values, "mask"):
            _refuse_gaps(values.size - values.count())
        values = values.__array__().ravel()
    elif type(values) is not list:
        iterator = iter(values)
        yield from iter(lambda: list(islice(iterator, size)), [])
        return
    for start in range(0, len(values), size):
        yield values[start : start + size]


def as_list(piece: Any) -> list[Any]:
    return piece if type(piece) is list else piece.tolist()


def rows(table: Iterable[Any], size: int) -> Iterator[list[Any]]:
    """The values of equally long columns, row by row, in flat lists of `size` rows."""
    for parts in zip(*(pieces(column, size) for column in table), strict=True):
        flat = [None] * (len(parts) * len(parts[0]))
        for at, part in enumerate(parts):
            flat[at :: len(parts)] = as_list(part)
        yield flat


def _one_column(values: Any) -> tuple[Any, list[Any] | None]:
    """The values, without a table of one column around them; and a wider table's columns."""
    table = None if type(values) is list else columns(values)
    return (table[0], None) if table and len(table) == 1 else (values, table)


def pieces(values: Any, size: int) -> Iterator[Any]:
    """Any collection as lists or flat NumPy arrays, of `size` values or a table's `size` rows."""
    values, table = _one_column(values)
    if table is not None:
        yield from rows(table, size)
        return
    for piece in _cut(values, size):
        if type(piece) is not list:
            _refuse_times(piece)
        yield piece


def time_pieces(values: Any, size: int) -> Iterator[Any]:
    """As `pieces`, for one column of times: those that are not numbers become Unix seconds."""
    values, table = _one_column(values)
    if table is not None:
        raise ColumnError(f"expected one column of times, not {len(table)}")
    for piece in _cut(values, size):
        if type(piece) is list or piece.dtype.kind == "O":
            yield list(map(unix_seconds, piece))
        elif piece.dtype.kind == "M":
            yield _array_of_seconds(piece)
        else:
            _refuse_times(piece)
            yield piece
