"""Putting a key under a coding: from its first window, and as its events bring more."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Protocol

import msgspec
import numpy as np

from odlasso._columns.cells import Missing
from odlasso._columns.column import Column
from odlasso._columns.readings import id_number, settle_typed_text
from odlasso._columns.rows import Rows
from odlasso._columns.settings import ColumnSettings
from odlasso._columns.skips import OTHER_REASONS
from odlasso._control_limits import refuse_start
from odlasso._core.footprint import refuse_oversize
from odlasso._core.watch.repeats import Repeats
from odlasso._data.features import refuse_repeats, with_terms_expanded
from odlasso._encoding import first_values, levels
from odlasso._encoding.coding import Coding
from odlasso._encoding.column_types import Route
from odlasso._encoding.gaps import Values
from odlasso._errors import ColumnError, OdlassoError
from odlasso._readout.effects import experiment
from odlasso._sources.events.cells import EventCells
from odlasso._sources.events.fields import ChangeError, Event
from odlasso._sources.events.first_window import FirstWindow, profiles_of
from odlasso._sources.events.left_out import LeftOut, chooses_fields
from odlasso._sources.origin import Origin
from odlasso._windows.count_window import Windowing
from odlasso._windows.state import WindowState
from odlasso._windows.waiting import Waiting


@dataclass(frozen=True)
class Skipped:
    origin: Origin
    reason: str
    lacks_response: bool = False


class NoResponseError(ColumnError):
    """The event has a gap in one of several responses, and may yet serve the others."""


class MemoryBudget(Protocol):
    def take(
        self, n_features: int, replacing: int | None = None, *, extra: int = 0, anyway: bool = False
    ) -> None:
        """Count a key at this width and so many more bytes, or raise ``OdlassoError``."""

    def refuse_growth(self) -> None:
        """Raise ``OdlassoError`` if no model may grow any more."""


# It yields the events that fall out, and returns the others.
_Kept = Generator[Skipped, None, list[Waiting]]


@dataclass
class KeyCoding:
    windows: Windowing
    columns: ColumnSettings
    max_levels: int
    budget: MemoryBudget
    cells: EventCells

    def learn(self, state: WindowState, held: list[Waiting]) -> _Kept:
        """If the first window makes no model, it is lost and the next one tries again."""
        assert state.events
        notes, left, events = list[str](), held, []
        try:
            seen = [Event(of.cells, of.annotations) for of in held if isinstance(of.cells, dict)]
            first = FirstWindow(seen, self.columns, notes.append)
            for each, event in zip(held, seen, strict=True):
                try:
                    event.refuse_change()
                    cells = self.cells.read(event, first.columns, first.optional)
                    ids = ids_in(event, first.design.ids)
                    events.append(
                        msgspec.structs.replace(each, cells=cells, ids=ids, annotations=None)
                    )
                except OdlassoError as error:
                    yield skipped(state, each.origin, error)
            if left := events:
                coding = first.coding(rows_of(first.columns, events))
                refuse_start(self.windows.model, coding.control_kind, coding.n_features)
                wanted = map(str, self.windows.model.named_features)
                self._put_under(state, levels.at_first(coding, self.max_levels, wanted))
                self._reserve(state, self.bytes_beside_model(state))
                if chooses_fields(coding):
                    state.events.left_out = LeftOut.at_first(first)
        except OdlassoError as error:
            fault = OdlassoError(f"no model can be made from this key's first window: {error}")
            for each in left:
                yield skipped(state, each.origin, fault)
            return []
        state.events.news = [f"guessed: {' '.join(notes)}"] if notes and events else []
        return events

    def learn_first_values(self, state: WindowState, held: list[Waiting]) -> _Kept:
        """Factors that have had only gaps join the model. Events that prevent it fall out."""
        before, notes = state.coding, list[str]()
        assert before
        assert state.events
        names = [column.name for column in before.columns]
        unknown = dict.fromkeys(of.name for of in before.columns if of.kind == "unknown")
        by_name = [dict(zip(names, each.cells, strict=True)) for each in held]
        untyped = [
            Event({name: cells[name] for name in unknown}, each.annotations)
            for each, cells in zip(held, by_name, strict=True)
        ]
        profiles = profiles_of(untyped, Missing(self.columns.na_values))
        settle_typed_text(profiles.values())
        fallen, events = [], []
        try:
            coding = first_values.typed(before, profiles, self.columns, Route.EVENTS, notes.append)
            typed = [of for of in coding.columns if of.name in unknown and of.kind != "unknown"]
            for each, cells, event in zip(held, by_name, untyped, strict=True):
                try:
                    read = self.cells.read(event, typed, unknown)
                except OdlassoError as error:
                    fallen.append((each, error))
                    continue
                cells = cells | {of.name: cell for of, cell in zip(typed, read, strict=True)}
                events.append(
                    msgspec.structs.replace(each, cells=[cells[of.name] for of in coding.columns])
                )
            if events:
                rows = rows_of(coding.columns, events)
                coding = first_values.learnt(coding, rows, self.columns.reference, {})
            if coding != before:
                self._put_under(state, coding)
                state.events.news += levels.news(before, coding) + [
                    f"guessed: {of}" for of in notes
                ]
        except OdlassoError as error:
            has_value = [any(of is not None for of in event.fields.values()) for event in untyped]
            fallen = [(each, error) for each, odd in zip(held, has_value, strict=True) if odd]
            events = [each for each, odd in zip(held, has_value, strict=True) if not odd]
        for each, fault in fallen:
            yield skipped(state, each.origin, fault)
        return events

    def suits(self, state: WindowState, values: Values) -> bool:
        """Whether these rows have no new level or gap."""
        assert state.coding
        return levels.grown(state.coding, values, self.max_levels) is state.coding

    def grow(self, state: WindowState, values: Values) -> list[str]:
        """Add a window's new levels, or pool them if there is no room. Returns the news."""
        before = state.coding
        assert before
        if (coding := levels.grown(before, values, self.max_levels)) is before:
            return []
        try:
            self._put_under(state, coding)
        except OdlassoError:
            self._put_under(state, coding := levels.grown(before, values, 0), anyway=True)
        return levels.news(before, coding)

    def bytes_beside_model(self, state: WindowState) -> int:
        """The most that the key keeps for its ids and its effects."""
        if not (coding := state.coding):
            return 0
        of_effects = experiment.most_bytes(self.windows.model, coding) if coding.experiment else 0
        return len(coding.ids) * Repeats.MOST_BYTES + of_effects

    def _put_under(self, state: WindowState, coding: Coding, *, anyway: bool = False) -> None:
        """Or raise, and change nothing."""
        # Counted before the names are made, which could be millions.
        width, n_rows = coding.n_features, state.fired + state.pending
        if not anyway:
            refuse_oversize(self.windows.model, width, n_rows)
        refuse_repeats(features := coding.model_features, "feature names")
        # A category that has outgrown the targets loses its test, rather than test a part.
        groups = self.windows.testable(state.groups | coding.groups, features)
        if not anyway:
            settings = self.windows.settings_of(WindowState(features, groups))
            refuse_oversize(with_terms_expanded(settings, features), width, n_rows)
        self.budget.take(len(features), len(state.features), anyway=anyway)
        state.features, state.groups, state.coding = features, groups, coding
        state.controls = coding.control_kind

    def _reserve(self, state: WindowState, n_bytes: int) -> None:
        assert state.events
        if n_bytes:
            self.budget.take(width := len(state.features), width, extra=n_bytes, anyway=True)
            state.events.reserved += n_bytes


def skipped(state: WindowState, origin: Origin | None, error: OdlassoError) -> Skipped:
    notes = state.events
    assert notes
    assert origin
    notes.skipped += 1
    if not isinstance(error, ChangeError):
        notes.skips.n_rows += 1
        notes.skips.n_skipped += 1
        name, is_gap = (
            (error.name, error.is_gap) if isinstance(error, ColumnError) else (OTHER_REASONS, False)
        )
        notes.skips.blame(name, 1, is_gap=is_gap)
    return Skipped(origin, str(error), isinstance(error, NoResponseError))


def ids_in(event: Event, names: Sequence[str]) -> list[float]:
    return [id_number(event.fields.get(name)) for name in names]


def rows_of(columns: Sequence[Column], events: Sequence[Waiting]) -> Rows:
    cells = zip(*(event.cells for event in events), strict=True)
    arrays = {
        column.name: np.full(len(events), np.nan)
        if column.kind == "unknown"
        else np.array(values, object if column.holds_labels else np.float64)
        for column, values in zip(columns, cells, strict=True)
    }
    return Rows(arrays, np.arange(1, len(events) + 1))
