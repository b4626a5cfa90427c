"""A file's rows through saved models, a chunk at a time."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import msgspec
import numpy as np

from odlasso._arrays import Bools, Floats
from odlasso._columns.cells import Missing, label
from odlasso._columns.column import Column
from odlasso._columns.feedback import Note, Progress, counted, tally
from odlasso._columns.names import find, find_all, folded, refuse_shared
from odlasso._columns.profile import Profile
from odlasso._columns.readings import Conventions, Reading, Unread, as_numbers, reading_of
from odlasso._columns.rows import Rows, gaps_in
from odlasso._columns.settings import ColumnSettings
from odlasso._data.batch import Batch, with_metadata
from odlasso._data.inputs import LARGEST_VALUE
from odlasso._data.roles import PREDICTING_ROLES, ROLES
from odlasso._encoding import encoder, levels, plain
from odlasso._encoding.coding import Coding
from odlasso._encoding.controls import with_controls
from odlasso._encoding.faults import evaluated
from odlasso._encoding.gaps import unmarked
from odlasso._errors import OdlassoError, listing
from odlasso._model import OnlineDebiasedLasso
from odlasso._sources.files.formats.base import Chunk
from odlasso._sources.files.formats.opening import open_source
from odlasso._sources.files.survey import survey
from odlasso._sources.files.table import BATCH_CELLS

# Past this many different remarks, a note gives only their number.
_MOST_REMARKS = 1000


def scored(
    path: str,
    models: Mapping[str, OnlineDebiasedLasso],
    settings: ColumnSettings,
    kept: Sequence[str],
    note: Note,
    progress: Progress,
) -> Iterator[Sequence[Any]]:
    """A header, and then the ``kept`` cells and the prediction of each row, or NaN."""
    codes = {code for of in models.values() if of._coding for code in of._coding.na_values}
    missing, tallies = Missing([*settings.na_values, *codes]), _Tallies()
    scorers = {key: _Scorer(model, settings) for key, model in models.items()}
    if any(scorer.lacks_offset for scorer in scorers.values()):
        note(
            "The model was fitted with an offset, and predicts without it. Name its column with "
            "--offset or --exposure."
        )
    columns = {column.name: column for scorer in scorers.values() for column in scorer.columns}
    # A header is told from what stands above it by the names that it must have.
    sparse = tuple(name for name, column in columns.items() if column.kind == "tokens")
    hinted = msgspec.structs.replace(settings, categorical=tuple(columns), sparse_controls=sparse)
    with open_source(path, hinted, note, every_row=True) as source:
        profiles, _ = survey(source, missing, note, progress)
        names = list(profiles)
        kept = find_all(kept, names, "--keep")
        key = None if settings.key is None else find(settings.key, names, "--key")
        conventions = Conventions.of(profiles.values(), settings.decimal, source.usual_decimal)
        refuse_shared(found := {name: find(name, names, "for the model") for name in columns})
        readings: dict[Column, tuple[str, Reading]] = {}
        for column in dict.fromkeys(of for scorer in scorers.values() for of in scorer.columns):
            name = found[column.name]
            readings[column] = name, _reading(column, profiles[name], missing, conventions, note)
        yield [*kept, "prediction"]
        for chunk in source.chunks(lambda _: None):
            cells = {column: read(chunk.column(name)) for column, (name, read) in readings.items()}
            predictions = np.full(len(chunk.lines), np.nan)
            for own, places in _by_key(chunk, key, next(iter(scorers))).items():
                if own not in scorers:
                    tallies.unscored["no model has its key"] += len(places)
                    continue
                rows = Rows({of.name: cells[of][places] for of in scorers[own].columns}, places)
                predictions[places] = scorers[own].predict(rows, tallies)
            yield from zip(
                *(_texts(chunk, name) for name in kept), predictions.tolist(), strict=True
            )
            progress("Predicting", chunk.done)
        progress("Predicting", 1.0)
    tallies.tell(note)


def of_one_response(
    models: dict[str, OnlineDebiasedLasso], wanted: str | None
) -> dict[str, OnlineDebiasedLasso]:
    """If they are named as those of several responses are, the ``wanted`` one's by their keys."""
    by_response: dict[str, dict[str, OnlineDebiasedLasso]] = {}
    for name, model in models.items():
        response = model._coding.shown(model._coding.response) if model._coding else ""
        if not (response and folded(f"/{name}").endswith(folded(f"/{response}"))):
            return models
        by_response.setdefault(folded(response), {})[name[: -len(response) - 1]] = model
    if wanted is not None:
        return by_response[find(wanted, list(by_response), "--response", "response")]
    if len(by_response) > 1:
        raise OdlassoError(
            f"the models are of the responses {listing(list(by_response), most=20)}; choose one "
            "with --response"
        )
    return models


class _Tallies:
    def __init__(self) -> None:
        self.unscored: Counter[str] = Counter()
        self.unseen: dict[str, str] = {}
        self.n_unseen_ids = 0

    def tell(self, note: Note) -> None:
        if total := self.unscored.total():
            note(f"No prediction for {counted(total, 'row')}: {tally(self.unscored)}.")
        if self.n_unseen_ids:
            rows = counted(self.n_unseen_ids, "row")
            note(
                f"Predicted {rows} with the effect of an average level, for a new level of an "
                "absorbed id."
            )
        for told in self.unseen.values():
            note(
                f"{told[0].upper()}{told[1:]}, and treats those rows as having the reference level."
            )


class _Scorer:
    def __init__(self, model: OnlineDebiasedLasso, settings: ColumnSettings) -> None:
        self._model, self._features = model, model._fitted().features
        self._empty = model._empty_features()
        numbers = [Column(name, "number") for name in ("", *self._features)]
        coding: Coding = model._coding or plain.of_columns(numbers, {})
        model._reader().refuse_untrusted()
        if model._fitted().control_kind == "sparse" and not coding.sparse:
            raise OdlassoError(
                "the model was fitted with a matrix of sparse controls, which a file cannot "
                "supply; call predict in Python"
            )
        self._coding = encoder.without_response(coding)
        roles = coding.roles | settings.roles
        self._roles = {role: roles[role] for role in PREDICTING_ROLES if role in roles}
        self.lacks_offset = not self._roles and model._offset_in_use() is not None
        self._optional = coding.optional_columns.difference(self._roles.values())
        self.columns = encoder.columns_used(self._coding)
        self.columns += (Column(name, "number") for name in self._roles.values())

    def predict(self, rows: Rows, tallies: _Tallies) -> Floats:
        predictions, places = np.full(len(rows), np.nan), np.flatnonzero(self._whole(rows, tallies))
        rows = levels.respelt(self._coding, rows)
        size = max(BATCH_CELLS // len(self._features), 1)
        for part in (places[start : start + size] for start in range(0, len(places), size)):
            values, faults = evaluated(self._coding, rows[part])
            faults = unmarked(self._coding, values, self._empty) | faults
            for reason in map(str, faults.values()):
                is_told = reason in tallies.unscored or len(tallies.unscored) < _MOST_REMARKS
                tallies.unscored[reason if is_told else "other reasons"] += 1
            if faults:
                if not len(part := np.delete(part, list(faults))):
                    continue
                values = encoder.evaluate(self._coding, rows[part])
            tallies.unseen = levels.unseen(self._coding, values) | tallies.unseen
            X = encoder.matrix_of(levels.grown(self._coding, values, 0), values, self._features)
            by_role = {role: rows.columns[name][part] for role, name in self._roles.items()}
            batch = with_metadata(Batch(X, np.zeros(len(X))), by_role)
            batch, learner = with_controls(batch, self._coding, rows[part]), self._model._fitted()
            if learner.controlled:
                tallies.n_unseen_ids += learner.controlled.controls.n_unseen(batch)
            predictions[part] = self._model._mean(learner.linear_predictor(batch))
        return predictions

    def _whole(self, rows: Rows, tallies: _Tallies) -> Bools:
        whole = np.ones(len(rows), np.bool_)
        for name, values in rows.columns.items():
            usable = values != "" if values.dtype == object else np.abs(values) <= LARGEST_VALUE
            if name in self._optional:
                usable |= gaps_in(values)
            tallies.unscored[f"{name} is missing"] += np.count_nonzero(whole & ~usable)
            whole &= usable
        for role, name in self._roles.items():
            if allowed := ROLES[role].allowed:
                outside = [place for place in allowed.outside(rows.columns[name]) if whole[place]]
                tallies.unscored[allowed.rule] += len(outside)
                whole[outside] = False
        return whole


def _reading(
    column: Column, profile: Profile, missing: Missing, conventions: Conventions, note: Note
) -> Reading:
    if column.kind == "unknown":
        return Unread()
    if column.holds_labels or column.is_control:
        return reading_of(column, missing)
    reading = as_numbers(profile, missing, conventions, note, is_target=True)
    if reading.unit and column.unit and reading.unit != column.unit:
        raise OdlassoError(
            f"{column.name!r} is in {reading.unit!r}, but the model was fitted with it in "
            f"{column.unit!r}"
        )
    return reading


def _by_key(chunk: Chunk, key: str | None, only: str) -> dict[str, Any]:
    if key is None:
        return {only: np.arange(len(chunk.lines))}
    members: dict[str, list[int]] = {}
    for place, own in enumerate(_texts(chunk, key)):
        members.setdefault(own, []).append(place)
    return {own: np.array(places) for own, places in members.items()}


def _texts(chunk: Chunk, name: str) -> list[str]:
    cells = chunk.column(name)
    listed = cells.tolist() if isinstance(cells, np.ndarray) else cells
    return [label(cell) if cell == cell else "" for cell in listed]
