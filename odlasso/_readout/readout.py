"""What a model keeps beside its learner, and how that completes a result."""

import contextlib
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec

from odlasso._core.inference.errors import StandardErrors
from odlasso._core.inference.summary import summary_with_errors
from odlasso._core.learner import Learner
from odlasso._core.watch.repeats import Repeats, SavedRepeats
from odlasso._core.watch.timeline import SavedTimeline, Timeline
from odlasso._data.batch import Batch
from odlasso._encoding.coding import Coding
from odlasso._encoding.uniting import Swap
from odlasso._readout import (
    coding_warnings,
    contrasts,
    gap_runs,
    recentring,
    repeated_ids,
    row_order,
    sparse_controls,
)
from odlasso._readout.centres import Centres, has_means, learns_constants
from odlasso._readout.effects.experiment import Experiment, SavedExperiment
from odlasso._readout.effects.reading import add_effects
from odlasso._readout.recentring import ColumnSums
from odlasso._result import Result
from odlasso._saved.container import Arrays


class _Saved(msgspec.Struct, omit_defaults=True):
    """Its fields stand in a saved model's header."""

    response: str | None = None
    unaligned: dict[str, int] = {}
    column_sums: ColumnSums | None = None
    ids: dict[str, SavedRepeats] = {}
    gap_runs: dict[str, int] = {}
    experiment: SavedExperiment | None = None
    timeline: SavedTimeline | None = None
    empty_controls: list[str] | None = None


class _OfCoding:
    """What follows from a coding alone, and is found once."""

    def __init__(self, coding: Coding) -> None:
        self.coding, self.has_means = coding, has_means(coding)
        self.indicators = gap_runs.indicators(coding) if coding.keeps_gaps else None

    @functools.cached_property
    def centres(self) -> Centres:
        return Centres(self.coding)

    @functools.cached_property
    def response(self) -> str:
        return self.coding.shown(self.coding.response)

    @functools.cached_property
    def references(self) -> dict[str, str]:
        return self.coding.references

    @functools.cached_property
    def pooled(self) -> list[int]:
        return coding_warnings.pooled_factors(self.coding)

    @functools.cached_property
    def warnings(self) -> list[str]:
        return coding_warnings.standing(self.coding)


class Readout:
    """``news`` are the warnings of the last window alone. ``unaligned`` has the first window of
    each argument whose index was not that of X. ``response`` is the name that y came with.
    """

    def __init__(self) -> None:
        self.news: list[str] = []
        self.unaligned: dict[str, int] = {}
        self.response: str | None = None
        # None for a model that has had rows without them.
        self._column_sums: ColumnSums | None = {}
        self._ids: dict[str, Repeats] = {}
        self._gap_runs: gap_runs.Runs = {}
        self._experiment: Experiment | None = None
        self._timeline: Timeline | None = None
        # The fields of sparse controls that have had no value, once any rows have come.
        self._empty_controls: list[str] | None = None
        self._of_coding: _OfCoding | None = None
        self._id_features: tuple[tuple[str, ...], list[int]] = (), []

    def add(self, batch: Batch, learner: Learner, coding: Coding | None) -> None:
        """The learner has taken these rows."""
        known = self._known(coding) if coding else None
        if known and known.indicators:
            self._gap_runs = gap_runs.extended(
                self._gap_runs, known.indicators, learner.features, batch.X
            )
        if known and self._column_sums is not None and (known.has_means or known.coding.keeps_gaps):
            more = dict(zip(learner.features, batch.X.sum(axis=0).tolist(), strict=True))
            self._column_sums = recentring.added(self._column_sums, more)
        else:
            self._column_sums = None
        if batch.times is not None:
            self._timeline = self._timeline or Timeline()
            row_order.follow(self._timeline, batch.times, learner)
        if coding and batch.sparse is not None:
            fields = list(coding.sparse) if self._empty_controls is None else self._empty_controls
            self._empty_controls = sparse_controls.still_empty(fields, batch.sparse)
        if coding and coding.ids:
            repeated_ids.watch(self._ids, coding.ids, batch, learner)
        if coding and coding.experiment:
            self._experiment = self._experiment or Experiment()
            self._experiment.add(batch, learner, coding)

    def date_window(self, learner: Learner, time: int) -> None:
        """The learner's last window came as sums, whose first row had this time."""
        self._timeline = self._timeline or Timeline()
        self._timeline.mark(learner.n_windows, time)
        row_order.keep_dated(self._timeline, learner)

    def fill_past(self, constants: Mapping[str, float], n_rows: int) -> None:
        if self._column_sums is not None:
            self._column_sums |= {name: n_rows * value for name, value in constants.items()}
        if self._experiment:
            self._experiment.fill_past(constants)

    def merge(
        self,
        other: "Readout",
        learner: Learner,
        n_windows: int,
        coding: Coding | None,
        swaps: Sequence[Swap],
        decays: tuple[float, float],
    ) -> None:
        """The ``learner`` has taken the other's rows as so many windows, after both ``decays``.

        ``coding`` is the merged one, and ``swaps`` bring the other's features to it.
        """
        if other._timeline:
            self._timeline = self._timeline or Timeline()
            self._timeline.merge(other._timeline, learner.n_windows - n_windows)
            row_order.keep_dated(self._timeline, learner)
        if other._experiment and coding:
            self._experiment = self._experiment or Experiment()
            self._experiment.merge(other._experiment, coding, swaps, decays)
        self.unaligned = dict.fromkeys(other.unaligned, learner.n_windows) | self.unaligned
        self.response, self._gap_runs = self.response or other.response, dict(other._gap_runs)
        ours, theirs = self._column_sums, other._column_sums
        self._column_sums = (
            None if ours is None or theirs is None else recentring.added(ours, theirs)
        )
        for name, sample in other._ids.items():
            self._ids.setdefault(name, Repeats()).merge(sample)

    def at_means(
        self, learner: Learner, coding: Coding | None
    ) -> contextlib.AbstractContextManager[Learner]:
        """The learner whose coefficients results report."""
        if centres := self._centres(learner, coding):
            return recentring.at_means(learner, centres, self._column_sums)
        return contextlib.nullcontext(learner)

    def result(self, learner: Learner, coding: Coding | None) -> Result:
        result = self._result(learner, coding)
        if learner.control_kind == "sparse":
            sparse_controls.complete(result, learner, self._empty_controls or [])
        return result

    def _result(self, learner: Learner, coding: Coding | None) -> Result:
        known = self._known(coding) if coding else None
        if coding and (centres := self._centres(learner, coding)):
            with recentring.at_means(learner, centres, self._column_sums) as recentred:
                result, errors = _summary(recentred, coding)
            recentring.warn_of_learnt_centres(result, learner, coding, centres, self._column_sums)
        else:
            result, errors = _summary(learner, coding)
        if self._timeline:
            row_order.complete(result, self._timeline, learner)
        if self._id_features[0] is not learner.features:
            self._id_features = learner.features, coding_warnings.id_features(learner.features)
        if not (known or self.response or self.unaligned or self._id_features[1]):
            return result
        told = coding_warnings.ids_as_numbers(learner, self._id_features[1]) + self.news
        # The result is new, so nobody sees it change.
        values = vars(result)
        values["response"] = self.response
        if known:
            told += known.warnings
            told += coding_warnings.pooled_levels(known.coding, known.pooled, learner)
            told += repeated_ids.warnings(self._ids) + self._went_missing(learner)
            values["response"], values["references"] = known.response, known.references.copy()
            if self._experiment:
                add_effects(result, errors, learner, known.coding, self._experiment)
        for name, window in self.unaligned.items():
            told.append(
                f"unaligned_index: in window {window}, X and {name} had different indexes, and "
                "their rows were paired by position. To pair them by index, fit a new model with "
                f"{name}.loc[X.index]. If pairing by position was meant, pass arrays"
            )
        values["warnings"] = (*result.warnings, *told)
        return result

    @property
    def n_bytes(self) -> int:
        of_experiment = self._experiment.n_bytes if self._experiment else 0
        of_times = Timeline.USUAL_BYTES if self._timeline else 0
        return len(self._ids) * Repeats.MOST_BYTES + of_experiment + of_times

    def saved(self) -> tuple[dict[str, Any], Arrays]:
        experiment, arrays = self._experiment.saved() if self._experiment else (None, {})
        ids = {name: sample.saved() for name, sample in self._ids.items()}
        saved = _Saved(
            self.response,
            self.unaligned,
            self._column_sums or None,
            ids,
            self._gap_runs,
            experiment,
            self._timeline.saved() if self._timeline else None,
            self._empty_controls,
        )
        return dict(msgspec.to_builtins(saved)), arrays

    @classmethod
    def restored(
        cls, meta: dict[str, Any], arrays: Arrays, learner: Learner | None, coding: Coding | None
    ) -> "Readout":
        """Raises ``ValueError`` for a malformed header."""
        readout, saved = cls(), msgspec.convert(meta, _Saved)
        readout.response, readout.unaligned = saved.response, saved.unaligned
        readout._gap_runs, readout._empty_controls = saved.gap_runs, saved.empty_controls
        readout._timeline = Timeline.restored(saved.timeline) if saved.timeline else None
        readout._ids = {name: Repeats.restored(sample) for name, sample in saved.ids.items()}
        if saved.experiment:
            readout._experiment = Experiment.restored(saved.experiment, arrays)
        if learner:
            readout._column_sums = saved.column_sums
            if saved.column_sums is None and learns_constants(coding):
                readout._column_sums = recentring.sums_from_moments(learner)
        return readout

    def _went_missing(self, learner: Learner) -> list[str]:
        if not gap_runs.any_long(self._gap_runs):
            return []
        sums = recentring.by_place(learner, self._column_sums).tolist()
        n_gaps = dict(zip(learner.features, sums, strict=True))
        return gap_runs.warnings(self._gap_runs, n_gaps, learner.n_total)

    def _centres(self, learner: Learner, coding: Coding | None) -> Centres | None:
        # Shards and messages can give a model other features than its coding has.
        if coding and self._known(coding).has_means and coding.model_features == learner.features:
            return self._known(coding).centres
        return None

    def _known(self, coding: Coding) -> _OfCoding:
        if self._of_coding is None or self._of_coding.coding is not coding:
            self._of_coding = _OfCoding(coding)
        return self._of_coding


def _summary(learner: Learner, coding: Coding | None) -> tuple[Result, StandardErrors | None]:
    result, errors = summary_with_errors(learner)
    if learner.settings.contrasts:
        contrasts.add_standing(result, errors, learner, coding)
    return result, errors
