"""Count windows over a key's events. Each is checked at once, and encoded with its window."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import msgspec
import numpy as np

from odlasso._core.footprint import refuse_oversize
from odlasso._core.sums.factored import starts_factored
from odlasso._data.batch import Batch
from odlasso._data.features import refuse_repeats
from odlasso._data.ranges import ranges_in
from odlasso._data.sides import with_sides
from odlasso._encoding import encoder, levels
from odlasso._encoding.coding import STAND_IN, Coding, Column
from odlasso._encoding.faults import evaluated
from odlasso._encoding.rows import Rows
from odlasso._encoding.settings import FileSettings
from odlasso._encoding.times import millis_in, no_time
from odlasso._errors import OdlassoError
from odlasso._events import waiting
from odlasso._events.cells import CellReader
from odlasso._events.fields import Fields, find, refuse_change
from odlasso._events.guessing import Guess, require_named_fields
from odlasso._events.waiting import Origin, Waiting
from odlasso._result import Result
from odlasso._streaming.windowing import EventNotes, Ledger, Store, Windowing, packed

# One huge first event must not take the room of all other keys.
_LARGEST_TYPICAL_BYTES = 2**14


@dataclass(frozen=True)
class Skipped:
    origin: Origin
    reason: str


class Room(Protocol):
    def take(
        self, n_features: int, replacing: int | None = None, *, extra: int = 0, anyway: bool = False
    ) -> None:
        """Count a key at this width and so many more bytes, or raise ``OdlassoError``."""


Outcomes = Iterator[Result | Skipped]


class EventWindowing:
    def __init__(
        self, windows: Windowing, columns: FileSettings, max_levels: int, room: Room
    ) -> None:
        self._windows, self._columns, self._room = windows, columns, room
        self._max_levels, self._family = max_levels, windows.model.family
        self._cells = CellReader(columns, self._family)
        self._responses = ranges_in(self._family).get("y")

    def add(self, store: Store, fields: Fields, origin: Origin, time: int | None) -> Outcomes:
        """``time`` is the Kafka record's, which stands in where no field is named."""
        stored = store.ledger()
        ledger = stored or Ledger((), {}, events=EventNotes.of(self._columns))
        assert ledger.events
        if not ledger.events.reserved:
            # In the first window, an event waits both as its bytes and as its fields.
            size = 2 * min(len(origin.value or b""), _LARGEST_TYPICAL_BYTES)
            extra, width = size * self._windows.reserved_rows, len(ledger.features)
            try:
                self._room.take(width, width if stored else None, extra=extra, anyway=bool(stored))
            except OdlassoError as error:
                yield Skipped(origin, str(error))
                return
            ledger.events.reserved = extra
        try:
            event = self._admitted(coding := ledger.coding, fields, origin, time)
            if coding and ledger.events.wary:
                _, faults = evaluated(coding, _rows_of(coding.columns, [event]), self._family)
                if faults:
                    raise OdlassoError(faults[0])
        except OdlassoError as error:
            yield _skipped(ledger, origin, str(error))
        else:
            store.add_event(waiting.encode(event))
            ledger.pending += 1
            if ledger.pending >= self._windows.next_size(ledger):
                yield from self._fire(store, ledger, flush=False)
        store.keep_ledger(ledger)

    def flush(self, store: Store, *, idle: bool = False) -> Outcomes:
        """Fire the events that wait, if any, as a short window.

        A key that is only ``idle`` fills its first, or one odd event could decide its columns.
        """
        if (ledger := store.ledger()) and ledger.pending and (ledger.coding or not idle):
            yield from self._fire(store, ledger, flush=True)
            store.keep_ledger(ledger)

    def _admitted(
        self, coding: Coding | None, fields: Fields, origin: Origin, time: int | None
    ) -> Waiting:
        refuse_change(fields)
        if (name := self._columns.time) is not None:
            cell = find(fields, name)
            if (time := millis_in(cell)) is None:
                raise OdlassoError(f"the field {no_time(name, cell)}")
        sides = self._cells.sides(fields)
        if coding is None:
            require_named_fields(fields, self._columns)
            return Waiting(fields, time, origin, sides)
        cells, model = self._cells.read(fields, coding.columns), self._windows.model
        # Only a formula can fail later, or a model that grows with its rows.
        may_fail = coding.formula or model.targets or model.max_rank
        if self._responses and not coding.formula and cells[0] not in self._responses:
            raise OdlassoError(f"the response is {cells[0]:g}; {self._responses.rule}")
        return Waiting(cells, time, origin if may_fail else None, sides)

    def _fire(self, store: Store, ledger: Ledger, *, flush: bool) -> Outcomes:
        """Events that fall out here leave the window short, and it waits for more."""
        events = waiting.decode(store.take_events())
        if ledger.coding is None:
            events = yield from self._settle(ledger, events)
        while events and (len(events) >= (size := self._windows.next_size(ledger)) or flush):
            assert ledger.coding
            window, events = events[:size], events[size:]
            values, faults = evaluated(
                ledger.coding, _rows_of(ledger.coding.columns, window), self._family
            )
            faults = faults or self._oversize(ledger, len(window))
            assert ledger.events
            ledger.events.wary = bool(faults)
            if not faults:
                yield self._result(store, ledger, window, values)
                continue
            for place, reason in faults.items():
                yield _skipped(ledger, window[place].origin, reason)
            events = [event for place, event in enumerate(window) if place not in faults] + events
        ledger.pending = len(events)
        for event in events:
            store.add_event(waiting.encode(event))

    def _settle(
        self, ledger: Ledger, held: list[Waiting]
    ) -> Generator[Skipped, None, list[Waiting]]:
        """Learn the coding. If that fails, the window is lost and the next one tries again."""
        notes, left, events = list[str](), held, []
        try:
            seen = [event.cells for event in held if isinstance(event.cells, dict)]
            guess = Guess(seen, self._columns, notes.append)
            for event in held:
                try:
                    assert isinstance(event.cells, dict)
                    cells = self._cells.read(event.cells, guess.columns)
                    events.append(msgspec.structs.replace(event, cells=cells))
                except OdlassoError as error:
                    yield _skipped(ledger, event.origin, str(error))
            if left := events:
                wanted = self._windows.model.named_features
                coding = guess.coding(_rows_of(guess.columns, events))
                coding = msgspec.structs.replace(
                    coding, sides=self._columns.sides, na_values=self._columns.na_values
                )
                self._recode(ledger, levels.at_first(coding, self._max_levels, map(str, wanted)))
        except OdlassoError as error:
            for event in left:
                yield _skipped(
                    ledger, event.origin, f"this key's first window makes no model: {error}"
                )
            return []
        assert ledger.events
        ledger.events.news = [f"guessed: {' '.join(notes)}"] if notes and events else []
        return events

    def _recode(self, ledger: Ledger, coding: Coding, *, anyway: bool = False) -> None:
        """Put the key under this coding, or raise and change nothing."""
        # Counted before the names are made, which could be millions.
        width, n_rows = max(coding.n_features, 1), ledger.fired + ledger.pending
        if not anyway:
            refuse_oversize(self._windows.model, width, n_rows)
        features = coding.features or (STAND_IN,)
        refuse_repeats(features, "feature names")
        # A category that has outgrown the targets loses its test, rather than test a part.
        groups = self._windows.testable(ledger.groups | coding.groups, features)
        if not anyway:
            refuse_oversize(self._windows.settings_of(Ledger(features, groups)), width, n_rows)
        self._room.take(width, len(ledger.features), anyway=anyway)
        ledger.features, ledger.groups, ledger.coding = features, groups, coding

    def _oversize(self, ledger: Ledger, n_rows: int) -> dict[int, str]:
        width = len(ledger.features)
        try:
            if starts_factored(self._windows.model, width):
                refuse_oversize(self._windows.settings_of(ledger), width, ledger.fired + n_rows)
        except OdlassoError as error:
            return dict.fromkeys(range(n_rows), str(error))
        return {}

    def _result(
        self, store: Store, ledger: Ledger, window: Sequence[Waiting], values: encoder.Values
    ) -> Result:
        before, notes = ledger.coding, ledger.events
        assert before
        assert notes
        if (coding := levels.grown(before, values, self._max_levels)) is not before:
            try:
                self._recode(ledger, coding)
            except OdlassoError:
                self._recode(ledger, coding := levels.grown(before, values, 0), anyway=True)
        X, y = encoder.matrices(coding, values)
        times = [event.time for event in window if event.time is not None]
        ledger.span = (min(times), max(times)) if times else None
        sides = {role: np.array([event.sides[role] for event in window]) for role in notes.sides}
        rows = packed(X if X.shape[1] else np.zeros((len(y), 1)), with_sides(Batch(X, y), sides))
        result = self._windows.fire(store, ledger, rows)
        told, notes.news = notes.news + levels.news(before, coding), []
        warnings = (*result.warnings, *told, *levels.standing_warnings(coding))
        return replace(result, n_skipped=notes.skipped, warnings=warnings)


def _skipped(ledger: Ledger, origin: Origin | None, reason: str) -> Skipped:
    assert ledger.events
    assert origin
    ledger.events.skipped += 1
    return Skipped(origin, reason)


def _rows_of(columns: Sequence[Column], events: Sequence[Waiting]) -> Rows:
    cells = zip(*(event.cells for event in events), strict=True)
    arrays = {
        column.name: np.array(values, object if column.kind in ("label", "words") else np.float64)
        for column, values in zip(columns, cells, strict=True)
    }
    return Rows(arrays, np.arange(1, len(events) + 1))
