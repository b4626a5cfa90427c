"""The job that reads raw events, and what the library says should come of them."""

import itertools
import json
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec
import numpy as np

from odlasso import OdlassoError, Result
from odlasso._columns.settings import ColumnSettings
from odlasso._output import results
from odlasso._output.dead_letters import DeadLetter
from odlasso._settings import Limits, ModelSettings, WindowSettings
from odlasso._sources.events.bundle import EventBundle, Run
from odlasso._sources.events.reader import EventReader
from odlasso._sources.origin import Origin
from odlasso._sources.records import Records
from odlasso._windows.count_window import Windowing
from odlasso._windows.events import EventWindowing
from odlasso._windows.in_process import MemoryStore
from scripts.soaking.workload import WINDOW, Expected, Input, Message, Workload

# Kafka puts each of these in a partition of its own.
_KEYS = ("store-0", "store-1", "store-3")
_COLUMNS: dict[str, Any] = {"key": "store", "formula": "sales ~ np.log(price) + region"}
# A key gets a new level about every 15 seconds, and so none is pooled in the first four hours.
_EVENTS_PER_LEVEL = 300
_MAX_LEVELS = 1000
_SHARE_BAD = 0.03


def _inputs(rng: np.random.Generator) -> Iterator[list[Input]]:
    stores = [_events(key, rng) for key in _KEYS]
    while True:
        yield [next(store) for store in stores for _ in range(rng.integers(1, WINDOW))]


def _events(key: str, rng: np.random.Generator) -> Iterator[Input]:
    for index in itertools.count():
        newest = 2 + index // _EVENTS_PER_LEVEL
        level = newest if rng.random() < 0.3 else int(rng.integers(newest))
        price = round(rng.uniform(1, 8), 2)
        sales = rng.normal(24 - 6 * math.log(price) + level % 3)
        event = {"store": key, "price": price, "region": f"region-{level}", "sales": sales}
        # The first window decides which fields are numbers.
        if index >= WINDOW and rng.random() < _SHARE_BAD:
            yield Input(key, 0, _spoilt(event, rng))
        else:
            yield Input(key, 1, json.dumps(event).encode())


def _spoilt(event: Message, rng: np.random.Generator) -> bytes:
    ways = (
        json.dumps(event)[:-1],
        json.dumps(event | {"store": None}),
        json.dumps(event | {"region": None}),
        json.dumps(event | {"price": "free"}),
        # Its logarithm fails only when its window is computed, so it waits in the state.
        json.dumps(event | {"price": 0}),
    )
    return ways[rng.integers(len(ways))].encode()


class _NoMemoryBudget:
    def take(
        self, n_features: int, replacing: int | None = None, *, extra: int = 0, anyway: bool = False
    ) -> None:
        """Every key fits."""

    def refuse_growth(self) -> None:
        """And may grow."""


def _expected_of(records: Iterable[Any]) -> Expected:
    """The events one at a time, with state that is never saved or restored."""
    columns, expected = ColumnSettings(**_COLUMNS), Expected([], [])
    windows = Windowing(ModelSettings(), WindowSettings(window=WINDOW))
    windowing = EventWindowing(windows, columns, _MAX_LEVELS, _NoMemoryBudget())
    reader, stores = (
        EventReader(columns, Limits(), None),
        defaultdict[str, MemoryStore](MemoryStore),
    )
    for record in records:
        origin = Origin(record.topic, record.partition, record.offset, record.key, record.value)
        try:
            ((event, _),) = reader.events(record.value)
            key = reader.key(event)
        except OdlassoError as error:
            expected.dead_letters.append(_dead_letter(origin, None, str(error)))
            continue
        bundle = EventBundle.decoded(reader, Records.of([origin], record.timestamp))
        (run,) = bundle.runs(key, np.arange(1))
        assert isinstance(run, Run)
        for output in windowing.add(stores[key], run):
            if isinstance(output, Result):
                expected.results.append(json.loads(results.encode(key, output)))
            else:
                expected.dead_letters.append(_dead_letter(output.origin, key, output.reason))
    return expected


def _dead_letter(origin: Origin, key: str | None, reason: str) -> Message:
    letter = DeadLetter(
        reason=reason,
        key=key,
        topic=origin.topic,
        partition=origin.partition,
        offset=origin.offset,
        size=len(origin.value or b""),
        record_key=origin.record_key,
        value=origin.value,
    )
    message: Message = json.loads(msgspec.json.encode(letter))
    return message


_SETTINGS = {"input_format": "events", "parallelism": 1, "max_levels": _MAX_LEVELS, **_COLUMNS}
# A job's name starts its transactional ids, so neither job's may start with the other's.
EVENTS = Workload("events", _SETTINGS, _KEYS, _inputs, _expected_of)
