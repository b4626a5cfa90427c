"""The Avro reader and the registry's client, on bad bytes, bad schemas and a bad registry."""

import contextlib
import datetime
import decimal
import io
import json

import fastavro
import pytest

from odlasso import OdlassoError
from odlasso._columns.settings import ColumnSettings
from odlasso._settings import Limits
from odlasso._sources.events import registry
from odlasso._sources.events.avro import AvroSchema
from odlasso._sources.events.reader import EventReader
from tests.bad_messages import damaged
from tests.gate import Gate


def record(name, **fields):
    return {
        "type": "record",
        "name": name,
        "fields": [{"name": n, "type": t} for n, t in fields.items()],
    }


PLACE = record("Place", region={"type": "enum", "name": "Region", "symbols": ["north", "south"]})
ORDER = record(
    "Order",
    price={"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 2},
    ts={"type": "long", "logicalType": "timestamp-micros"},
    day={"type": "int", "logicalType": "date"},
    sales=["null", "double"],
    note=["null", "string"],
    tags={"type": "array", "items": ["null", "long"]},
    more={"type": "map", "values": "boolean"},
    place=["null", PLACE],
)
VALUES = {
    "price": decimal.Decimal("3.25"),
    "ts": datetime.datetime(2026, 1, 1, 10, tzinfo=datetime.timezone.utc),
    "day": datetime.date(2026, 1, 1),
    "sales": 17.0,
    "note": None,
    "tags": [4],
    "more": {"promo": True},
    "place": {"region": "south"},
}


def written(schema, values):
    fastavro.schemaless_writer(stream := io.BytesIO(), schema, values)
    return stream.getvalue()


@pytest.fixture
def served(monkeypatch, tmp_path):
    """A reader, and the made-up registry behind it."""
    monkeypatch.setattr(registry, "_PATIENCE_SECONDS", 0)
    referring = ORDER | {
        "fields": [*ORDER["fields"][:-1], {"name": "place", "type": ["null", "Place"]}]
    }
    pages = {
        "/schemas/types": ["AVRO"],
        "/schemas/ids/1": {"schema": json.dumps(ORDER)},
        "/schemas/guids/00000000-0000-0000-0000-000000000001": {"schema": json.dumps(ORDER)},
        "/schemas/ids/2": {
            "schema": json.dumps(referring),
            "references": [{"name": "Place", "subject": "a/b", "version": 3}],
        },
        "/subjects/a%2Fb/versions/3": {"schema": json.dumps(PLACE)},
    }

    def answer(path):
        return (200, json.dumps(pages[path]).encode()) if path in pages else (404, b"{}")

    with contextlib.closing(Gate(tmp_path, answer)) as gate:
        gate.pages = pages

        def reader(**changed):
            given = {"login": gate.login, "authority": gate.authority} | changed
            return EventReader(ColumnSettings(), Limits(), registry.Address(gate.url, **given))

        yield reader, gate


@pytest.mark.parametrize("framing", [b"\0\0\0\0\1", b"\0\0\0\0\2", b"\1" + b"\0" * 15 + b"\1"])
def test_logical_types_unions_and_references(served, framing):
    assert served[0]().fields(framing + written(ORDER, VALUES)) == {
        "price": 3.25,
        "ts": "2026-01-01T10:00:00+00:00",
        "day": "2026-01-01",
        "sales": 17.0,
        "note": None,
        "tags.0": 4,
        "more.promo": True,
        "place.region": "south",
    }


def test_only_a_working_registry_can_call_an_id_unknown(served):
    reader, gate = served
    with pytest.raises(OdlassoError, match="no schema with the id 9"):
        reader().fields(b"\0\0\0\0\x09x")
    for broken in (reader(login=("me", "wrong")), reader(authority=None)):
        with pytest.raises(registry.RegistryUnavailableError, match=r"401|CERTIFICATE"):
            broken.fields(b"\0\0\0\0\1x")
    gate.pages.clear()
    with pytest.raises(registry.RegistryUnavailableError, match="404"):
        reader().fields(b"\0\0\0\0\1x")


def test_damaged_bytes_are_read_or_refused_and_nothing_else():
    schema, refused = AvroSchema([ORDER], Limits()), 0
    for value in damaged(written(ORDER, VALUES), 20_000):
        try:
            json.dumps(schema.read(value))
        except OdlassoError:
            refused += 1
    assert 2000 < refused < 20_000


def test_a_length_that_lies_reserves_nothing():
    huge = written("long", 2**60)
    for kind in ("string", {"type": "array", "items": "long"}, {"type": "map", "values": "null"}):
        with pytest.raises(OdlassoError, match="does not fit"):
            AvroSchema([record("R", a=kind)], Limits()).read(huge + b"\2a")


def doubling(levels):
    schema = record("R0", a="null")
    for level in range(1, levels):
        schema = record(f"R{level}", a=schema, b=f"R{level - 1}")
    return schema


@pytest.mark.parametrize(
    ("schema", "said"),
    [
        (record("Node", next=["null", "Node"]), "inside itself"),
        (record("R", a={"type": "array", "items": "null"}), "next to no bytes"),
        (record("R", a={"type": "array", "items": record("Empty")}), "next to no bytes"),
        (record("R", a={"type": "array", "items": ["null", doubling(12)]}), "next to no bytes"),
        (doubling(30), "max_features"),
        (json.loads('{"type": "array", "items": ' * 40 + '"int"' + "}" * 40), "max_nesting"),
        (record("R", a="Unknown"), "cannot be read"),
    ],
    ids=range(7),
)
def test_a_schema_that_few_bytes_could_blow_up_is_refused(schema, said):
    with pytest.raises(OdlassoError, match=said):
        AvroSchema([schema], Limits())
