"""No text stalls a reader: ten times the length takes at most 15 times as long."""

import contextlib
import csv
import io
import json
import tempfile
from collections import defaultdict
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from odlasso import OdlassoError, OnlineDebiasedLasso, Result
from odlasso._columns.settings import ColumnSettings
from odlasso._output.dead_letters import DeadLetter, encode_within
from odlasso._settings import Limits, ModelSettings, WindowSettings
from odlasso._sources.events.avro import AvroSchema
from odlasso._sources.events.reader import FEWEST_FOR_COLUMNS, EventReader
from odlasso._sources.files.table import open_table
from odlasso._sources.messages import messages
from odlasso._sources.origin import Origin
from odlasso._windows.count_window import Windowing
from odlasso._windows.events import EventWindowing
from odlasso._windows.in_process import MemoryStore
from tests.events import framed, outcomes_of, record
from tests.long_runs import BOUND, KINDS, long_text, slowdown

# Ten times this is still a cell that the csv module reads.
LENGTH = 4000
WINDOW = 4
DECIMAL = "org.apache.kafka.connect.data.Decimal"


def rows(count=WINDOW):
    return [{"y": at * at % 7 + 0.5, "x": at % 5 / 4, "c": "uv"[at % 2]} for at in range(count)]


def as_json(value):
    return json.dumps(value, ensure_ascii=False).encode()


def stream(events, schema=None, model=None, **columns):
    """Returns the job's work on these events. Here and below, the input is made beforehand."""
    values = [framed(schema, of) if schema else of for of in events]
    values = [of if isinstance(of, bytes) else as_json(of) for of in values]
    settings = ColumnSettings(**columns if "formula" in columns else {"target": "y"} | columns)
    windows = Windowing(ModelSettings(**model or {}), WindowSettings(window=WINDOW))
    budget = SimpleNamespace(take=lambda *_, **__: None)

    def work():
        reader, stores = EventReader(settings, Limits(), None), defaultdict(MemoryStore)
        if schema:
            known = AvroSchema([schema], Limits())
            reader._registry = SimpleNamespace(schema=lambda *_: known)
        windowing = EventWindowing(windows, settings, 200, budget)
        origins = [Origin("in", 0, 0, None, value) for value in values]
        for of in outcomes_of(origins, reader, windowing, stores):
            if not isinstance(of, Result):
                place = {"topic": "in", "partition": 0, "offset": 0, "size": 0, "record_key": None}
                letter = DeadLetter(reason=of.reason, key=None, value=of.origin.value, **place)
                encode_within(letter, 10_000)

    return work


def first(fields, usual=None, **options):
    """One event of the first window has these fields."""
    events = [row | (usual or {}) for row in rows()]
    return stream([events[0] | fields, *events[1:]], **options)


def later(fields, usual=None, **options):
    events = [row | (usual or {}) for row in rows()]
    return stream([*events, events[0] | fields], **options)


def avro(fields):
    kinds = {"y": "double", "x": "double", "c": "string", "m": {"type": "map", "values": "string"}}
    return first(fields, {"m": {}}, schema=record("Row", **kinds))


def named(name, table=None):
    """The category has this name."""
    return [{"y": of["y"], "x": of["x"], name: of["c"]} for of in table or rows()]


def valued(text):
    return [rows()[0] | {"c": text}, *rows(8)[1:]]


def message(value):
    value = value if isinstance(value, bytes) else as_json(value)

    def work():
        messages.parse(value, Limits(), {"cluster_by": "id"})
        messages.model_key(value, None, Limits())

    return work


def arrow(name, cell, metadata):
    x = pa.FixedSizeListArray.from_arrays(np.ones(1), 1)
    batch = pa.record_batch({"y": [1.0], "x": x, "id": [cell], name: [1]}, metadata=metadata)
    with pa.ipc.new_stream(sink := io.BytesIO(), batch.schema) as writer:
        writer.write_batch(batch)
    return message(sink.getvalue())


def file(content, **columns):
    def work():
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "data")).write_bytes(content)
            settings = ColumnSettings(**columns or {"target": "y"})
            with open_table(str(path), settings, note=ignore, progress=ignore) as table:
                list(table.batches())

    return work


def ignore(*_):
    pass


def as_csv(table):
    writer = csv.DictWriter(text := io.StringIO(), table[0])
    writer.writeheader()
    writer.writerows(table)
    return text.getvalue().encode()


def as_lines(table):
    return b"\n".join(map(as_json, table))


def frames(*tables, **options):
    tables = [pd.DataFrame(table) for table in tables]
    parts = [(table.drop(columns="y"), table["y"]) for table in tables]

    def work():
        model = OnlineDebiasedLasso(**options)
        for X, y in parts:
            model.partial_fit(X, y)

    return work


def everywhere(text):
    return {"x": text, "c": text, "unused": text}


MANY, BLANKS = FEWEST_FOR_COLUMNS, str.maketrans("01", " \u00a0")
PLACES = {
    "event: key": lambda text: stream([{"k": text}], key="k"),
    "event: name beside the key": lambda text: stream([{text: 1, "K": "a"}], key="k"),
    "event: bare": lambda text: stream([text.encode(), b'{"y": NaN, "a": "' + text.encode()]),
    "event: parent": lambda text: stream([{text: {"a": 1}}]),
    "event: time": lambda text: stream([{"y": 1, "t": text}], time="t"),
    "event: cluster": lambda text: stream([{"y": 1, "id": text}], cluster_by="id"),
    "event: first values": lambda text: first(everywhere(text)),
    "event: first response": lambda text: first({"y": text}, {"y": "yes"}),
    "event: first name": lambda text: first({text: None, f"{text}.a": 1}),
    "event: later values": lambda text: later(everywhere(text)),
    "event: later name": lambda text: later({text: 1}),
    "event: feature's name": lambda text: stream([*named(text), *rows(1)]),
    "event: name beside a term": lambda text: stream(
        [row | {"x": row["c"], text: row["x"]} for row in rows()], model={"targets": ("x",)}
    ),
    "columns: values, time and name": lambda text: stream(
        [
            *(row | {"t": 1767225600} for row in rows(MANY)),
            rows()[0] | everywhere(text) | {text: 1, "t": text},
        ],
        time="t",
    ),
    "avro: value and name": lambda text: avro({"c": text, "m": {text: "a"}}),
    "message: bare": lambda text: message(b'{"x": [1], "y": 1, "z": ' + text.encode() + b"}"),
    "message: names and others": lambda text: message(
        {"x": {text: 1}, "y": 1, "id": text, text: [text], "key": text}
    ),
    "message: response": lambda text: message({"X": [[1]], "y": [text], "features": [text]}),
    "message: arrow": lambda text: arrow(text, text, {"key": text, "features": as_json([text])}),
    "csv: bare": lambda text: file(b"y,x\n1,2\n3," + text.encode()),
    "csv: value": lambda text: file(as_csv(valued(text))),
    "csv: name": lambda text: file(as_csv(named(text))),
    "lines: bare": lambda text: file(b'{"y": 1}\n{"y": ' + text.encode()),
    "lines: value and name": lambda text: file(as_lines(named(text, valued(text)))),
    "parquet: value and name": lambda text: file(
        pd.DataFrame(named(text, valued(text))).to_parquet()
    ),
    "frame: value": lambda text: frames(valued(text)),
    "frame: name": lambda text: frames(named(text), named(text[::-1] + "s")),
    "formula: value and name": lambda text: file(
        as_lines(named(text, valued(text))), formula="y ~ . + C(x) - x"
    ),
}


def many(count, cell, start="f"):
    return {f"{start}{at}": cell for at in range(count)}


def connect(schema, value):
    fields = [{"field": "a", "items": schema}]
    return stream([{"schema": {"fields": fields}, "payload": {"a": value}}])


def nested(depth, opening, closing):
    return (opening * depth + "1" + closing * depth).encode()


# Each grows both a text, or a list of names, and the number of times that it is met.
SHAPES = {
    "nested event": lambda n: stream([nested(n, '{"a":', "}"), nested(n, "[", "]")]),
    "nested message": lambda n: message(b'{"x": [1], "y": 1, "z": %s}' % nested(n, "[", "]")),
    "nested line": lambda n: file(b'{"y": 1}\n' + nested(4 * n, '{"a":', "}")),
    "long parent of many": lambda n: stream([{"p" * 4 * n: many(n, 1)}]),
    "other names in each event": lambda n: stream([{f"a{at}": {"b": 1}} for at in range(n)]),
    "one wide event among many": lambda n: stream([many(n, [1]), *[{"b": 1}] * n]),
    "spellings of one name": lambda n: stream(
        [{f"{at:b}".translate(BLANKS) + "a": 1} for at in range(n)]
    ),
    "decimals": lambda n: stream([{"__op": "c"} | many(n, {"scale": 1, "value": "AQ=="})]),
    "wide schema of a list": lambda n: connect(
        {"fields": [{"field": name, "name": DECIMAL} for name in many(n, 0)]}, [{}] * n
    ),
    "wide field of a list": lambda n: connect({"fields": [many(n, 0)]}, [{}] * n),
    "field named many times": lambda n: connect(
        {"fields": [{"field": "b", "name": DECIMAL}] * n}, [{"b": None}] * n
    ),
    "long scale of a list": lambda n: connect(
        {"name": DECIMAL, "parameters": {"scale": " " * 50 * n + "2"}}, ["AQ=="] * n
    ),
    "one cluster of many rows": lambda n: message(
        {"X": [[1]] * n, "y": [1] * n, "id": "ab" * 9 * n}
    ),
    "null fields": lambda n: stream(
        [rows()[0] | many(n, None), *rows(2 * WINDOW)[1:]], missing="indicator"
    ),
    "first values of null fields": lambda n: stream(
        [rows()[0] | many(n // 3, None), *rows(2 * WINDOW - 1)[1:], rows()[0] | many(n // 3, 1)],
        missing="indicator",
        # A model's own cost grows as the square of its width, so there is no room for this one.
        model={"max_model_mb": 0.1},
    ),
    "first dates of null fields": lambda n: stream(
        [
            rows()[0] | many(n // 3, None),
            *rows(2 * WINDOW - 1)[1:],
            rows()[0] | many(n // 3, "2026-01-01"),
        ],
        missing="indicator",
    ),
    "other null fields": lambda n: stream(
        [row | many(n // 2, None, f"f{at % 2}_") for at, row in enumerate(rows())],
        missing="indicator",
    ),
    "long name beside gaps": lambda n: stream(
        [rows()[0] | many(n // 3, None), *rows()[1:], rows()[0] | {"é" * 10 * n: None}],
        missing="indicator",
    ),
    "repeated column names": lambda n: file(b"y" + b",a" * n + b"\n1" + b"," * n, formula="y ~ a"),
    "numbered rows": lambda n: file(b"y,x\n1,1,2\n" + b"2" * 20 * n + b",3,5\n"),
    "factors in a name": lambda n: frames(
        [row | {"C(c, " + "):x[" * n: row["x"] ** 2, "c:x[1]": row["y"] ** 2} for row in rows()],
        infer=["c:x"],
    ),
}


def run(work):
    with contextlib.suppress(OdlassoError):
        work()


@pytest.mark.parametrize("place", PLACES)
def test_long_texts(place):
    for kind in KINDS:
        short, long = (PLACES[place](long_text(kind, n)) for n in (LENGTH, 10 * LENGTH))
        assert slowdown(run, short, long) <= BOUND, kind


@pytest.mark.parametrize("shape", SHAPES)
def test_long_structures(shape):
    assert slowdown(run, SHAPES[shape](300), SHAPES[shape](3000)) <= BOUND


def test_the_measure_tells_linear_from_quadratic():
    spent = [0.0]

    def taking(seconds):
        spent[0] += seconds

    assert slowdown(taking, 1e-4, 1e-3, lambda: spent[0]) == pytest.approx(10)
    assert slowdown(taking, 1e-4, 1e-2, lambda: spent[0]) == pytest.approx(100)
