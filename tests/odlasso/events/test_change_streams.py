"""What Kafka Connect, Debezium, Maxwell and Canal send."""

import base64
import json

import numpy as np
import pandas as pd
import pytest

from odlasso import OdlassoError
from tests.events import Run, framed, record
from tests.routes import events_of, file_results, fitted
from tests.support import warned, warning

_rng = np.random.default_rng(0)
TABLE = pd.DataFrame({"price": _rng.integers(-300, 9000, 200) / 100, "b": _rng.normal(size=200)})
TABLE["y"] = _rng.normal(size=200) - TABLE.price / 50
ROWS, EXPECTED = events_of(TABLE), fitted("csv", TABLE)
DECIMAL, VARIABLE = "org.apache.kafka.connect.data.Decimal", "io.debezium.data.VariableScaleDecimal"
DATE = "io.debezium.time.Date"


def unscaled(price):
    return round(100 * price).to_bytes(2, "big", signed=True)


def in_base64(price):
    return base64.b64encode(unscaled(price)).decode()


def with_schema(payload, *fields):
    return {"schema": {"type": "struct", "fields": list(fields)}, "payload": payload}


def by_each_route(events, **options):
    """A dump of the topic gives the topic's model."""
    dump = "\n".join(map(json.dumps, events)).encode()
    return Run(events, **options).flush(), file_results(dump, **options)["default"]


def assert_is_the_tables(result, prefix=""):
    assert (result.features, result.n_total) == ((f"{prefix}price", f"{prefix}b"), len(TABLE))
    np.testing.assert_allclose(result.estimate, EXPECTED.estimate)
    assert "skipped_rows" not in warned(result)


def of_connect(at, row):
    return with_schema(
        row | {"price": in_base64(row["price"]), "day": 20454 + at % 9},
        {"field": "price", "type": "bytes", "name": DECIMAL, "parameters": {"scale": "2"}},
        {"field": "day", "type": "int32", "name": DATE},
    )


def of_any_scale(at, row):
    price = {"scale": 2, "value": in_base64(row["price"])}
    return with_schema(row | {"price": price}, {"field": "price", "name": VARIABLE})


def flattened_without_schema(at, row):
    own = {"__lsn": 1000 + 8 * at, "__source_ts_ms": at, "__op": "c", "__deleted": "false"}
    return of_any_scale(at, row)["payload"] | own


@pytest.mark.parametrize("wrapped", [of_connect, of_any_scale, flattened_without_schema])
def test_decimals_are_numbers_and_dates_and_the_connectors_fields_are_no_features(wrapped):
    for result in by_each_route([wrapped(*each) for each in enumerate(ROWS)], target="y"):
        assert_is_the_tables(result)


def test_a_date_is_a_time():
    result = Run([of_connect(*each) for each in enumerate(ROWS)], target="y", time="day").flush()
    assert (result.first_time[:10], result.last_time[:10]) == ("2026-01-01", "2026-01-09")


def test_debeziums_avro():
    price = record(VARIABLE, scale="int", value="bytes")
    day = {"type": "int", "connect.name": DATE}
    row = record("Value", price=["null", price], b="double", y="double", day=day)
    schema = record(
        "Envelope", before=["null", row], after=["null", "Value"], op="string", ts_ms="long"
    )
    events = []
    for at, each in enumerate(ROWS):
        after = each | {"price": {"scale": 2, "value": unscaled(each["price"])}, "day": 20454 + at}
        events += [framed(schema, {"after": after, "op": op, "ts_ms": at}) for op in "cu"]
    result = Run(events, schemas=[schema], target="after.y", time="after.day").flush()
    assert_is_the_tables(result, "after.")
    assert result.last_time[:10] == "2026-07-19"


def test_a_model_that_has_learnt_a_decimal_as_it_was_sent_goes_on_so():
    rows = [row | {"price": at % 3} for at, row in enumerate(ROWS)]
    events = [of_connect(*each) for each in enumerate(rows)]
    run = Run([event["payload"] for event in events[:50]], formula="y ~ price").send(events[50:])
    assert (run.flush().n_total, len(run.results[-1].features), run.skipped) == (200, 2, {})


def test_base64_without_a_schema_names_the_connectors_setting():
    events = [row | {"price": in_base64(row["price"])} for row in ROWS]
    assert "decimal.handling.mode" in warning(Run(events, target="y").flush(), "base64")
    assert "decimal.handling.mode" in Run(events, target="price").skipped[0]
    with pytest.raises(OdlassoError, match=r"decimal\.handling\.mode"):
        by_each_route(events, formula="y ~ np.log(price)")


ENVELOPES = {
    "after.": lambda row, op: {"before": None, "after": row, "op": op, "ts_ms": 1},
    "data.after.": lambda row, op: {
        "specversion": "1.0",
        "iodebeziumop": op,
        "data": {"after": row},
    },
    "data.": lambda row, op: {
        "database": "shop",
        "type": {"c": "insert", "u": "update", "d": "delete"}[op],
        "xoffset": round(row["b"] * 9),
        "data": row,
    },
    "": lambda row, op: row | {"__op": op},
    "payload.after.": lambda row, op: {"payload": ENVELOPES["after."](row, op)},
    "data.data.": lambda row, op: {"type": "kafka.event", "data": ENVELOPES["data."](row, op)},
}


@pytest.mark.parametrize("prefix", ENVELOPES)
def test_no_update_or_delete_counts_as_a_row(prefix):
    events = [ENVELOPES[prefix](row, op) for row in ROWS for op in "cud"]
    for result in by_each_route(events, target=f"{prefix}y"):
        assert_is_the_tables(result, prefix)
    reasons = Run(events, target=f"{prefix}y").skipped
    assert (len(reasons), "an update" in reasons[1], "a delete" in reasons[2]) == (400, True, True)


def test_each_row_of_canals_list_counts_once():
    as_text = [{name: str(value) for name, value in row.items()} for row in ROWS]
    events = [
        {"data": list(rows), "database": "shop", "es": 1, "isDdl": False, "type": kind}
        for rows in np.split(as_text, np.cumsum([1, 2, 3, 4] * 20)[:-1])
        for kind in ("INSERT", "UPDATE", "DELETE")
    ]
    for result in by_each_route(events, target="data.y"):
        assert_is_the_tables(result, "data.")
    # Settings that name a row by its place go on working.
    assert_is_the_tables(Run(events, target="data.0.y").flush(), "data.0.")


def test_a_field_called_type_or_op_makes_no_envelope():
    events = [
        row | {"type": ("update", "insert")[at % 2], "op": "ud"[at % 3 > 0]}
        for at, row in enumerate(ROWS)
    ]
    for result in by_each_route(events, target="y"):
        assert (result.n_total, len(result.features)) == (200, 4)


@pytest.mark.parametrize(
    ("wrapped", "response"),
    [
        (lambda row, at: {"type": ("CREATE", "UPDATE")[at % 2], "data": row}, "data.y"),
        (lambda row, at: row | {"type": ("insert", "update")[at % 2], "table": "a"}, "y"),
    ],
)
def test_nor_does_a_type_whose_event_has_another_shape(wrapped, response):
    for result in by_each_route([wrapped(row, at) for at, row in enumerate(ROWS)], target=response):
        assert (result.n_total, len(result.features)) == (200, 3)


def test_a_date_that_is_null_at_first_is_no_slope_later():
    events = [of_connect(*each) for each in enumerate(ROWS)]
    for event in events[:70]:
        event["payload"]["day"] = None
    assert_is_the_tables(Run(events, target="y", missing="indicator").flush())
