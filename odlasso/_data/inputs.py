"""Arrays and DataFrames from a caller, checked before any sum is touched."""

import contextlib
from typing import Any

import numpy as np

from odlasso._data.answers import ANSWERS
from odlasso._data.batch import EXTRAS, Batch, Floats
from odlasso._errors import OdlassoError
from odlasso._settings import FamilyName

# Robust errors sum fourth powers, which must stay finite on a stream of any length.
LARGEST_VALUE = 1e70
# For each kind of value that has a range: its ends, and their words.
RANGES = {
    "weights": (0.0, 1e30, "a weight must be from 0 to 1e30"),
    "binomial": (0.0, 1.0, "a binomial response must be from 0 to 1: a yes or no, or a share"),
    "poisson": (0.0, 1e30, "a count must be from 0 to 1e30"),
    "log offsets": (-100.0, 100.0, "an offset is a logarithm here, and must be within ±100"),
}


def as_batch(X: Any, y: Any, features: tuple[str, ...], **extras: Any) -> Batch:
    """``extras`` go by the batch's names for them."""
    rows, names = as_rows(X, features)
    given: dict[str, Any] = {
        name: per_row(X, values, EXTRAS[name], len(rows))
        for name, values in extras.items()
        if values is not None
    }
    return checked(Batch(rows, _column(X, _as_outcomes(y), "y"), names, **given))


def per_row(X: Any, values: Any, what: str, n_rows: int) -> Floats:
    """One number stands for all rows."""
    column = _column(X, np.full(n_rows, values) if np.isscalar(values) else values, what)
    if len(column) != n_rows:
        raise OdlassoError(f"X has {n_rows} rows but {what} has {len(column)}")
    refuse_unusable(column, what)
    return column


def _column(X: Any, values: Any, what: str) -> Floats:
    if (
        hasattr(X, "iloc")
        and hasattr(values, "iloc")
        and not X.index.equals(values.index)
        and set(X.index) == set(values.index)
    ):
        raise OdlassoError(
            f"X and {what} have the same index in different orders; use {what}.loc[X.index]"
        )
    column = _as_floats(values, what)
    if column.ndim == 2 and column.shape[1] == 1:
        column = column[:, 0]
    if column.ndim != 1:
        raise OdlassoError(f"{what} must have one value per row, but its shape is {column.shape}")
    return column


def _as_outcomes(y: Any) -> Any:
    """Yes and no, and the like, as 1 and 0. Other labels have no order that a window could tell."""
    with contextlib.suppress(TypeError, ValueError, AttributeError):
        if (labels := np.asarray(y)).dtype.kind in "UO" and labels.ndim == 1:
            values = [
                ANSWERS[label.strip().casefold()]
                for label in labels.tolist()
                if label.strip().casefold() in ANSWERS
            ]
            if len(values) == len(labels):
                return type(y)(values, index=y.index) if hasattr(y, "iloc") else values
    return y


def as_rows(X: Any, features: tuple[str, ...]) -> tuple[Floats, tuple[str, ...] | None]:
    """The values of X, and its column names if it has any. ``features`` are the model's."""
    rows = _as_floats(X, "X")
    if rows.shape == (0,):
        rows = rows.reshape(0, 0)
    if rows.ndim != 2:
        raise OdlassoError(f"X must have the shape (rows, features), not {rows.shape}")
    labels = list(getattr(X, "columns", ()))
    # A DataFrame made from an array is labelled 0, 1, ..., which are positions and not names.
    names = tuple(map(str, labels))
    named = labels != list(range(len(labels))) or (labels and set(names) == set(features))
    return rows, names if named else None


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
    for name, values in batch.extras.items():
        if len(values) != len(y):
            raise OdlassoError(f"X has {len(X)} rows but {EXTRAS[name]} has {len(values)}")
        refuse_unusable(values, EXTRAS[name])
    return batch


def ranges_in(family: FamilyName) -> dict[str, tuple[float, float, str]]:
    """Those that a batch's attributes must keep."""
    ranges = {"weights": RANGES["weights"]}
    if family != "gaussian":
        ranges |= {"y": RANGES[family], "offsets": RANGES["log offsets"]}
    return ranges


def refuse_out_of_range(batch: Batch, family: FamilyName) -> None:
    for name, (low, high, rule) in ranges_in(family).items():
        values = getattr(batch, name)
        if values is not None and (outside := (values < low) | (values > high)).any():
            row = int(outside.argmax())
            raise OdlassoError(f"{EXTRAS.get(name, name)} has {values[row]:g} at row {row}; {rule}")


def refuse_unusable(values: Floats, what: str, names: tuple[str, ...] | None = None) -> None:
    # The sum of squares is the quickest test, and nearly always settles it.
    if np.vdot(values, values) <= LARGEST_VALUE**2:
        return
    if not len(places := np.argwhere(~(np.abs(values) <= LARGEST_VALUE))):
        return
    place = places[0]
    value = values[tuple(place)]
    where = f"row {place[0]}"
    if len(place) == 2:
        where += f", column {names[place[1]]!r}" if names else f", column {place[1]}"
    if np.isfinite(value):
        raise OdlassoError(
            f"{what} has {value:g} at {where}; beyond ±{LARGEST_VALUE:g} the sums would overflow"
        )
    raise OdlassoError(f"{what} has {'NaN' if np.isnan(value) else 'infinity'} at {where}")


def _as_floats(values: Any, what: str) -> Floats:
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its type is {array.dtype}")
        if isinstance(values, np.ma.MaskedArray) and values.mask.any():
            raise TypeError("some are masked")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise OdlassoError(
            f"{what} must hold real numbers in rows of one length: {error}"
        ) from None
