"""Seeded streams of events, in which anything may be wrong or merely unusual."""

import json

import numpy as np

from tests.events import framed, record

FORMULA = "y ~ np.log(price) * promo + region"
# The settings of the columns, and of the model.
JOBS = {
    "chosen fields": ({"target": "y", "key": "store", "time": "ts"}, {}),
    "one key": ({"target": "y"}, {"cov_type": "hc"}),
    "formula": ({"formula": FORMULA, "key": "store", "time": "ts"}, {}),
    "learnt terms": (
        {"formula": "y ~ center(price) * C(size) + cart.0 + user.age", "key": "STORE"},
        {},
    ),
    "fixed levels": ({"formula": "y ~ C(region, contr.sum) + I(1 / price)", "key": "size"}, {}),
    "dot": ({"formula": "y ~ . + I(price**2)", "key": "store", "na_values": ("-999",)}, {}),
    "gaps": ({"target": "y", "key": "store", "missing": "indicator"}, {}),
    "gaps in terms": ({"formula": f"{FORMULA} + late + user.age", "missing": "indicator"}, {}),
    "logistic": ({"target": "sold", "drop": ("y",), "weight": "weight"}, {"family": "binomial"}),
    "counts": ({"formula": "size ~ region", "exposure": "price"}, {"family": "poisson"}),
    "clusters": ({"formula": FORMULA, "cluster_by": "user.id"}, {"cov_type": "clustered"}),
    "targets": ({"formula": FORMULA, "key": "store"}, {"targets": ("promo",)}),
    "experiment": ({"formula": "y ~ arm * price", "treatment": "arm", "key": "store"}, {}),
    "responses": ({"formula": "y + size ~ np.log(price) + region", "key": "store"}, {}),
}
_ODD_CELLS = [
    *(None, "", "NA", "null", "none", " north\u200b", "x" * 300, "3.5", "1,234", "true", "é"),
    *(True, False, 0, 1, 1.0, -0.0, -1, -999, 2.5, 1e15, 1e71, 2**53 + 1, 10**30, 10**400),
    *(float("nan"), float("inf"), [], {}, [1, [2]], {"a": 1}, {"scale": 2, "value": "AQ=="}),
    *("2026-01-01", "2026-02-30T10:00:00Z", "2026-01-01 10:00:00.5+01:00", "2026-01-01T10:00:00"),
    *(1767225600, 1767225600.0005, 1767225600000500, 1767225600000000001),
]
_ODD_FIELDS = [
    {"op": "u", "before": {"price": 1}},
    {"op": "c", "after": None},
    {"type": "click"},
    {"type": "update", "table": "t", "data": {"a": 1}},
    {"__deleted": "true"},
    {"__op": "c"},
    {"odlasso_response": "y"},
    {"odlasso_flush": "a"},
    {"user.age": 30},
    {"coupon": 5},
    {"schema": {}, "payload": None},
    {"user ": {"age": 1}},
    {"comment": "NA"},
    {"deep": json.loads("[" * 40 + "]" * 40)},
    {"n" * 2000: {}},
]


def _usual(rng, at, count):
    price, regions = round(rng.gamma(4), 2), ["north", "south", "west", "east", "far", "near"]
    return {
        "store": "ab"[rng.integers(2)],
        "ts": f"2026-01-01T10:{at // 60 % 60:02}:{at % 60:02}.{rng.integers(1000):03}Z",
        "y": price + rng.normal(),
        "sold": bool(rng.integers(2)),
        "price": price,
        "promo": bool(rng.integers(2)),
        "region": regions[rng.integers(2 + 4 * at // count)],
        "arm": "AB"[rng.integers(2)],
        "size": int(rng.integers(3)),
        "weight": int(rng.integers(1, 4)),
        "late": rng.normal() if at > count / 2 else None,
        "user": {"id": f"u{rng.integers(40)}", "age": int(rng.integers(20, 60))},
        "cart": rng.integers(9, size=1 + int(rng.random() < 0.2)).tolist(),
    }


def _spoilt(rng, event):
    def any_of(choices):
        return choices[rng.integers(len(choices))]

    owner = event["user"] if rng.random() < 0.1 else event
    name, kind = any_of([name for name in owner if owner[name] is not None]), rng.integers(20)
    if kind < 10:
        owner[name] = any_of(_ODD_CELLS)
    elif kind < 12:
        del owner[name]
    elif kind < 14:
        owner[any_of([name.upper(), f" {name}"])] = owner.pop(name) if kind % 2 else 7
    elif kind < 17:
        event |= any_of(_ODD_FIELDS)
    elif kind < 18:
        event["price"] = 0
    else:
        text = json.dumps(event).encode()
        return any_of(
            [
                *(None, b"", b"[]", text[:-9], text + text, b"\xef\xbb\xbf" + text),
                *(b"\0\0\0\0\1" + text, b'{"odlasso_flush": "a"}', text.replace(b"r", b"\xff")),
                json.dumps({"schema": {}, "payload": event}).encode(),
                json.dumps({**event, "type": "INSERT", "data": [{"a": 1}] * 2}).encode(),
            ]
        )
    return json.dumps(event).encode()


def json_events(seed, count, share_odd):
    rng = np.random.default_rng(seed)
    events = (_usual(rng, at, count) for at in range(count))
    return [
        _spoilt(rng, of) if rng.random() < share_odd else json.dumps(of).encode() for of in events
    ]


def _schema(**changed):
    fields = {
        "store": "string",
        "ts": {"type": "long", "logicalType": "timestamp-millis"},
        "y": ["null", "double"],
        "sold": "boolean",
        "price": "double",
        "promo": ["boolean", "null"],
        "region": "string",
        "arm": {"type": "enum", "name": "Arm", "symbols": ["A", "B"]},
        "size": "int",
        "weight": "float",
        "late": ["null", "double", "string"],
        "user": ["null", record("User", id="string", age="long")],
        "cart": {"type": "array", "items": "long"},
    }
    return record("Order", **fields | changed)


SCHEMAS = [
    _schema(),
    _schema(
        ts={"type": "long", "logicalType": "timestamp-micros"},
        price={"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2},
        tag={"type": "fixed", "name": "Tag", "size": 2},
    ),
]


def avro_events(seed, count, share_odd):
    """In the ``SCHEMAS``, and a few in JSON. A byte of an odd one is changed, added or lost."""
    rng, messages = np.random.default_rng(seed), []
    for at in range(count):
        event, which = _usual(rng, at, count), int(rng.random() < 0.3)
        values = event | {"ts": (1767225600000 + 250 * at) * 1000**which, "tag": b"ab"}
        values["cart"] = values["cart"] if rng.random() < 0.1 else []
        if which:
            values["price"] = round(100 * event["price"]).to_bytes(3, "big")
        if rng.random() < share_odd:
            name = ["y", "promo", "user"][rng.integers(3)]
            values[name] = None
        if values["user"] and rng.random() < 0.01:
            values["user"]["age"] = -(2**62)
        message = bytearray(framed(SCHEMAS[which], values, which))
        if rng.random() < share_odd:
            start = rng.integers(5, len(message))
            message[start : start + rng.integers(2)] = rng.bytes(rng.integers(2))
        messages.append(json.dumps(event).encode() if rng.random() < 0.02 else bytes(message))
    return messages
