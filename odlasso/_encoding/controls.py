"""The columns of absorbed ids and of sparse controls, and what a batch gets from them."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from odlasso._arrays import Floats
from odlasso._columns.absorbed_terms import AbsorbedIds
from odlasso._columns.column import Column
from odlasso._columns.levels import level_code
from odlasso._columns.rows import Rows, Sample
from odlasso._columns.tokens import as_cell, tokens_in
from odlasso._data.absorbed import MOST_FURTHER_LEVELS, joint_codes
from odlasso._data.batch import Batch
from odlasso._data.sparse_rows import SparseRows
from odlasso._encoding.coding import Coding
from odlasso._errors import OdlassoError


def with_controls(batch: Batch, coding: Coding, rows: Rows) -> Batch:
    """The ``rows`` are the batch's."""
    if coding.absorbed:
        codes = [_codes(coding.columns, names, rows) for names in coding.absorbed]
        return replace(batch, absorbed=np.column_stack(codes))
    if coding.sparse:
        cells = [rows.columns[name] for name in coding.sparse]
        return replace(batch, sparse=_sparse_rows(coding.sparse, cells))
    return batch


def largest_first(ids: AbsorbedIds, columns: Sequence[Column], sample: Sample) -> AbsorbedIds:
    """As they were written, unless the sample shows that the first cannot be the large one."""

    def n_levels(names: tuple[str, ...]) -> int:
        seen = np.empty(0)
        for rows, _ in sample.rows():
            if len(seen := np.union1d(seen, _codes(columns, names, rows))) > MOST_FURTHER_LEVELS:
                break
        return len(seen)

    if sum(counts := [n_levels(names) for names in ids[1:]]) <= MOST_FURTHER_LEVELS:
        return ids
    largest = ids[int(np.argmax([n_levels(ids[0]), *counts]))]
    return largest, *(names for names in ids if names != largest)


def refuse_rounded(ids: AbsorbedIds, columns: Sequence[Column], sample: Sample) -> None:
    """An id that the formula computes with is read as a double."""
    shared = {name for names in ids for name in names} - {column.name for column in columns}
    for rows, _ in sample.rows() if shared else ():
        for name in sorted(shared):
            if (values := rows.columns[name]).dtype != object and (np.abs(values) > 2**53).any():
                raise OdlassoError(
                    f"{name!r} has too many digits to be both an id and a number in the formula; "
                    "give the formula a copy of that column"
                )


def _codes(columns: Sequence[Column], names: tuple[str, ...], rows: Rows) -> Floats:
    """A column that the formula uses too has been read for that."""
    coded = {column.name for column in columns if column.kind == "id"}
    parts = (rows.columns[name] for name in names)
    code = functools.cache(lambda cell: level_code(as_cell(cell)))
    return joint_codes(
        [
            values if name in coded else np.array([*map(code, values.tolist())])
            for name, values in zip(names, parts, strict=True)
        ]
    )


def _sparse_rows(fields: Sequence[str], columns: Sequence[NDArray[Any]]) -> SparseRows:
    names, values, ends = list[str](), list[float](), [0]
    for cells in zip(*columns, strict=True):
        for field, cell in zip(fields, cells, strict=True):
            tokens, own = tokens_in(cell)
            names += [f"{field}[{token}]" for token in tokens]
            values += own or [1.0] * len(tokens)
        ends.append(len(names))
    return SparseRows.of_names(np.diff(ends), names, np.array(values))
