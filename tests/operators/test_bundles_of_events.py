"""However events fall into bundles, they give what they give one at a time."""

import contextlib
import functools
import json
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

from odlasso import OdlassoError
from odlasso._columns.settings import ColumnSettings
from odlasso._settings import Limits
from odlasso._sources.events import reader as reading
from odlasso._sources.events.avro import AvroSchema
from odlasso._sources.events.reader import EventReader
from operators._events import Events, EventWindow
from operators._records import END_OF_INPUT
from operators._responses import ResponsesWindow
from operators._shards import EventShard
from tests.odd_events import JOBS, SCHEMAS, avro_events, json_events
from tests.operators.driver import Keyed, bundles, windows_of

COUNT, WINDOW = 700, 40
KNOWN = {f"ids/{at}": AvroSchema([schema], Limits()) for at, schema in enumerate(SCHEMAS)}


def schema_at(path, topic):
    if path not in KNOWN:
        raise OdlassoError("no such schema")
    return KNOWN[path]


def with_registry(stage, is_avro):
    stage._reader._registry = SimpleNamespace(schema=schema_at) if is_avro else None
    return stage


def routed(values, reader):
    """As the Java route would."""
    for offset, value in enumerate(values):
        key = "" if reader._key else "default"
        with contextlib.suppress(OdlassoError):
            key = reader.key(reader.events(value)[0][0])
        yield [key, 1000 * offset, ["in", 0, offset, None, value]]


def outputs(name, values, sizes, is_avro, *, is_roundabout=False):
    """Each key's results, the dead letters, and how often a message was read alone.

    The roundabout way leads through a shard, and the job restarts after every bundle.
    """
    columns, model = JOBS[name]
    events, state = Events(ColumnSettings(**columns), max_levels=5), None
    kind = functools.partial(ResponsesWindow if events.responses else EventWindow, events=events)
    (shard := EventShard(events, Limits())).open(None)
    records = list(routed(values, with_registry(shard, is_avro)._reader))
    ends = [[key, None, ["", END_OF_INPUT, 0, None, None]] for key in {of[0] for of in records}]
    jobs, alone, sizes = [], Mock(wraps=EventReader.events), iter(sizes)
    while records:
        if is_roundabout or not jobs:
            jobs.append(Keyed(windows_of(WINDOW, **model), kind, state))
            reader = with_registry(jobs[-1].operator, is_avro)._reader
            reader.events = functools.partial(alone, reader)
        batch, records = records[: (size := next(sizes))], records[size:]
        if is_roundabout:
            batch = [[key, None, [*part]] for of in bundles(shard, batch) for key, part in of]
        jobs[-1].send(batch if records else batch + ends)
        state = is_roundabout and jobs[-1].save().state
    keys = {key for job in jobs for key in job.results}
    results = {key: [of for job in jobs for of in job.results[key]] for key in keys}
    letters = [letter for job in jobs for letter in job.dead_letters]
    return results, sorted(letters, key=lambda of: (of["offset"], of["reason"])), alone.call_count


@pytest.mark.parametrize(
    ("name", "is_avro"),
    [
        *((name, False) for name in JOBS),
        *((name, True) for name in ("formula", "gaps", "clusters", "responses")),
    ],
)
def test_any_bundles_give_what_single_events_give(name, is_avro):
    rng = np.random.default_rng(seed := list(JOBS).index(name))
    values = (avro_events if is_avro else json_events)(seed, COUNT, 0.12)
    results, letters, n_alone = outputs(name, values, [1] * COUNT, is_avro)
    assert min(len(letters), sum(map(len, results.values()))) > 10
    assert n_alone == COUNT
    for is_roundabout in (False, True):
        sizes = rng.choice([3, 20, 150, 300], COUNT)
        *found, n_alone = outputs(name, values, sizes, is_avro, is_roundabout=is_roundabout)
        assert found == [results, letters]
        assert n_alone < 0.7 * COUNT


@pytest.mark.parametrize(
    ("envelope", "has_columns"),
    [
        (lambda row: {"after": row, "op": "c"}, True),
        (lambda row: {"schema": {"type": "struct", "fields": []}, "payload": row}, False),
        (lambda row: {"data": [row], "type": "INSERT"}, False),
        (lambda row: row | {"z": float("nan")}, False),
    ],
    ids=["debezium", "wrapper", "canal", "nan"],
)
def test_no_columns_are_made_for_events_that_are_all_read_alone(envelope, has_columns, monkeypatch):
    monkeypatch.setattr(reading, "json_columns", decode := Mock(wraps=reading.json_columns))
    values = [json.dumps(envelope({"x": at, "y": 1.5})).encode() for at in range(COUNT)]
    fields = EventReader(ColumnSettings(), Limits(), None).columns(values)
    assert fields.irregular.tolist() == [not has_columns] * COUNT
    assert (sum(len(call.args[0]) for call in decode.call_args_list) >= COUNT) == has_columns
