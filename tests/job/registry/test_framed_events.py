"""Events that Confluent's own serializers wrote, through a real registry and the job."""

import datetime
import decimal
import json

import numpy as np
import pytest
from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from odlasso._simulation import orders
from tests import public_data
from tests.events import Run
from tests.job.running import refused
from tests.support import wait_for

pytestmark = pytest.mark.flink


def record(**fields):
    listed = [{"name": name, "type": kind} for name, kind in fields.items()]
    return json.dumps({"type": "record", "name": "Event", "fields": listed})


@pytest.fixture(scope="module")
def stack(gate, new_topics, running_job):
    topics = new_topics()
    kafka = {
        "basic.auth.user.info": ":".join(gate.login),
        "schema.registry.ssl.truststore.location": gate.authority,
    }
    settings = {"input_format": "events", "target": "y", "key": "store", "drop": ["duration"]}
    with running_job(
        topics, schema_registry=gate.url, kafka=kafka, parallelism=2, **settings
    ) as job:
        yield topics, job
    written = [
        path.read_bytes() for path in job.log.parent.glob("odlasso-state/**/*") if path.is_file()
    ]
    assert not any(gate.login[1].encode() in content for content in written)


@pytest.fixture(scope="module")
def writer(registry):
    client = SchemaRegistryClient({"url": registry})

    def make(subject, schema, kind=AvroSerializer):
        serialize = kind(schema_registry_client=client, schema_str=schema)
        context = SerializationContext(subject, MessageField.VALUE)
        return lambda event: (event["store"].encode(), serialize(event, context))

    make.client = client
    return make


def flush(key):
    return key.encode(), json.dumps({"odlasso_flush": key}).encode()


def test_the_bank_file_as_avro_ends_at_least_squares(stack, writer, shared_data):
    topics, table = stack[0], public_data.bank(shared_data)
    # Avro's names have no dots.
    table.columns = table.columns.str.replace(".", "_")
    kinds = {
        name: {"O": "string", "i": "long", "f": "double"}[table[name].dtype.kind] for name in table
    }
    write = writer("bank", record(store="string", **kinds))
    topics.send([*map(write, table.assign(store="bank").to_dict("records")), flush("bank")])
    topics.await_rows({"bank": len(table)})
    public_data.assert_is_the_banks_fit(topics.results["bank"][-1], table)


def test_schemas_evolve_and_an_outage_of_the_registry_only_delays(stack, writer, gate):
    topics, job = stack
    plain = [
        {"store": "shop", "price": e["price"], "region": e["region"], "y": e["sales"]}
        for e in orders(400, seed=1)
    ]
    money = {"type": "bytes", "logicalType": "decimal", "precision": 4, "scale": 1}
    first = writer("shop", record(store="string", price="double", region="string", y="int"))
    second = writer(
        "shop-2",
        record(
            y=["null", "double"],
            at={"type": "long", "logicalType": "timestamp-millis"},
            region={"type": "enum", "name": "Region", "symbols": ["west", "south", "north"]},
            price=money,
            store="string",
        ),
    )
    as_json = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "E", "type": "object"}
    third = writer("shop-json", json.dumps(as_json), JSONSerializer)
    now = datetime.datetime.now(datetime.timezone.utc)
    evolved = [e | {"price": decimal.Decimal(str(e["price"])), "at": now} for e in plain[100:300]]

    topics.send(map(first, plain[:100]))
    topics.await_rows({"shop": 100})
    gate.down = True
    topics.send(map(second, [evolved[0] | {"y": None}, *evolved]))
    wait_for(lambda: gate.turned_away > 2, "the job to ask again")
    gate.down = False
    topics.send(map(third, plain[300:399]))
    # Newer serializers can put the schema's id in a header.
    key, value = first(plain[399])
    topics.send([(key, value[5:])], headers=[("__value_schema_id", value[:5])])
    topics.await_rows({"shop": 400})

    last, expected = topics.results["shop"][-1], Run(plain, 100, target="y", key="store").flush()
    assert (last["features"], last["n_skipped"]) == (list(expected.features), 1)
    np.testing.assert_allclose(last["estimate"], expected.estimate, rtol=1e-9)
    topics.await_dead_letters(1)
    assert "the field 'y' is null" in topics.dead_letters.pop()["reason"]
    assert topics.dead_letters == []
    assert "Restarting" not in job.log.read_text()


def test_an_unknown_id_and_protobuf_are_dead_letters(stack, writer):
    topics = stack[0]
    proto = Schema('syntax = "proto3"; message Event { double y = 1; }', "PROTOBUF")
    number = writer.client.register_schema("proto-value", proto)
    framings = [b"\0" + schema_id.to_bytes(4, "big") for schema_id in (99_999, number)]
    topics.send([(b"k", framing + b"\0\x09") for framing in framings])
    topics.await_dead_letters(2)
    unknown, protobuf = (topics.dead_letters.pop(0)["reason"] for _ in range(2))
    assert "no schema with the id 99999" in unknown
    assert "Protobuf, which is not read" in protobuf


def test_a_wrong_login_stops_the_job_before_it_starts(gate, new_topics, tmp_path):
    kafka = {"bearer.auth.token": "old", "schema.registry.ssl.truststore.location": gate.authority}
    settings = {"input_format": "events", "target": "y", "schema_registry": gate.url}
    assert "refuses this client" in refused(new_topics(), tmp_path, kafka=kafka, **settings)
