"""A pandas, polars or Arrow table, as columns of numbers or of labels."""

import contextlib
import functools
from collections.abc import Collection, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from odlasso._arrays import Floats
from odlasso._columns.cell_reader import CellReader
from odlasso._columns.cells import Missing, label
from odlasso._columns.column import Column
from odlasso._columns.levels import level_code
from odlasso._columns.names import folded, refuse_shared
from odlasso._columns.readings import Labels, id_numbers
from odlasso._columns.rows import Rows, gaps_in
from odlasso._columns.settings import ColumnSettings
from odlasso._columns.tokens import as_cell
from odlasso._data.clusters import codes_of_whole
from odlasso._data.features import refuse_repeats
from odlasso._data.inputs import column_labels, is_arrow, refuse_unusable
from odlasso._errors import ColumnError, OdlassoError, suggestion

Kind = Literal["number", "boolean", "category", "text", "other"]


class Frame:
    def __init__(self, table: Any) -> None:
        self._native = table
        self.names = tuple(map(str, column_labels(table)))
        refuse_repeats(self.names, "feature names")
        self._name_set = frozenset(self.names)

    @classmethod
    def of(cls, X: Any) -> "Frame | None":
        """None for an array, or anything else without named columns."""
        if isinstance(X, np.ndarray):
            return None
        if type(X).__name__ == "LazyFrame":
            raise OdlassoError("X is a lazy table; give its rows, with collect()")
        return cls(X) if hasattr(X, "columns") and hasattr(X, "shape") else None

    def __len__(self) -> int:
        return int(self._native.shape[0])

    @functools.cached_property
    def _table(self) -> Any:
        import narwhals
        import pyarrow as pa

        native = self._native
        if isinstance(native, pa.RecordBatch):
            native = pa.Table.from_batches([native])
        elif hasattr(native, "iloc"):
            native = native.set_axis(self.names, axis=1)
        try:
            return narwhals.from_native(native, eager_only=True)
        except TypeError:
            raise OdlassoError(
                f"X is a {type(native).__name__}, not a pandas, polars or Arrow table"
            ) from None

    @functools.cached_property
    def is_numeric(self) -> bool:
        # pandas' own types settle it at once, however many columns there are.
        if hasattr(self._native, "iloc") and all(of.kind in "biuf" for of in self._native.dtypes):
            return True
        return all(self.kind(name) in ("number", "boolean") for name in self.names)

    @functools.cached_property
    def _by_folded(self) -> dict[str, list[str]]:
        alike: dict[str, list[str]] = {}
        for name in self.names:
            alike.setdefault(folded(name), []).append(name)
        return alike

    def find(self, name: str) -> str:
        """A model that read a file knows its columns by tidied names."""
        if name in self._name_set:
            return name
        if len(found := self._by_folded.get(folded(name), [])) != 1:
            raise OdlassoError(f"X has no column {name!r}.{suggestion(name, self.names)}")
        return found[0]

    def kind(self, name: str) -> Kind:
        """Text that is all numerals is numbers, for a table may have been read as text."""
        import narwhals as nw

        if name in self._arrays:
            return "number"
        dtype = self._table[name].dtype
        if dtype in (nw.Categorical, nw.Enum):
            return "category"
        if dtype == nw.Boolean or dtype.is_numeric():
            return "boolean" if dtype == nw.Boolean else "number"
        if dtype.is_temporal() or dtype.is_nested():
            return "other"
        cells = [cell for cell in self.cells(name) if not _is_gap(cell)]
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            np.array(cells, object).astype(np.float64)
            # Python would take 18_24 for a number.
            return "text" if any("_" in str(cell) for cell in cells) else "number"
        return "text" if any(isinstance(cell, str) for cell in cells) else "other"

    def loses_digits(self, name: str) -> bool:
        """Whether two of its values could be one number: as text, or as very long integers."""
        if (held := self._arrays.get(name)) is not None:
            return held.dtype.kind != "f" and bool((np.abs(held) > 2**53).any())
        if (dtype := self._table[name].dtype).is_integer():
            return any(abs(cell) > 2**53 for cell in self.cells(name) if cell)
        return not dtype.is_numeric() and any(isinstance(cell, str) for cell in self.cells(name))

    def type_of(self, name: str) -> str:
        return str(self._table[name].dtype).partition("(")[0]

    def declared_levels(self, name: str) -> list[str]:
        """In the order that the user gave them. A mere dictionary has none."""
        import narwhals as nw

        series = self._table[name]
        if self.kind(name) != "category":
            return []
        if hasattr(self._native, "iloc") and hasattr(own := series.to_native(), "cat"):
            return list(map(label, own.cat.categories.tolist()))
        if isinstance(series.dtype, nw.Enum):
            return list(map(label, series.dtype.categories))
        # Only Arrow is left with an order.
        if nw.is_ordered_categorical(series) and hasattr(own := series.to_native(), "chunks"):
            return [label(level) for chunk in own.chunks for level in chunk.dictionary.to_pylist()]
        return []

    def cells(self, name: str) -> list[Any]:
        """With None for every kind of null."""
        series = self._table[name]
        pairs = zip(series.to_list(), series.is_null().to_list(), strict=True)
        return [
            None if is_null or (isinstance(cell, float) and cell != cell) else cell
            for cell, is_null in pairs
        ]

    def rows(
        self, columns: list[Column], na_values: tuple[str, ...] = (), optional: Collection[str] = ()
    ) -> Rows:
        """Only the ``optional`` columns may have gaps."""
        refuse_shared({column.name: self.find(column.name) for column in columns})
        values, missing = dict[str, NDArray[Any]](), Missing(na_values).in_text()
        for column in columns:
            own = self.read(column)
            if na_values and not column.is_control:
                gap = "" if own.dtype == object else np.nan
                own = np.where(Labels(missing)(own) == "", gap, own)
            if (gaps := gaps_in(own)).any() and column.name not in optional:
                raise missing_value(column.name, int(gaps.argmax()))
            if own.dtype != object:
                refuse_unusable(np.where(gaps, 0.0, own)[:, None], "X", (column.name,))
            values[column.name] = own
        return Rows(values, np.arange(len(self)))

    def read(self, column: Column) -> NDArray[Any]:
        """With gaps as in ``Rows``. A column of unknown type is taken to have nothing else."""
        name = self.find(column.name)
        if column.kind == "unknown":
            return np.full(len(self), np.nan)
        if column.kind == "tokens":
            return np.fromiter(map(as_cell, self.cells(name)), object, len(self))
        if column.kind == "id":
            return self._codes(name)
        if not column.holds_labels:
            return self._numbers(name, column)
        spelt = functools.lru_cache(None, typed=True)(label)
        labels = ["" if cell is None else spelt(cell) for cell in self._single_values(name)]
        return np.array(labels, object)

    def ids(self, names: Sequence[str]) -> Floats | None:
        """A later table need not have these columns."""
        columns = [
            id_numbers(self._arrays[name] if name in self._arrays else self._table[name].to_list())
            if name in self._name_set
            else np.full(len(self), np.nan)
            for name in names
        ]
        return np.column_stack(columns) if columns else None

    def n_present(self, name: str) -> int:
        if (held := self._arrays.get(name)) is not None:
            return int(np.count_nonzero(held == held))
        return sum(not _is_gap(cell) for cell in self.cells(name))

    def head(self, n_rows: int) -> "Frame":
        return self if len(self) <= n_rows else Frame(self._table.head(n_rows).to_native())

    def _codes(self, name: str) -> Floats:
        if (held := self._arrays.get(name)) is not None and held.dtype.kind != "f":
            return codes_of_whole(held)
        code = functools.lru_cache(None, typed=True)(lambda cell: level_code(label(as_cell(cell))))
        return np.fromiter(map(code, self._single_values(name)), np.float64, len(self))

    def _single_values(self, name: str) -> list[Any]:
        cells = self.cells(name)
        for row, cell in enumerate(cells):
            if isinstance(cell, list | dict | set | np.ndarray):
                raise OdlassoError(f"X has several values at row {row}, column {name!r}")
        return cells

    @functools.cached_property
    def _arrays(self) -> dict[str, NDArray[Any]]:
        """The columns in which pandas has NumPy's numbers. Narwhals takes 0.3 ms to fetch one."""
        if not hasattr(self._native, "iloc"):
            return {}
        places: dict[Any, list[int]] = {}
        for place, dtype in enumerate(self._native.dtypes):
            if isinstance(dtype, np.dtype) and dtype.kind in "iuf":
                places.setdefault(dtype, []).append(place)
        return {
            self.names[place]: values
            for alike in places.values()
            for place, values in zip(alike, self._native.iloc[:, alike].to_numpy().T, strict=True)
        }

    def _numbers(self, name: str, column: Column) -> Floats:
        if (held := self._arrays.get(name)) is not None:
            return np.asarray(held, np.float64)
        series = self._table[name]
        if series.dtype.is_numeric() and not series.null_count():
            return np.asarray(series.to_numpy(), np.float64)
        reader, values = CellReader(ColumnSettings()), list[Any]()
        for row, cell in enumerate(self._single_values(name)):
            if _is_gap(cell):
                values.append(np.nan)
                continue
            try:
                is_text = isinstance(cell, str)
                values.append(reader.value(cell, column) if is_text else float(cell))
            except (OdlassoError, TypeError):
                wanted = " or ".join(map(repr, column.labels)) or "a number"
                raise OdlassoError(
                    f"X has {str(cell)[:40]!r} at row {row}, column {name!r}, where the model "
                    f"expects {wanted}"
                ) from None
        return np.array(values, np.float64)


def _is_gap(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell)


def without_index(X: Any) -> Any:
    """Arrow keeps a pandas index that has no name as a column."""
    if not is_arrow(X):
        return X
    names = X.column_names
    kept = [place for place, name in enumerate(names) if not name.startswith("__index_level_")]
    return X.select(kept) if len(kept) < len(names) else X


def missing_value(name: str, row: int) -> OdlassoError:
    return ColumnError(f"X has a missing value at row {row}, column {name!r}", "X", is_gap=True)
