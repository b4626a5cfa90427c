"""An event is read rightly or refused by name, however it is written."""

import json
import random

import pytest

from odlasso import OdlassoError
from odlasso._columns.settings import ColumnSettings
from odlasso._columns.times import as_text, millis_in
from odlasso._settings import Limits
from odlasso._simulation import orders
from odlasso._sources.events.reader import EventReader
from odlasso._windows import waiting
from tests.bad_messages import damaged
from tests.events import Run

FIRST = list(orders(40, seed=0))
USUAL = {
    "store": "s1",
    "price": 3.5,
    "region": "north",
    "promo": True,
    "ts": "2026-01-01",
    "sales": 17,
}
CELLS = [17.0, 3.5, "north", 1.0]


def read(event, first=FIRST, **options):
    """The cells of an event after the first window, or why it was skipped."""
    run = Run(first, window=20, target="sales", key="store", time="ts", **options).send([event])
    store = run.stores["s1"]
    waits = waiting.decode(store.window_state(), store.take_waiting())
    return run.skipped.get(len(first)) or waits[0].cells


@pytest.mark.parametrize(
    "event",
    [
        *(USUAL | {"price": text} for text in ("3.5", " +3.50 ", "35e-1", "３．５")),
        *(USUAL | {"promo": value} for value in ("TRUE", "true", 1, "1")),
        USUAL | {"region": " north\u200b", "store": "s1\u00a0"},
        USUAL | {"unused": {"deep": [None, "x" * 1000, float("nan"), 10**400]}},
        {name.upper(): value for name, value in USUAL.items()},
        {f" {name} ": value for name, value in reversed(USUAL.items())},
        json.dumps(USUAL, indent=2).encode("utf-8-sig") + b"\r\n",
        b"\0\0\0\0\7" + json.dumps(USUAL).encode(),
    ],
    ids=lambda event: str(event)[:90],
)
def test_these_are_the_same_event(event):
    assert read(event) == CELLS


@pytest.mark.parametrize(
    ("field", "value"),
    [
        *(
            ("price", v)
            for v in (None, "", "NA", "-", "cheap", "3,5", "1,234", "3.5 kg", "$3.5", "1_0")
        ),
        *(
            ("price", v)
            for v in (True, [3.5], {"double": 3.5}, float("nan"), "inf", 1e99, 10**400, "0x10")
        ),
        *(("region", v) for v in (None, "", "null", 5, False, ["north"], "n" * 300)),
        *(("promo", v) for v in ("yes", 2, "maybe")),
        *(("ts", v) for v in (None, "01/02/2026", "10:00", 20260101, "2026-13-01", True, 0)),
        *(("store", v) for v in (None, "", "NA", {"id": 1})),
        ("sales", "17%"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_field_is_named(field, value):
    assert f"'{field}'" in read(USUAL | {field: value})


@pytest.mark.parametrize(
    "encoding", ["utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "cp1252"]
)
def test_other_encodings_are_refused(encoding):
    text = json.dumps(USUAL | {"region": "süd"}, ensure_ascii=False)
    assert "UTF-8" in read(text.encode(encoding))


def test_a_field_in_two_spellings_at_once_is_refused():
    event = {name: value for name, value in USUAL.items() if name != "price"}
    assert "could be 'Price', 'PRICE'" in read(event | {"Price": 1, "PRICE": 2})
    twice = {"a.b": 1, "a": {"b": 2}}
    run = Run([event | {"a.b": at % 3} for at, event in enumerate(FIRST)], 20, target="sales")
    assert "two fields named 'a.b'" in run.send([USUAL | twice]).skipped[len(FIRST)]
    assert read(USUAL | twice) == read(USUAL)


def test_the_first_window_or_the_user_settles_decimal_marks_units_and_codes():
    commas = [event | {"price": f"{event['price']:.2f} €".replace(".", ",")} for event in FIRST]
    assert read(USUAL | {"price": "1.234 €"}, commas)[1] == 1234
    assert "'price'" in read(USUAL | {"price": "3.5 €"}, commas)
    assert read(USUAL | {"price": "1,234"}, decimal="comma")[1] == 1.234
    assert read(USUAL | {"price": "1,234"}, decimal="point")[1] == 1234
    assert "missing" in read(USUAL | {"price": -200}, na_values=("-200",))
    assert read(USUAL | {"price": 3.0}, categorical=("price",))[1] == "3"


def test_levels_that_differ_in_case_stay_apart_with_a_warning():
    last = Run([*FIRST, USUAL | {"region": "North"}], formula="sales ~ region", window=20).flush()
    assert "similar_levels: in 'region', 'north', 'North'" in " ".join(last.warnings)


@pytest.mark.parametrize(
    "time",
    [
        *(
            "2026-01-01T10:00:00Z",
            "2026-01-01 10:00",
            "2026-01-01t11:00:00+0100",
            "2026-01-01T05:00-05",
        ),
        *("2026-01-01T10:00:00,000123456Z", "2026-01-01 10:00:00 UTC", "2026-01-01T15:30:00+05:30"),
        *(1767261600, 1767261600.0, "1767261600000", 1767261600 * 10**6, 1767261600 * 10**9),
    ],
)
def test_spellings_of_a_time(time):
    assert as_text(millis_in(time)) == "2026-01-01T10:00:00.000Z"


def random_value(rng, depth):
    if depth and rng.random() < 0.6:
        items = [random_value(rng, depth - 1) for _ in range(rng.randrange(3))]
        return items if rng.random() < 0.4 else {rng.choice([*USUAL, "", "é.a"]): i for i in items}
    return rng.choice(
        [None, True, 0, -1.5, 1e300, 2**70, "", "1,2", "north", "\0", "2026-01-01", "\ud800"]
    )


@pytest.mark.parametrize(
    "options", [{"target": "sales"}, {"formula": "sales ~ np.log(price) * region"}]
)
@pytest.mark.parametrize("seed", range(4))
def test_any_event_becomes_one_row_or_one_dead_letter(seed, options):
    rng, events = random.Random(seed), []
    for event in orders(600, seed):
        spoilt = {
            name: random_value(rng, 3) for name in [*event, "other"] if rng.random() < 0.1 * seed
        }
        events.append(event | spoilt)
    events += damaged(json.dumps(USUAL).encode(), 600)
    run = Run(events, window=20, time="ts", **options)
    run.flush()
    assert sum(result.n_window for result in run.results) + len(run.skipped) == len(events)


@pytest.mark.parametrize(
    ("value", "said"),
    [
        (b'{"a":' * 5 + b"1" + b"}" * 5, "max_nesting is 4"),
        (b'{"a":' * 100_000 + b"1" + b"}" * 100_000, "nested"),
        (json.dumps({"a": [0] * 101}).encode(), "max_features is 100"),
        (json.dumps({"a" * 2000: [0] * 50}).encode(), "name has 2,000 characters"),
        (b" " * 10**6 + b"{}", "max_message_bytes"),
        (b"[{}]", "one object"),
        (b"\0\0\0\0\1\2a", "--schema-registry"),
    ],
    ids=range(7),
)
def test_limits(value, said):
    limits = Limits(max_nesting=4, max_features=100, max_message_bytes=10**6)
    with pytest.raises(OdlassoError, match=said):
        EventReader(ColumnSettings(), limits, None).events(value)


def test_a_field_in_another_case_never_stands_in_where_both_exist():
    both = [event | {"Price": index % 7} for index, event in enumerate(FIRST)]
    absent = {name: value for name, value in USUAL.items() if name != "price"}
    assert "lacks the field 'price'" in read(absent | {"Price": 9}, both)
    assert "'price' is null" in read(USUAL | {"price": None, "Price": 9})
    assert "'store' is null" in read(USUAL | {"store": None, "Store": "s1"})


def test_a_field_that_is_not_used_has_no_say_in_the_decimal_mark():
    first = [event | {"price": f"{event['price']:.3f}", "ids": "3,7"} for event in FIRST]
    assert read(USUAL | {"price": "1.659"}, first, drop=("ids",))[1] == 1.659
