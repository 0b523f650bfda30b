"""`build`: from a Dask collection to sketches."""

import operator
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from dask.delayed import Delayed

from sketchd.commands.family import Takes
from sketchd.dask import _tree
from sketchd.errors import ArgumentError
from sketchd.runtime.columns import listed
from sketchd.sketches import Rollup, Sketch
from sketchd_client._columns import warn_of_counts

_ROLLUP_FIELDS = "[group, time, value], with a count after them for Count-Min and top-k"
_PAIRS = (Takes.ID_AND_VALUE, Takes.LABEL_AND_TEXT)
_CHUNK = 1 << 16  # of a bag's records at a time


@dataclass
class _Plan:
    templates: _tree.Templates
    fields: list[Any]
    by: Any
    shape: type | list[Hashable] | None  # of the result: a list or tuple, a dict's keys, or one


def build(collection: Any, sketch: Any, *, by: Any = None, distinct: int | None = None) -> Delayed:
    """A lazy sketch of a Dask bag, series, data frame or array. `.compute()` gives the sketch.

    `sketch` is an empty one, which serves as the template and stays empty; or `(field, sketch)`;
    or a list or dict of those, all built in one pass and returned in the same shape.

    A field is a column's name, a key or index of a bag's records, or a function of a record (of a
    whole partition, for the other collections). A list of two fields gives pairs: id and value for
    a keyed sample, label and text for Naive Bayes, item and count for Count-Min and top-k.
    A roll-up takes [group, time, value], or [group, time, item, count], with None for no time.
    Rows with a missing value are left out.

    With `by`, a field, the result is a dict with an entry for each of that field's values.
    `distinct`, if you know it, is how many distinct items a filter must hold: one that is too small
    is then refused here, and not part of the way through the work.
    """
    shape: type | list[Hashable] | None
    if isinstance(sketch, Mapping):
        entries, shape = list(sketch.values()), list(sketch)
    elif isinstance(sketch, list) or (isinstance(sketch, tuple) and not _has_field(sketch)):
        entries, shape = list(sketch), list if isinstance(sketch, list) else tuple
    else:
        entries, shape = [sketch], None
    if not entries:
        raise ArgumentError("give at least one sketch to build")
    if not hasattr(collection, "to_delayed"):
        kind = type(collection).__name__
        raise TypeError(f"expected a Dask bag, series, data frame or array, not {kind}")
    fields, empty = zip(*(e if _has_field(e) else (None, e) for e in entries), strict=True)
    for field, template in zip(fields, empty, strict=True):
        _check_template(template, distinct)
        _check_field(collection, field, template)
        if field is None and _tree.traits(template).takes is Takes.COUNTED_ITEM:
            warn_of_counts(collection)
    if by is not None:
        _check_field(collection, by, None)
    plan = _tree.constant(_Plan(_tree.Templates(empty), list(fields), by, shape))
    partitions = collection.to_delayed()
    if isinstance(partitions, np.ndarray):
        partitions = partitions.ravel()
    filled = _tree.tasks("fill", _fill, ((plan, *each) for each in enumerate(partitions)))
    return _tree.tasks("result", _result, [(plan, _tree.merge_tree(filled))])[0]


def _has_field(entry: Any) -> bool:
    return (
        isinstance(entry, tuple)
        and len(entry) == 2
        and isinstance(entry[1], Sketch)
        and not isinstance(entry[0], Sketch)
    )


def _check_template(template: Any, distinct: int | None) -> None:
    if not isinstance(template, Sketch):
        raise TypeError(f"expected a sketch, such as CountMin(), not {template!r:.60}")
    name = type(template).__name__
    _tree.check_mergeable(template.family, name)
    if template.to_bytes() != type(template)(**template.parameters).to_bytes():
        raise ArgumentError(
            f"the {name} must be empty, or every partition would count what it holds; "
            "build from an empty one, and merge the result into this"
        )
    if distinct is not None:
        _tree.check_capacity(template, name, distinct)


def _widths(template: Sketch) -> tuple[int, ...]:
    """How many fields a list of them may have."""
    counted = _tree.traits(template).takes is Takes.COUNTED_ITEM
    if isinstance(template, Rollup):
        return (3, 4) if counted else (3,)
    return (2,) if counted or _tree.traits(template).takes in _PAIRS else ()


def _check_field(collection: Any, field: Any, template: Sketch | None) -> None:
    columns = (
        list(collection.columns)
        if getattr(collection, "ndim", 0) == 2 and hasattr(collection, "columns")
        else None
    )
    names = field if isinstance(field, list) else [field]
    if isinstance(field, list):
        if template is None or len(field) not in _widths(template):
            wanted = _ROLLUP_FIELDS if isinstance(template, Rollup) else "one field"
            raise ArgumentError(f"{field!r} must be {wanted} here")
    elif isinstance(template, Rollup):
        raise ArgumentError(f"Rollup takes {_ROLLUP_FIELDS}: ([...], sketch)")
    elif template and _tree.traits(template).takes in _PAIRS and hasattr(collection, "ndim"):
        raise ArgumentError(
            f"{type(template).__name__} takes two fields: ([first, second], sketch)"
        )
    if isinstance(template, Rollup) and names[1] is None:  # it has no periods
        names = [names[0], *names[2:]]
    for name in names:
        if callable(name):
            continue
        if columns is not None and name not in columns:
            fault = "name a column, as (column, sketch)" if name is None else f"no column {name!r}"
            raise ArgumentError(f"{fault}; the columns are {', '.join(map(repr, columns))}")
        if columns is None and name is not None and hasattr(collection, "ndim"):
            raise ArgumentError(f"a series or array has no field {name!r}; give a function")


def _column(chunk: Any, field: Any) -> Any:
    if field is None:
        return chunk
    if isinstance(chunk, list):
        return list(map(field if callable(field) else operator.itemgetter(field), chunk))
    return field(chunk) if callable(field) else chunk[field]


def _present(column: Any) -> Any:
    """A mask of the values that are not missing, or None if all are there."""
    if isinstance(column, list):
        if set(map(type, column)) <= {str, bytes, int, tuple}:
            return None
        # NaN is unequal to itself, and pandas's NA compares as NA.
        same = (value is not None and value == value for value in column)
        return np.array([each is True or each is np.True_ for each in same], bool)
    if hasattr(column, "notna"):
        return column.notna().to_numpy() if column.hasnans else None
    if np.ma.isMaskedArray(column):
        return ~np.ma.getmaskarray(column).ravel()
    if column.dtype.kind == "O":
        return _present(column.ravel().tolist())
    return (column == column).ravel() if column.dtype.kind in "fmM" else None


def _take(column: Any, rows: Any) -> Any:
    """Those rows (all, for None) as a list, a series or a flat array."""
    if hasattr(column, "iloc"):  # chosen first, so that nullable integers stay integers
        return column if rows is None else column.iloc[rows]
    if isinstance(column, list):
        return column if rows is None else list(map(column.__getitem__, rows.tolist()))
    flat = np.asarray(column).ravel()
    return flat if rows is None else flat[rows]


def _groups(chunk: Any, by: Any) -> Mapping[Hashable, Any]:
    """Each group's row numbers."""
    if by is None:
        return {None: None}
    keys = _column(chunk, by)
    present = _present(keys)
    rows = None if present is None else np.flatnonzero(present)
    keys, found = _take(keys, rows), defaultdict(list)
    if not isinstance(keys, list) and keys.dtype.kind == "f":  # perhaps integers that had gaps
        keys = listed(keys)
    elif not isinstance(keys, list):
        keys = np.asarray(keys) if keys.dtype.kind in "mM" else np.asarray(keys).tolist()
    for row, key in zip(range(len(keys)) if rows is None else rows.tolist(), keys, strict=True):
        found[key].append(row)
    return {key: np.array(members) for key, members in found.items()}


def _chunks(partition: Any) -> Iterator[Any]:
    if hasattr(partition, "ndim"):
        yield partition
        return
    records = iter(partition)
    while chunk := list(islice(records, _CHUNK)):
        yield chunk


def _fill(plan: _Plan, index: int, partition: Any) -> _tree.Groups:
    made: _tree.Groups = {None: plan.templates.fresh(index)} if plan.by is None else {}
    for chunk in _chunks(partition):
        groups = _groups(chunk, plan.by)
        made |= {key: plan.templates.fresh(index, key) for key in groups if key not in made}
        for at, field in enumerate(plan.fields):
            names = field if isinstance(field, list) else [field]
            untimed = len(names) > 2 and names[1] is None
            columns = [_column(chunk, name) for name in names if not untimed or name is not None]
            masks = [mask for mask in map(_present, columns) if mask is not None]
            present = np.logical_and.reduce(masks) if masks else None
            for key, rows in groups.items():
                if present is not None:
                    rows = np.flatnonzero(present) if rows is None else rows[present[rows]]
                taken = [_take(column, rows) for column in columns]
                _tree.feed(made[key][at], [taken[0], None, *taken[1:]] if untimed else taken)
    return made


def _result(plan: _Plan, groups: _tree.Groups) -> Any:
    def shaped(made: list[Sketch]) -> Any:
        if isinstance(plan.shape, list):
            return dict(zip(plan.shape, made, strict=True))
        return made[0] if plan.shape is None else plan.shape(made)

    if plan.by is None:
        return shaped(groups[None])
    return {key: shaped(made) for key, made in groups.items()}
