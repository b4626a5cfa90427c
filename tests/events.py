"""The job's work on events, in this process."""

import io
import json
from collections import defaultdict
from types import SimpleNamespace
from unittest.mock import MagicMock

import fastavro
import msgspec

from odlasso import OnlineDebiasedLasso, Result
from odlasso._columns.settings import ColumnSettings
from odlasso._settings import Limits, ModelSettings, WindowSettings
from odlasso._sources.events.avro import AvroSchema
from odlasso._sources.events.bundle import EventBundle, Unreadable
from odlasso._sources.events.parts import bundles_of, parts_of
from odlasso._sources.events.reader import EventReader
from odlasso._sources.origin import Origin
from odlasso._sources.records import Records
from odlasso._windows.count_window import Windowing
from odlasso._windows.events import EventWindowing
from odlasso._windows.in_process import MemoryStore
from odlasso._windows.state import WindowState


def record(name, /, **fields):
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


def written(schema, values):
    fastavro.schemaless_writer(stream := io.BytesIO(), schema, values)
    return stream.getvalue()


def framed(schema, values, schema_id=0):
    return b"\0" + schema_id.to_bytes(4, "big") + written(schema, values)


def outcomes_of(origins, reader, windowing, stores):
    """Of one bundle, whose keys a shard has found."""
    if not origins:
        return
    parts = parts_of(EventBundle.decoded(reader, Records.of(origins)))
    for bundle, by_key in bundles_of(reader, list(parts)):
        for key, places in by_key.items():
            for item in bundle.runs(key, places):
                is_bad = isinstance(item, Unreadable)
                yield from [item] if is_bad else windowing.add(stores[key], item)


class SavingStore(MemoryStore):
    """All passes through its saved form, as across a restart."""

    def keep_window_state(self, window_state):
        super().keep_window_state(WindowState.from_json(msgspec.json.encode(window_state)))

    def keep_model(self, model):
        super().keep_model(OnlineDebiasedLasso.from_bytes(model.to_bytes()))


class Run:
    """``skipped`` has the reason for each bad event, by its place in the stream."""

    def __init__(
        self, events=(), window=50, model=None, max_levels=200, budget=None, schemas=(), **columns
    ):
        """The first of the Avro ``schemas`` has the id 0."""
        self.columns = ColumnSettings(**columns)
        self.windows = Windowing(ModelSettings(**model or {}), WindowSettings(window=window))
        self._events = EventWindowing(self.windows, self.columns, max_levels, budget or MagicMock())
        self._reader = EventReader(self.columns, Limits(), None)
        if schemas:
            known = [AvroSchema([schema], Limits()) for schema in schemas]
            self._reader._registry = SimpleNamespace(schema=lambda path, _: known[int(path[4:])])
        self.stores, self.results, self.skipped = defaultdict(SavingStore), [], {}
        self._count = 0
        self.send(events)

    def send(self, events):
        origins = []
        for event in events:
            value = event if isinstance(event, bytes | None) else json.dumps(event).encode()
            origins.append(Origin("in", 0, self._count + len(origins), None, value))
        self._count += len(origins)
        self._take(outcomes_of(origins, self._reader, self._events, self.stores))
        return self

    def flush(self, idle=False):
        """Returns the last result."""
        for store in self.stores.values():
            self._take(self._events.flush(store, idle=idle))
        return self.results[-1] if self.results else None

    def _take(self, outcomes):
        for outcome in outcomes:
            if isinstance(outcome, Result):
                self.results.append(outcome)
            else:
                assert outcome.origin.offset not in self.skipped
                self.skipped[outcome.origin.offset] = outcome.reason
