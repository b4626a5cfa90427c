"""The Avro reader and the registry's client, on bad bytes, bad schemas and a bad registry."""

import contextlib
import datetime
import decimal
import json
from dataclasses import replace
from pathlib import Path

import pytest

from odlasso import OdlassoError
from odlasso._columns.settings import ColumnSettings
from odlasso._settings import Limits
from odlasso._sources.events import registry
from odlasso._sources.events.avro import AvroSchema
from odlasso._sources.events.fields import flattened
from odlasso._sources.events.reader import EventReader
from tests.bad_messages import damaged
from tests.events import Run, framed, record, written
from tests.gate import Gate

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


def fields(reader, value, topic="orders"):
    ((event, _),) = reader.events(value, topic)
    return event.fields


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
        # It was soft-deleted.
        "/subjects/a%2Fb/versions/3?deleted=true": {"schema": json.dumps(PLACE)},
    }

    def answer(path):
        return (200, json.dumps(pages[path]).encode()) if path in pages else (404, b"{}")

    with contextlib.closing(Gate(tmp_path, answer)) as gate:
        gate.pages = pages

        def reader(**changed):
            given = {"url": gate.url, "login": gate.login, "authority": gate.authority} | changed
            return EventReader(ColumnSettings(), Limits(), registry.Address(**given))

        yield reader, gate


@pytest.mark.parametrize("framing", [b"\0\0\0\0\1", b"\0\0\0\0\2", b"\1" + b"\0" * 15 + b"\1"])
def test_logical_types_unions_and_references(served, framing):
    assert fields(served[0](), framing + written(ORDER, VALUES)) == {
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
        fields(reader(), b"\0\0\0\0\x09x")
    for broken in (reader(login=("me", "wrong")), reader(authority=None)):
        with pytest.raises(registry.RegistryUnavailableError, match=r"401|CERTIFICATE"):
            fields(broken, b"\0\0\0\0\1x")
    gate.pages.clear()
    with pytest.raises(registry.RegistryUnavailableError, match="404"):
        fields(reader(), b"\0\0\0\0\1x")


def test_an_id_is_looked_up_in_the_context_of_its_topic(served):
    reader, gate = served
    ours, theirs = record("R", x="int", y="int"), record("R", y="int", x="int")
    gate.pages["/schemas/ids/7"] = {"schema": json.dumps(theirs)}
    gate.pages["/schemas/ids/7?subject=orders-value"] = {"schema": json.dumps(ours)}
    both, value = reader(), framed(ours, {"x": 1, "y": 2}, 7)
    assert fields(both, value, "orders") == {"x": 1, "y": 2}
    assert fields(both, value, "other") == {"y": 1, "x": 2}


def test_a_union_of_references_in_a_context(served):
    reader, gate = served
    kinds = {"Click": record("Click", x="int"), "Order": record("Order", x="int", y="double")}
    gate.pages["/schemas/ids/7?subject=orders-value"] = {
        "subject": ":.eu:orders-value",
        "schema": json.dumps([*kinds]),
        "references": [{"name": name, "subject": name, "version": 1} for name in kinds],
    }
    for name, schema in kinds.items():
        path = f"/subjects/%3A.eu%3A{name}/versions/1?deleted=true"
        gate.pages[path] = {"schema": json.dumps(schema)}
    for name, values in (("Click", {"x": 1}), ("Order", {"x": 2, "y": 0.5})):
        assert fields(reader(), framed([*kinds.values()], (name, values), 7)) == values


def test_the_next_address_is_tried_and_a_token_is_a_login(served, tmp_path):
    reader, gate = served
    (tmp_path / "down").mkdir()
    with contextlib.closing(Gate(tmp_path / "down", None)) as down:
        down.down, headers = True, {"Authorization": f"Bearer {gate.token}"}
        trusted = tmp_path / "both.pem"
        trusted.write_text("".join(Path(of.authority).read_text() for of in (down, gate)))
        both = reader(
            url=f"{down.url}, {gate.url}/", login=None, authority=str(trusted), headers=headers
        )
        assert fields(both, framed(ORDER, VALUES, 1))["price"] == 3.25
        assert down.turned_away == 1


def test_a_check_names_what_is_wrong_with_the_address(served):
    _, gate = served
    usable = registry.Address(gate.url, gate.login, gate.authority)
    registry.Registry(usable, Limits()).check()
    for changed, said in (
        ({"login": None}, "refuses this client"),
        ({"authority": None}, "CERTIFICATE"),
        ({"url": f"{gate.url}/apis"}, "is not a schema registry: it answers with status 404"),
    ):
        with pytest.raises(OdlassoError, match=said):
            registry.Registry(replace(usable, **changed), Limits()).check()


@pytest.mark.parametrize(
    ("start", "said"),
    [
        (b"\3\0" + bytes(range(16)), "AWS Glue"),
        (b"\xc3\1" + bytes(range(8)), "single-object"),
        (b"Obj\1", "container file"),
        (b"\0" * 8 + b"\1", "Apicurio"),
        (b"", "needs Confluent's framing"),
    ],
)
def test_a_framing_that_is_not_read_is_named(served, start, said):
    with pytest.raises(OdlassoError, match=said):
        fields(served[0](), start + written(ORDER, VALUES))


@pytest.mark.parametrize(
    ("kind", "as_written", "value"),
    [
        ({"type": "long", "logicalType": "timestamp-millis"}, "long", 2**63 - 1),
        ({"type": "int", "logicalType": "date"}, "int", -(2**31)),
        ({"type": "string", "logicalType": "uuid"}, "string", ""),
        ({"type": "bytes", "logicalType": "decimal"}, "bytes", b"\1"),
        ("string", "bytes", b"\xff"),
        (
            record("Node", next=["null", "Node"]),
            record("Node", next=["null", "Node"]),
            {"next": {}},
        ),
    ],
    ids=["far time", "far date", "empty uuid", "no precision", "not UTF-8", "inside itself"],
)
def test_an_unused_field_never_rejects_an_event(kind, as_written, value):
    schema, plain = (
        record("R", x="int", y="int", odd=of, note="string") for of in (kind, as_written)
    )
    schema["fields"][-1]["default"] = None
    rows = [{"x": at % 7, "y": at % 5, "odd": value, "note": ""} for at in range(60)]
    run = Run([framed(plain, row) for row in rows], schemas=[schema], formula="y ~ x")
    assert (run.flush().n_total, run.skipped) == (60, {})


def test_a_schema_inside_itself_is_read_only_so_deep():
    schema = AvroSchema([record("Node", next=["null", "Node"])], Limits())
    assert schema.read(b"\2\2\0") == {"next": {"next": {"next": None}}}
    with pytest.raises(OdlassoError, match="does not fit"):
        schema.read(b"\2" * 10**6 + b"\0")


def test_damaged_bytes_are_read_or_refused_and_nothing_else():
    schema, refused = AvroSchema([ORDER], Limits()), 0
    for value in damaged(written(ORDER, VALUES), 20_000):
        try:
            flattened(schema.read(value), Limits())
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
        (record("R", a={"type": "array", "items": "null"}), "next to no bytes"),
        (record("R", a={"type": "array", "items": record("Empty")}), "next to no bytes"),
        (record("R", a={"type": "array", "items": ["null", doubling(12)]}), "next to no bytes"),
        (doubling(30), "max_features"),
        (json.loads('{"type": "array", "items": ' * 40 + '"int"' + "}" * 40), "max_nesting"),
        (record("R", a="Unknown"), "cannot be read"),
    ],
    ids=range(6),
)
def test_a_schema_that_few_bytes_could_blow_up_is_refused(schema, said):
    with pytest.raises(OdlassoError, match=said):
        AvroSchema([schema], Limits())
