"""Parquet, a batch of rows at a time, with each value as the text that a CSV file would have."""

import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from sketchd._text import printable, show
from sketchd.ingest import fields
from sketchd.ingest.records import Rows, numbers_of
from sketchd.ingest.source import Block, Source
from sketchd.ingest.tally import IngestError

_ROWS = 8192
_BUFFER = 1 << 20  # without one, a row group's whole column is read at once


@contextmanager
def _opened(source: Source) -> Iterator[Any]:
    try:
        import pyarrow.parquet
    except ImportError:
        raise IngestError(
            f"{source.name} is Parquet, which needs pyarrow: pip install pyarrow"
        ) from None
    try:
        yield pyarrow.parquet.ParquetFile(source.seekable(), buffer_size=_BUFFER, pre_buffer=False)
    except (pyarrow.ArrowException, OSError) as error:
        raise IngestError(f"cannot read {source.name}: {printable(str(error))}") from None


def _flat(table: Any) -> Any:
    """With a column for each member of a struct, named with dots."""
    import pyarrow

    while any(map(pyarrow.types.is_struct, table.schema.types)):
        table = table.flatten()
    return table


@dataclass(frozen=True)
class Parquet:
    columns: list[str]

    def unpack(self, source: Source, encoding: str) -> Iterator[Block]:
        with _opened(source) as file:
            import pyarrow

            number, names = 1, list(dict.fromkeys(self.columns))
            for batch in file.iter_batches(_ROWS, columns=names, use_threads=False):
                table = _flat(pyarrow.Table.from_batches([batch]))
                columns = [_texts(table[name].combine_chunks()) for name in self.columns]
                yield Block(number, len(batch), b"", columns=columns)
                number += len(batch)

    def rows(self, blocks: Iterable[Block]) -> Iterator[Rows]:
        return (Rows(numbers_of(block), list(block.columns), []) for block in blocks)


def find(source: Source, wanted: list[str]) -> Parquet:
    with _opened(source) as file:
        import pyarrow

        schema = _flat(file.schema_arrow.empty_table()).schema
    if len(schema) > 1:
        fields.refuse_whole_line(wanted, source.name, schema.names)
    chosen = [
        schema.field(fields.locate(name or "1", schema.names, source.name)) for name in wanted
    ]
    for column in chosen:
        if pyarrow.types.is_nested(column.type):
            raise IngestError(f"{source.name}: field {show(column.name)} holds lists, not values")
    return Parquet([column.name for column in chosen])


def _texts(column: Any) -> list[bytes]:
    import pyarrow
    from pyarrow import compute, types

    if types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    if getattr(kind, "extension_name", "") == "arrow.uuid":
        values = column.storage.to_pylist()
        return [str(uuid.UUID(bytes=value)).encode() if value else b"" for value in values]
    if types.is_floating(kind):
        # Ids with gaps are often stored as floats. Arrow would write the long ones as 1e+10.
        numbers = column.to_pylist() if kind != pyarrow.float32() else _shortest(column)
        return list(map(_number, numbers))
    if "binary" not in str(kind):
        column = column.cast(pyarrow.large_string())
    texts: list[bytes] = compute.fill_null(column.cast(pyarrow.large_binary()), b"").to_pylist()
    return texts


def _shortest(column: Any) -> Any:
    """Single precision by way of text, so that 0.1 stays 0.1."""
    return column.cast("string").cast("float64").to_pylist()


def _number(value: float | None) -> bytes:
    return b"" if value is None or value != value else repr(value).removesuffix(".0").encode()
