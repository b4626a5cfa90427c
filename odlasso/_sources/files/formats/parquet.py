"""Parquet, whose columns bring their own types."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from odlasso._columns.cells import Cells, Coded, Decimal
from odlasso._columns.feedback import Note
from odlasso._columns.names import column_names, folded
from odlasso._columns.tokens import as_cell
from odlasso._errors import OdlassoError, listing
from odlasso._sources.files.formats.arrow_values import numbers_in
from odlasso._sources.files.formats.base import NOTHING_DECLARED, Chunk, rows_per_chunk


class Parquet:
    usual_decimal: Decimal | None = "point"
    is_typed, declared = True, NOTHING_DECLARED

    def __init__(self, file: BinaryIO, note: Note, unflattened: frozenset[str]) -> None:
        with _arrow_errors():
            self._file = pq.ParquetFile(file, buffer_size=1 << 16)
        fields = list(self._file.schema_arrow)
        names = column_names([field.name for field in fields], note)
        self._positions = {
            name: index
            for index, name in enumerate(names)
            if not pa.types.is_nested(fields[index].type) or folded(name) in unflattened
        }
        self.names = list(self._positions)
        marked = _pandas_categories(self._file.schema_arrow)
        self.categories = [
            name
            for name, index in self._positions.items()
            if pa.types.is_dictionary(fields[index].type) or fields[index].name in marked
        ]
        if nested := [name for name in names if name not in self._positions]:
            note(f"Left out {listing(nested)}: lists or records, not single values.")

    def chunks(self, note: Note) -> Iterator[Chunk]:
        start = 0
        with _arrow_errors():
            for batch in self._batches():
                columns = {name: _cells(batch[index]) for name, index in self._positions.items()}
                end = start + len(batch)
                yield Chunk(columns, range(start + 1, end + 1), end / self._file.metadata.num_rows)
                start = end

    def _batches(self) -> Iterator[Any]:
        size = rows_per_chunk(len(self.names))
        # One reader over all row groups would keep each one's buffers until the end.
        for group in range(self._file.num_row_groups):
            yield from filter(len, self._file.iter_batches(size, [group], use_threads=False))


@contextmanager
def _arrow_errors() -> Iterator[None]:
    try:
        yield
    except pa.ArrowException as error:
        raise OdlassoError(f"cannot read the Parquet file: {error}") from None


def _pandas_categories(schema: Any) -> set[str]:
    """A category of numbers comes back from Parquet as plain numbers. Only pandas' note tells."""
    with suppress(ValueError, TypeError, KeyError):
        columns = schema.pandas_metadata["columns"]
        return {str(of["field_name"]) for of in columns if of["pandas_type"] == "categorical"}
    return set()


def _cells(array: Any) -> Cells:
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    kind = array.type
    cells: Cells
    if pa.types.is_floating(kind) or (pa.types.is_integer(kind) and not array.null_count):
        cells = numbers_in(array)
    elif pa.types.is_integer(kind):
        cells = ["" if value is None else value for value in array.to_pylist()]
    elif pa.types.is_decimal(kind):
        cells = ["" if value is None else float(value) for value in array.to_pylist()]
    elif pa.types.is_nested(kind):
        values = array.to_pylist()
        cells = [as_cell(dict(of or ()) if pa.types.is_map(kind) else of) for of in values]
    elif pa.types.is_temporal(kind):
        cells = [value or "" for value in array.cast(pa.string()).to_pylist()]
    elif pa.types.is_string(kind) or pa.types.is_large_string(kind):
        coded = array.dictionary_encode(null_encoding="encode")
        cells = Coded([of or "" for of in coded.dictionary.to_pylist()], numbers_in(coded.indices))
    else:
        cells = ["" if value is None else _text(value) for value in array.to_pylist()]
    return cells


def _text(value: object) -> str:
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)
