"""A key's events for several responses. Each has a model, and windows, of its own."""

from collections.abc import Iterator, Sequence
from typing import Any

from msgspec.structs import astuple

from odlasso._columns.column import Column
from odlasso._columns.responses import OneResponse
from odlasso._encoding.coding import Coding
from odlasso._encoding.formula.left_side import inputs_of
from odlasso._encoding.shared import SharedEncoder
from odlasso._errors import ColumnError, OdlassoError, listing
from odlasso._result import Result
from odlasso._sources.events.cells import EventCells
from odlasso._sources.events.fields import ONLY_FOR, Event, lookup
from odlasso._sources.events.left_out import chooses_fields
from odlasso._sources.origin import Origin
from odlasso._windows import waiting
from odlasso._windows.event_coding import MemoryBudget, Skipped, skipped
from odlasso._windows.events import EventWindowing, MemoryBudgetError, Outputs
from odlasso._windows.rows import EventStore, Windowing, WindowState
from odlasso._windows.waiting import Waiting

# It stands for the origin of a waiting event that is a dead letter already.
_TOLD = Origin("", -1, 0, None, None)

# A result comes with the place of its response.
Outcomes = Iterator[tuple[int, Result] | Skipped]
# By the place of the response.
_Reasons = dict[int, str]
# A model that shares the leader's reading of an event: its place, its state and its own response.
_Follower = tuple[int, WindowState, float]


class ResponseWindowing:
    """The methods take a store for each response. Keeping one's window state must keep them all.

    An event is one dead letter at most, and none for a gap in some of its responses.
    """

    def __init__(
        self,
        windows: Windowing,
        responses: Sequence[OneResponse],
        max_levels: int,
        budget: MemoryBudget,
    ) -> None:
        self._windows, self._responses = windows, responses
        self._names = [of.name for of in responses]
        self._cells, encoder = EventCells(responses[0], windows.model.family), SharedEncoder()
        self._each = [EventWindowing(windows, of, max_levels, budget, encoder) for of in responses]

    def add(
        self, stores: Sequence[EventStore], event: Event, origin: Origin, time: int | None
    ) -> Outcomes:
        if (only := event.fields.pop(ONLY_FOR, None)) is not None and only not in self._names:
            known = listing(self._names, most=20)
            yield Skipped(origin, f"{ONLY_FOR} is {str(only)[:80]!r}, and not one of {known}")
            return
        taken: list[tuple[int, WindowState, Waiting]] = []
        followers: list[_Follower] = []
        leader: tuple[Coding, Waiting] | None = None
        faults: _Reasons = {}
        gaps: _Reasons = {}
        for place in range(len(stores)) if only is None else [self._names.index(only)]:
            windows, store = self._each[place], stores[place]
            state = store.window_state()
            if leader and state and (y := self._following(state, event, leader[0])) is not None:
                followers.append((place, state, y))
                continue
            try:
                state = windows.state_for(store, origin)
            except MemoryBudgetError as error:
                faults[place] = str(error)
                continue
            try:
                self._require_response(place, state, event)
                admitted = windows.admitted(state, event, origin, time)
            except OdlassoError as error:
                reasons = gaps if self._lacks_response(place, state, event, error) else faults
                reasons[place] = skipped(state, origin, error).reason
                store.keep_window_state(state)
                continue
            taken.append((place, state, admitted))
            if not leader and state.coding:
                leader = state.coding, admitted
        if faults or not taken:
            yield self._letter(origin, faults or gaps)
        full = []
        for place, state, admitted in taken:
            admitted.origin = _TOLD if faults else origin
            if self._each[place].hold(stores[place], state, admitted):
                full.append((place, state))
        if leader and followers:
            full += self._hold_followers(stores, leader[1], followers)
        if full:
            fired = [(at, self._each[at].fire(stores[at], state)) for at, state in full]
            yield from self._fired(stores, fired)

    def flush(self, stores: Sequence[EventStore], *, idle: bool = False) -> Outcomes:
        fired = (of.flush(store, idle=idle) for of, store in zip(self._each, stores, strict=True))
        return self._fired(stores, list(enumerate(fired)))

    def _hold_followers(
        self, stores: Sequence[EventStore], held: Waiting, followers: list[_Follower]
    ) -> list[tuple[int, WindowState]]:
        """Returns those whose windows are full. Their states were kept with the leader's."""
        cells, full = held.cells, []
        assert isinstance(cells, list)
        for place, state, y in followers:
            cells[0] = y
            stores[place].add_event(waiting.encode(held))
            state.pending += 1
            if state.pending >= self._windows.next_size(state):
                full.append((place, state))
        return full

    def _following(self, state: WindowState, event: Event, leader: Coding) -> float | None:
        """The response's cell, if no more of the event need be read for this model."""
        coding, notes = state.coding, state.events
        assert notes
        if not (coding and coding.reading == leader.reading and notes.reserved):
            return None
        if notes.validates_eagerly:
            return None
        if chooses_fields(coding):
            notes.news += notes.left_out.notice(event, coding, self._responses[0])
        return self._cells.number(event, coding.columns[0])

    def _require_response(self, place: int, state: WindowState, event: Event) -> None:
        """A gap is ordinary here: it is found cheaply, and fills no first window."""
        for name in self._inputs(place, state, event):
            if event.fields.get(name) is None:
                event.refuse_change()
                if lookup(event.fields, name) is None and not event.annotations:
                    raise ColumnError(f"the field {name!r} is missing", name, is_gap=True)
            if not state.coding:
                self._cells.read(event, [Column(name, "label")])

    def _lacks_response(
        self, place: int, state: WindowState, event: Event, error: OdlassoError
    ) -> bool:
        if not (isinstance(error, ColumnError) and error.is_gap):
            return False
        return error.name in self._inputs(place, state, event)

    def _inputs(self, place: int, state: WindowState, event: Event) -> Sequence[str]:
        if state.coding:
            return state.coding.response_inputs
        return inputs_of(self._responses[place].own, tuple(event.fields))

    def _fired(self, stores: Sequence[EventStore], fired: list[tuple[int, Outputs]]) -> Outcomes:
        fallen: dict[tuple[Any, ...], _Reasons] = {}
        for place, outcomes in fired:
            for outcome in outcomes:
                if isinstance(outcome, Result):
                    yield place, outcome
                elif outcome.origin != _TOLD:
                    fallen.setdefault(astuple(outcome.origin), {})[place] = outcome.reason
        if not fallen:
            return
        for store in stores:
            # The same events may fall out of this response's window later.
            for each in waiting.decode(store.take_events()):
                if each.origin and astuple(each.origin) in fallen:
                    each.origin = _TOLD
                store.add_event(waiting.encode(each))
        for identity, reasons in fallen.items():
            yield self._letter(Origin(*identity), reasons)

    def _letter(self, origin: Origin, reasons: _Reasons) -> Skipped:
        names: dict[str, list[str]] = {}
        for place, reason in reasons.items():
            names.setdefault(reason, []).append(self._names[place])
        told = (
            reason if of == self._names else f"for {listing(of, most=20)}: {reason}"
            for reason, of in names.items()
        )
        return Skipped(origin, "; ".join(told))
