"""A caller's X and y as dense pieces. All is checked before the first piece is made."""

import contextlib
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from odlasso._arrays import Floats
from odlasso._columns.column import Column
from odlasso._columns.rows import Rows
from odlasso._columns.settings import ColumnSettings
from odlasso._core.footprint import refuse_oversize
from odlasso._data.batch import Batch, with_idle_rows_unweighted, with_metadata
from odlasso._data.clusters import codes_of
from odlasso._data.features import aligned, made_up_names, refuse_repeats
from odlasso._data.inputs import (
    as_batch,
    as_response,
    as_rows,
    column_labels,
    refuse_unusable,
    refuse_unusable_entries,
    with_arguments,
)
from odlasso._data.roles import MODEL_ROLES, PREDICTING_ROLES, ROLES
from odlasso._encoding import encoder, first_values, levels
from odlasso._encoding.coding import Coding
from odlasso._encoding.controls import with_controls
from odlasso._encoding.faults import evaluated
from odlasso._encoding.gaps import Values, unmarked
from odlasso._encoding.plain import MOST_LEVELS, refuse_many_levels
from odlasso._errors import ColumnError, OdlassoError
from odlasso._settings import ModelSettings
from odlasso._sources.frames.first_window import computed_response, learnt, with_first_types
from odlasso._sources.frames.frame import Frame, without_index

_PIECE_CELLS = 2**22
_FEWEST_ROWS = 100
_PLAIN = ColumnSettings()


@dataclass
class Intake:
    """``rows`` has all but X, of which ``dense`` makes some rows. ``coding`` is that of a table.

    ``unseen`` are the rows to predict with a level that the model lacks, which ``remarks`` name.
    """

    rows: Batch
    width: int
    dense: Callable[[slice], Floats] | None = None
    coding: Coding | None = None
    unseen: list[int] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def pieces(self) -> Iterator[Batch]:
        if self.dense is None:
            yield self.rows
            return
        size = max(_PIECE_CELLS // max(self.width, 1), _FEWEST_ROWS)
        for start in range(0, len(self.rows.y), size):
            part = slice(start, start + size)
            yield replace(self.rows[part], X=self.dense(part))


@dataclass
class Reader:
    """What a model knows of its input. It has no ``features`` before its first rows."""

    settings: ModelSettings
    features: tuple[str, ...]
    coding: Coding | None
    columns: ColumnSettings
    is_trusted: bool

    def window(self, X: Any, y: Any, given: dict[str, Any]) -> Intake:
        """``given`` has the row metadata that came as arguments, by role."""
        try:
            return self._window(without_index(X), y, given)
        except ColumnError as error:
            hint = "; a model with missing='indicator' takes gaps in its features"
            helps = error.is_gap and error.name == "X" and not self.columns.missing
            raise OdlassoError(f"{error}{hint * helps}") from None

    def _window(self, X: Any, y: Any, given: dict[str, Any]) -> Intake:
        if (frame := self._raw(X, has_y=y is not None)) is not None:
            with in_the_library_s_words():
                intake = self._coded(X, frame, y)
                intake = _with_own_metadata(intake, frame, MODEL_ROLES, given)
        elif y is None:
            raise OdlassoError("give y, or a formula with the response on its left")
        elif not isinstance(X, np.ndarray) and sparse.issparse(X):
            intake = self._sparse(X, as_response(X, y, X.shape[0]))
        else:
            batch = with_arguments(as_batch(X, y, self.features), X, given)
            return Intake(batch, batch.X.shape[1])
        return replace(intake, rows=with_arguments(intake.rows, X, given))

    def to_predict(self, X: Any, given: dict[str, Any], empty: Collection[str]) -> Intake:
        """Its y is zeros. The ``empty`` features have been 0 in all the model's rows."""
        X = without_index(X)
        if (frame := self._raw(X, has_y=True)) is not None:
            with in_the_library_s_words():
                intake = _with_own_metadata(
                    self._known(frame, empty), frame, PREDICTING_ROLES, given
                )
        elif not isinstance(X, np.ndarray) and sparse.issparse(X):
            intake = self._sparse(X, np.zeros(X.shape[0]))
        else:
            rows = aligned(*as_rows(X, self.features), self.features)
            refuse_unusable(rows, "X", self.features)
            intake = Intake(Batch(rows, np.zeros(len(rows))), rows.shape[1])
        return replace(intake, rows=with_arguments(intake.rows, X, given))

    def refuse_untrusted(self) -> None:
        if self.coding and self.coding.formula and not self.is_trusted:
            from odlasso._encoding.formula.allowlist import refuse_unlisted
            from odlasso._encoding.formula.expressions import Expressions

            refuse_unlisted(Expressions.of(self.coding.formula).terms)

    def _raw(self, X: Any, *, has_y: bool) -> Frame | None:
        """The table, unless its columns are the features as they stand."""
        coding, columns = self.coding, self.columns
        frame = Frame.of(self._named(X) if columns.missing and not columns.formula else X)
        if frame is None:
            needs = {
                "a formula": columns.formula,
                "a treatment": columns.treatment,
                "naming columns in sparse_controls": columns.sparse_controls,
                "reference": columns.reference and not self.features,
            }
            for needing in filter(needs.get, needs):
                raise OdlassoError(f"{needing} needs a table with named columns as X")
            return None
        if not self.features:
            return frame if columns != _PLAIN or not frame.is_numeric else None
        if coding is None:
            return None
        by_place = frame.names == tuple(map(str, range(len(self.features))))
        by_place &= not any(column.name in frame.names for column in coding.columns)
        is_encoded = set(frame.names) == set(self.features) or by_place
        # Before the first gap, plain numbers are both raw and finished.
        if coding.keeps_gaps and all(of.name in frame.names for of in coding.columns[1:]):
            is_encoded = False
        needs_raw = columns.formula or coding.experiment or coding.control_columns
        if is_encoded and has_y and not needs_raw and frame.is_numeric:
            return None
        self.refuse_untrusted()
        return frame

    def _named(self, X: Any) -> Any:
        """An array as a table, so that its gaps can be marked, unless it has the indicators."""
        labels = column_labels(X)
        if sparse.issparse(X) or labels != list(range(len(labels))):
            return X
        import pandas as pd

        rows, _ = as_rows(X, ())
        names = (
            [of.name for of in self.coding.columns[1:]]
            if self.coding
            else made_up_names(rows.shape[1])
        )
        return pd.DataFrame(rows, columns=names) if 0 < len(names) == rows.shape[1] else X

    def _coded(self, X: Any, frame: Frame, y: Any) -> Intake:
        response = None if y is None else as_response(X, y, len(frame))
        if not len(frame):
            return Intake(Batch(np.empty((0, 0)), np.empty(0)), 0)
        if (coding := self.coding) is None:
            if y is None and not self.columns.formula:
                raise OdlassoError("give y, or a formula with the response on its left")
            coding = learnt(
                frame, response, getattr(y, "name", None), self.columns, self.is_trusted
            )
            wanted = map(str, self.settings.named_features)
            coding = levels.at_first(coding, MOST_LEVELS, wanted)
        if response is not None and (name := encoder.computed_response(coding)):
            raise computed_response(name)
        if coding.has_pending:
            coding, orders = with_first_types(coding, frame, self.columns)
            raw = _rows(encoder.without_response(coding), frame)
            coding = first_values.learnt(coding, raw, self.columns.reference, orders)
        used = coding if response is None else encoder.without_response(coding)
        values = _values(used, raw := _rows(used, frame))
        coding = levels.grown(coding, values, MOST_LEVELS + 1)
        for factor, before in zip(coding.factors, used.factors, strict=True):
            if factor.levels != before.levels:
                refuse_many_levels(factor.name, len(factor.levels or ()))
        # Its names could be millions.
        refuse_oversize(self.settings, coding.n_features, len(frame))
        features = coding.model_features
        refuse_repeats(features, "feature names")
        if response is not None:
            values[coding.response] = response[:, None]
        rows = Batch(
            np.empty((len(frame), 0)),
            values[coding.response][:, 0],
            features,
            ids=frame.ids(coding.ids),
        )
        rows = with_controls(rows, coding, raw)
        return Intake(rows, len(features), _encoding(coding, values, features), coding)

    def _known(self, frame: Frame, empty: Collection[str]) -> Intake:
        """A level without rows has no effect in a lasso."""
        assert self.coding
        coding = encoder.without_response(self.coding)
        values = _values(coding, raw := _rows(coding, frame))
        for row, reason in unmarked(coding, values, empty).items():
            raise OdlassoError(f"at row {row} of X, {reason}")
        remarks = levels.unseen(coding, values)
        unseen = [
            row
            for factor in coding.factors
            if factor.name in remarks
            for row in levels.rows_beyond(factor, values)
        ]
        dense = _encoding(levels.grown(coding, values, 0), values, self.features)
        rows = with_controls(Batch(np.empty((len(frame), 0)), np.zeros(len(frame))), coding, raw)
        return Intake(rows, len(self.features), dense, coding, unseen, list(remarks.values()))

    def _sparse(self, X: Any, y: Floats) -> Intake:
        if X.ndim != 2 or X.dtype.kind not in "biuf" or not X.shape[1]:
            raise OdlassoError(f"a sparse X must be a matrix of real numbers, not {X!r}")
        if self.features and X.shape[1] != len(self.features):
            raise OdlassoError(
                f"rows have {X.shape[1]} features, the model has {len(self.features)}"
            )
        matrix = sparse.csr_array(X, dtype=np.float64)
        refuse_unusable_entries(matrix.indptr, matrix.indices, matrix.data, "X")
        rows = Batch(np.empty((len(y), 0)), y)
        return Intake(rows, X.shape[1], lambda part: matrix[part].toarray())


def _rows(coding: Coding, frame: Frame) -> Rows:
    rows = frame.rows(encoder.columns_used(coding), coding.na_values, coding.optional_columns)
    return levels.respelt(coding, rows)


def _values(coding: Coding, rows: Rows) -> Values:
    values, faults = evaluated(coding, rows)
    for row, reason in faults.items():
        raise OdlassoError(f"at row {row} of X, {reason}")
    return values


def _encoding(
    coding: Coding, values: Values, features: tuple[str, ...]
) -> Callable[[slice], Floats]:
    def dense(part: slice) -> Floats:
        return encoder.matrix_of(coding, {code: of[part] for code, of in values.items()}, features)

    return dense


def _with_own_metadata(
    intake: Intake, frame: Frame, roles: Collection[str], given: Collection[str]
) -> Intake:
    """A model that read its weights or offsets from columns does so again, unless given them."""
    replaced, by_role = {ROLES[role].metadata for role in given}, {}
    for role, name in intake.coding.roles.items() if intake.coding else ():
        if role not in roles or ROLES[role].metadata in replaced:
            continue
        if ROLES[role].kind == "id":
            by_role[role] = codes_of(frame.rows([Column(name, "label")]).columns[name].tolist())
        else:
            by_role[role] = frame.rows([Column(name, "number")]).columns[name]
    # A prediction has no y, and a weight that is given apart would replace the 0.
    may_unweight = "weight" in roles and "weight" not in given
    add = with_idle_rows_unweighted if may_unweight else with_metadata
    return replace(intake, rows=add(intake.rows, by_role))


@contextlib.contextmanager
def in_the_library_s_words() -> Iterator[None]:
    try:
        yield
    except OdlassoError as error:
        text = str(error).replace("--formula", "the formula").replace("--reference", "reference")
        error.args = (text,)
        raise
