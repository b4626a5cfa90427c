"""A bundle's messages, decoded at once and parted into runs of one key's events."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from odlasso._arrays import Bools, Ints
from odlasso._encoding.coding import Coding
from odlasso._errors import OdlassoError
from odlasso._sources.events import typed_columns
from odlasso._sources.events.cells import EventCells
from odlasso._sources.events.field_columns import FieldColumns
from odlasso._sources.events.fields import Event, is_flush
from odlasso._sources.events.reader import EventReader
from odlasso._sources.events.table import EventTable
from odlasso._sources.origin import Origin
from odlasso._sources.records import Records

# Keys may each have columns of their own, and each table has all of the bundle's events.
_MOST_TABLES = 8


class Arrival(NamedTuple):
    """One event, read alone. ``time`` is the Kafka record's."""

    event: Event
    origin: Origin
    time: int | None


class Unreadable(NamedTuple):
    """A message that is no event of any key."""

    origin: Origin
    reason: str


class Flush:
    """The key's events that wait are to fire."""


class EventBundle:
    """``keys`` has each message's, or None for one that must be read alone."""

    def __init__(
        self, reader: EventReader, records: Records, fields: FieldColumns, keys: NDArray[Any]
    ) -> None:
        self.reader, self.records, self.fields, self.keys = reader, records, fields, keys
        self._tables: dict[bytes, tuple[EventTable, Bools]] = {}
        self._typed: dict[object, typed_columns.Typed] = {}

    @classmethod
    def decoded(cls, reader: EventReader, records: Records) -> "EventBundle":
        """The messages are all of one topic."""
        fields = reader.columns(records.values, records.topics[0])
        return cls(reader, records, fields, reader.keys(fields))

    def runs(self, key: str, places: Ints) -> Iterator["Run | Unreadable | Flush"]:
        """The messages at these places, which were sent to this key."""
        run, start = _Gathered(self), 0
        for at in (self.keys[places] != key).nonzero()[0].tolist():
            run.add_regular(places[start:at])
            start, place = at + 1, int(places[at])
            outcomes = list(self._read_alone(place, key))
            for outcome in outcomes:
                if isinstance(outcome, Arrival):
                    run.add(place, outcome)
                    continue
                if isinstance(outcome, Flush):
                    yield from run.take()
                yield outcome
            # One message may list a great many rows.
            if outcomes[1:]:
                yield from run.take()
        run.add_regular(places[start:])
        yield from run.take()

    def table(self, coding: Coding, cells: EventCells) -> tuple[EventTable, Bools]:
        """All the events, and those whose rows there cannot be trusted."""
        if (found := self._tables.get(coding.reading)) is None:
            if len(self._tables) == _MOST_TABLES:
                del self._tables[next(iter(self._tables))]
            found = self._tables[coding.reading] = self._read(coding, cells)
        return found

    def _read(self, coding: Coding, cells: EventCells) -> tuple[EventTable, Bools]:
        fields, known = self.fields, self._typed
        own = []
        for column in coding.columns:
            if (name := (column, column.name in coding.optional_columns)) not in known:
                known[name] = typed_columns.of_column(
                    fields, column, cells.reader, optional=name[1]
                )
            own.append(known[name])
        for role, column, allowed in cells.roles:
            if role not in known:
                known[role] = typed_columns.of_role(fields, role, column, allowed, cells.reader)
        roles = {role.setting: known[role] for role, _, _ in cells.roles}
        is_doubtful = np.any([fields.irregular, *(of for _, of in (*own, *roles.values()))], axis=0)
        if allowed := cells.responses_of(coding):
            is_doubtful[allowed.outside(own[0][0])] = True
        time = roles.pop("time")[0] if "time" in roles else self.records.times()
        ids = [typed_columns.of_id(fields, name) for name in coding.ids]
        beside = [*(values for values, _ in roles.values()), *ids]
        return EventTable.of_columns(coding, [of for of, _ in own], time, beside), is_doubtful

    def _read_alone(self, place: int, key: str) -> Iterator[Arrival | Unreadable | Flush]:
        whole, time = self.records.origin(place), self.records.time(place)
        try:
            events = self.reader.events(whole.value, whole.topic)
        except OdlassoError as error:
            yield Unreadable(whole, str(error))
            return
        for event, value in events:
            origin = whole if value is whole.value else msgspec.structs.replace(whole, value=value)
            try:
                if self.reader.key(event) != key:
                    raise OdlassoError("the event's key can be read in more than one way")
            except OdlassoError as error:
                yield Unreadable(origin, str(error))
                continue
            yield Flush() if is_flush(event.fields) else Arrival(event, origin, time)


@dataclass(slots=True)
class Run:
    """Events of one key, in their order. ``alone`` has the irregular ones, by their index here."""

    bundle: EventBundle
    places: Ints
    alone: dict[int, Arrival]

    def __len__(self) -> int:
        return len(self.places)

    def origin(self, index: int) -> Origin:
        known = self.alone.get(index)
        return known.origin if known else self.bundle.records.origin(self.places.item(index))

    def arrival(self, index: int) -> Arrival:
        if known := self.alone.get(index):
            return known
        bundle, origin = self.bundle, self.origin(index)
        ((event, _),) = bundle.reader.events(origin.value, origin.topic)
        return Arrival(event, origin, bundle.records.time(self.places.item(index)))

    def only(self, indices: Ints) -> "Run":
        alone = {
            new: self.alone[old] for new, old in enumerate(indices.tolist()) if old in self.alone
        }
        return Run(self.bundle, self.places[indices], alone)


@dataclass(slots=True)
class _Gathered:
    bundle: EventBundle
    pieces: list[Ints] = field(default_factory=list)
    alone: dict[int, Arrival] = field(default_factory=dict)
    count: int = 0

    def add_regular(self, places: Ints) -> None:
        if len(places):
            self.pieces.append(places)
            self.count += len(places)

    def add(self, place: int, arrival: Arrival) -> None:
        self.alone[self.count] = arrival
        self.add_regular(np.array([place]))

    def take(self) -> Iterator[Run]:
        pieces, alone = self.pieces, self.alone
        self.pieces, self.alone, self.count = [], {}, 0
        if pieces:
            yield Run(self.bundle, np.concatenate(pieces) if pieces[1:] else pieces[0], alone)
