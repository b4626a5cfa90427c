"""Arrays and DataFrames from a caller, checked before any sum is touched."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from odlasso._arrays import Floats, Ints
from odlasso._data.answers import ANSWERS
from odlasso._data.batch import Batch, with_metadata
from odlasso._data.clusters import codes_of
from odlasso._data.roles import ROLES, STORED_ROLES
from odlasso._data.sparse_rows import SparseRows
from odlasso._errors import ColumnError, OdlassoError
from odlasso._families.family import FAMILIES
from odlasso._settings import ModelSettings

# Robust errors sum fourth powers, which must stay finite on a stream of any length.
LARGEST_VALUE = 1e70
_NULLS = ("<NA>", "NaT", "None")


def as_batch(X: Any, y: Any, features: tuple[str, ...]) -> Batch:
    rows, names = as_rows(X, features)
    return checked(Batch(rows, _column(X, _as_outcomes(y), "y"), names))


def as_response(X: Any, y: Any, n_rows: int) -> Floats:
    return _of_length(_column(X, _as_outcomes(y), "y"), "y", n_rows)


def with_arguments(batch: Batch, X: Any, by_role: Mapping[str, Any]) -> Batch:
    """With the row metadata that a caller has given beside X."""
    read = {}
    for name, values in by_role.items():
        reader = _cluster_codes if ROLES[name].kind == "id" else per_row
        read[name] = reader(X, values, ROLES[name].argument, len(batch.y))
    return with_metadata(batch, read)


def with_sparse_controls(batch: Batch, matrix: Any) -> Batch:
    """Those that a caller has given beside X, if any."""
    if matrix is None:
        return batch
    if batch.control_kind:
        raise OdlassoError("the model takes its controls from X, so give no sparse_controls matrix")
    if not (hasattr(matrix, "tocsr") and matrix.ndim == 2 and matrix.dtype.kind in "biuf"):
        raise OdlassoError(
            f"sparse_controls must be a SciPy sparse matrix of real numbers here, not "
            f"{type(matrix).__name__}; the model's own sparse_controls names columns of X"
        )
    return checked_sparse(replace(batch, sparse=SparseRows.of_matrix(matrix)))


def checked_sparse(batch: Batch) -> Batch:
    if (rows := batch.sparse) is not None:
        if len(rows) != len(batch.y):
            raise OdlassoError(f"X has {len(batch.y)} rows but sparse_controls has {len(rows)}")
        refuse_unusable_entries(rows.starts, rows.codes, rows.values, "sparse_controls")
    return batch


def refuse_unusable_entries(starts: Ints, columns: Ints, values: Floats, what: str) -> None:
    """Of a matrix that is compressed by rows."""
    for place in np.flatnonzero(~(np.abs(values) <= LARGEST_VALUE))[:1]:
        row = np.searchsorted(starts, place, "right") - 1
        raise unusable(values[place], what, f"row {row}, column {columns[place]}")


def unaligned(X: Any, **per_row: Any) -> list[str]:
    """The arguments whose pandas index has other rows than that of X."""
    if not hasattr(X, "iloc"):
        return []
    indexes = {name: of.index for name, of in per_row.items() if hasattr(of, "iloc")}
    return [name for name, index in indexes.items() if _disagree(X.index, index)]


def _disagree(one: Any, other: Any) -> bool:
    if one.equals(other):
        return False
    # Beside dates or names in their order, 0, 1, ... is only what a Series gets from an array.
    return not any(
        labelled.dtype.kind not in "iuf"
        and labelled.is_monotonic_increasing
        and list(map(str, plain)) == list(map(str, range(len(plain))))
        for plain, labelled in ((one, other), (other, one))
    )


def _cluster_codes(X: Any, values: Any, what: str, n_rows: int) -> Floats:
    refuse_other_order(X, values, what)
    ids = np.full(n_rows, values, object) if np.isscalar(values) else np.asarray(values, object)
    if ids.shape not in ((n_rows,), (n_rows, 1)):
        raise OdlassoError(f"X has {n_rows} rows but {what} has the shape {ids.shape}")
    return required_codes(ids.ravel().tolist(), what)


def required_codes(ids: list[Any], what: str) -> Floats:
    if (missing := np.isnan(codes := codes_of(ids))).any():
        raise OdlassoError(f"{what} has no id at row {missing.argmax()}")
    return codes


def per_row(X: Any, values: Any, what: str, n_rows: int) -> Floats:
    """One number stands for all rows."""
    column = _column(X, np.full(n_rows, values) if np.isscalar(values) else values, what)
    return _of_length(column, what, n_rows)


def _of_length(column: Floats, what: str, n_rows: int) -> Floats:
    if len(column) != n_rows:
        raise OdlassoError(f"X has {n_rows} rows but {what} has {len(column)}")
    refuse_unusable(column, what)
    return column


def refuse_other_order(X: Any, values: Any, what: str) -> None:
    if (
        hasattr(X, "iloc")
        and hasattr(values, "iloc")
        and not X.index.equals(values.index)
        and set(X.index) == set(values.index)
    ):
        raise OdlassoError(
            f"X and {what} have the same index in different orders; use {what}.loc[X.index]"
        )


def _column(X: Any, values: Any, what: str) -> Floats:
    refuse_other_order(X, values, what)
    column = _as_floats(values, what)
    if column.ndim == 2 and column.shape[1] == 1:
        column = column[:, 0]
    if column.ndim != 1:
        raise OdlassoError(f"{what} must have one value per row, but its shape is {column.shape}")
    return column


def _as_outcomes(y: Any) -> Any:
    """Yes and no, and the like, as 1 and 0. Other labels have no order that a window could tell."""
    if isinstance(y, np.ndarray) and y.dtype.kind == "f":
        return y
    with contextlib.suppress(TypeError, ValueError, AttributeError, KeyError):
        if (labels := np.asarray(y)).dtype.kind in "UO" and labels.ndim == 1:
            values = [ANSWERS[label.strip().casefold()] for label in labels.tolist()]
            return type(y)(values, index=y.index) if hasattr(y, "iloc") else values
    return y


def as_rows(X: Any, features: tuple[str, ...]) -> tuple[Floats, tuple[str, ...] | None]:
    """The values of X, and its column names if it has any. ``features`` are the model's."""
    rows = _as_floats(X, "X")
    if rows.shape == (0,):
        rows = rows.reshape(0, 0)
    if rows.ndim != 2:
        raise OdlassoError(f"X must have the shape (rows, features), not {rows.shape}")
    if not (labels := column_labels(X)):
        return rows, None
    # A DataFrame made from an array is labelled 0, 1, ..., which are positions and not names.
    names = tuple(map(str, labels))
    named = labels != list(range(len(labels))) or set(names) == set(features)
    return rows, names if named else None


def column_labels(X: Any) -> list[Any]:
    """The ``columns`` of an Arrow table are its values."""
    return list(X.column_names if is_arrow(X) else getattr(X, "columns", ()))


def is_arrow(X: Any) -> bool:
    """By its type, for any column of a DataFrame is an attribute of it."""
    return type(X) is not np.ndarray and hasattr(type(X), "column_names")


def checked(batch: Batch) -> Batch:
    """Refuse rows that would spoil a model."""
    X, y, names = batch.X, batch.y, batch.features
    if len(X) != len(y):
        raise OdlassoError(f"X has {len(X)} rows but y has {len(y)}")
    if len(X) and names is not None and len(names) != X.shape[1]:
        raise OdlassoError(f"rows have {X.shape[1]} values but features names {len(names)}")
    if len(X) and not X.shape[1]:
        raise OdlassoError("rows have no features")
    refuse_unusable(X, "X", names)
    refuse_unusable(y, "y")
    for name, values in batch.stored_metadata.items():
        if len(values) != len(y):
            raise OdlassoError(
                f"X has {len(X)} rows but {STORED_ROLES[name].argument} has {len(values)}"
            )
        refuse_unusable(values, STORED_ROLES[name].argument)
    return checked_sparse(batch)


def refuse_unsuited(batch: Batch, settings: ModelSettings) -> None:
    """Refuse rows that these settings cannot take."""
    if settings.cov_type == "clustered" and batch.clusters is None and len(batch.y):
        raise OdlassoError(
            "cov_type is 'clustered', and the rows have no clusters; give clusters, or --cluster-by"
        )
    if allowed := FAMILIES[settings.family].range:
        allowed.refuse(batch.y, "y")
    for name, values in batch.metadata.items():
        if (role := STORED_ROLES.get(name)) and (allowed := role.range_in(settings.family)):
            allowed.refuse(values, role.argument)


def refuse_unusable(values: Floats, what: str, names: tuple[str, ...] | None = None) -> None:
    # The sum of squares is the quickest test, and nearly always settles it.
    if np.vdot(values, values) <= LARGEST_VALUE**2:
        return
    if not len(places := np.argwhere(~(np.abs(values) <= LARGEST_VALUE))):
        return
    raise unusable(values[tuple(places[0])], what, _where(places[0], names))


def unusable(value: float, what: str, where: str) -> OdlassoError:
    if np.isfinite(value):
        return OdlassoError(
            f"{what} has {value:g} at {where}; beyond ±{LARGEST_VALUE:g} the sums would overflow"
        )
    if np.isnan(value):
        return ColumnError(f"{what} has NaN at {where}", what, is_gap=True)
    return OdlassoError(f"{what} has infinity at {where}")


def _where(place: Any, names: Sequence[Any] | None) -> str:
    if len(place) < 2:
        return f"row {place[0]}"
    return f"row {place[0]}, column {names[place[1]] if names else int(place[1])!r}"


def _as_floats(values: Any, what: str) -> Floats:
    array = np.empty(0)
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its type is {array.dtype}")
        if isinstance(values, np.ma.MaskedArray) and values.mask.any():
            raise TypeError("some are masked")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        cause = f"{what} must hold real numbers in rows of one length: {error}"
    if array.dtype.kind == "O" and array.ndim in (1, 2):
        for place, cell in np.ndenumerate(array):
            try:
                float(cell)
            except (TypeError, ValueError, OverflowError):
                shown = "a missing value" if str(cell) in _NULLS else repr(str(cell)[:40])
                where = _where(place, column_labels(values))
                cause = f"{what} has {shown} at {where}; it must hold real numbers"
                break
    raise OdlassoError(cause)
