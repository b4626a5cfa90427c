"""What waits of an event is bounded, and counts in the memory budget."""

import base64
import functools
import json

import pytest

from odlasso._columns.settings import ColumnSettings
from odlasso._simulation import orders
from operators._events import Events, EventWindow
from tests.operators.driver import Keyed, records, windows_of

ORDERS = list(orders(300, seed=0))
FORMULA = "sales ~ np.log(price) + region"
UNUSED = {"text": "x" * 500_000, "list": [123.456] * 5000}


def job(**columns):
    events = Events(ColumnSettings(**columns or {"formula": FORMULA}), 200)
    return Keyed(windows_of(100), functools.partial(EventWindow, events=events))


def sent(events, key=b"default"):
    return records((key, json.dumps(event).encode()) for event in events)


def waiting_bytes(keyed):
    return sum(len(data) for (_, name), data in keyed.save().state.items() if name == "rows")


@pytest.mark.parametrize(
    ("unused", "columns"),
    [("text", {"formula": FORMULA}), ("text", {"target": "sales"}), ("list", {"formula": FORMULA})],
)
def test_an_unused_field_takes_little_room_and_changes_no_result(unused, columns):
    large = sent({"note": UNUSED[unused] if at else "short", **of} for at, of in enumerate(ORDERS))
    columns = columns | {"drop": ("note",) if "target" in columns else ()}
    keyed, budget = (keyed := job(**columns)).send(large[:95]), keyed.operator._budget
    assert 95 * 2**14 < waiting_bytes(keyed) < budget.n_bytes < 95 * 30_000

    # Once the first window has fired, only the cells wait, even of events that come one by one.
    for record in large[95:195]:
        keyed.send([record])
    assert waiting_bytes(keyed) < 95 * 200
    assert budget.n_bytes < 100_000
    (*_, found), (*_, plain) = (
        of.results["default"] for of in (keyed.send(large[195:]), job(**columns).send(sent(ORDERS)))
    )
    assert (found["n_total"], found["estimate"]) == (300, plain["estimate"])


def test_a_dead_letter_lacks_bytes_only_if_its_event_waited_for_the_first_window():
    bad = ORDERS[0] | {"price": 0, "note": UNUSED["text"]}
    events = sent([bad, *ORDERS[:110], bad])
    cut, whole = job().send(events[:-1]).send(events[-1:]).dead_letters
    value = json.dumps(bad).encode()
    assert (cut["size"], cut["truncated"]) == (len(value), True)
    assert base64.b64decode(cut["value"]) == value[: 2**14 - len(b"default")]
    assert (base64.b64decode(whole["value"]), whole["truncated"]) == (value, False)


def test_an_event_with_a_great_many_possible_features_needs_room_for_them():
    keyed = job(target="sales", key="store")
    keyed.operator._budget._limit = 10**6
    wide = ORDERS[0] | {"store": "a", "x": [0.5] * 20_000}
    keyed.send(sent([ORDERS[0] | {"store": "b"}], b"b"))
    keyed.send(sent([ORDERS[0] | {"store": "a"}, *[wide] * 5], b"a"))
    assert 0 < len(keyed.dead_letters) < 5
    assert "the memory budget is too small" in keyed.dead_letters[0]["reason"]
    assert waiting_bytes(keyed) < keyed.operator._budget.n_bytes <= 10**6
