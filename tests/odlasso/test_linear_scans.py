"""The scans that are written to take linear time give what their plain forms give."""

import copy
import json
import random
import re
import unicodedata

import pytest

from odlasso._columns import cells
from odlasso._columns.cells import label, number_in
from odlasso._columns.names import NameIndex, matching
from odlasso._data.features import members_of
from odlasso._settings import Limits
from odlasso._sources.events.fields import flattened
from odlasso._sources.events.logical_types import DECIMAL, as_meant, with_schema
from odlasso._sources.files.formats.header import lacks_index_name
from odlasso._sources.messages.json_message import _structure

MARKS = "\u0301\u0300\u0316\u0323\u0327\u0334\u0344\u0345\u0f71\u0f73\u0f75\u0f81\u3099\U0001d165"
LETTERS = "aeé\u1ec7\u1f82\u212b\u0958\u1100\u1161\u11a8\uac01\u304b\u0b47\u0b3e\ud800\udc00"


@pytest.fixture
def rng():
    return random.Random(0)


def text_of(rng, pieces, most):
    return "".join(rng.choices(pieces, k=rng.randint(0, most)))


def test_a_label_is_in_nfc(rng):
    for _ in range(1000):
        marks = rng.sample(MARKS, rng.randint(1, 5))
        runs = (text_of(rng, marks, rng.choice([2, 70, 300])) for _ in range(rng.randint(1, 8)))
        text = "".join(text_of(rng, LETTERS, 3) + run for run in runs)
        assert label(text) == label(composed := unicodedata.normalize("NFC", text)) == composed


def test_an_index_finds_what_a_search_finds(rng):
    for _ in range(2000):
        wanted, *names = dict.fromkeys(text_of(rng, "aA.-/ ", 4) for _ in range(30))
        index = NameIndex(dict.fromkeys(names))
        for name in (wanted, *names[:3]):
            assert index.matching(name) == matching(name, names)
            assert index.has_under(name) == any(of.startswith(f"{name}.") for of in names)


def test_the_members_of_a_term_are_those_of_its_pattern(rng):
    inside, noise, n_members = r"(?:(?!\]:).)*", [*"ab[]():\n", "C(a, ", "):", ")[", "]:"], 0
    for term in ("a", "a:b", "a:a:b", "a[b]:b", "C(a)", "a:", ""):
        factors = (rf"(?:{of}|C\({of}(?:, {inside})?\))" for of in map(re.escape, term.split(":")))
        pattern = re.compile(":".join(rf"{of}(?:\[{inside}\])?" for of in factors), re.DOTALL)
        features = [
            ":".join(
                rng.choice([of, f"C({of})", f"C({of}, {text_of(rng, noise, 4)})"])
                + rng.choice(["", f"[{text_of(rng, noise, 4)}]", text_of(rng, noise, 2)])
                for of in term.split(":")
            )
            for _ in range(3000)
        ]
        members = members_of(term, features)
        assert members == list(filter(pattern.fullmatch, features))
        n_members += len(members)
    assert 5000 < n_members < 16_000


def test_decimals_take_the_place_of_their_parts(rng):
    names = ["a", "b", "a.scale", "a.value", "a.scale.value", " a", "c"]
    for _ in range(2000):
        document = {
            name: rng.choice([7, {"scale": 0, "value": "AQ=="}, {"value": "Ag==", "scale": 0}])
            for name in rng.sample(names, 4)
        }
        fields = flattened(document, Limits()).fields
        for name, sent in ((name.strip(), of) for name, of in document.items() if of != 7):
            parts = f"{name}.scale", f"{name}.value"
            fields = {name if of in parts else of: cell for of, cell in fields.items()}
            fields[name] = 1.0 if sent["value"] == "AQ==" else 2.0
        found = flattened({"__op": "c"} | document, Limits()).fields
        assert list(found.items())[1:] == list(fields.items())


def test_the_items_of_a_list_are_marked_as_each_would_be_alone(rng):
    def plainly(value, schema):
        if (marked := as_meant(value, schema.get("name"), schema.get("parameters"))) is not value:
            return marked
        if type(value) is dict and "fields" in schema:
            for field in (of for of in schema["fields"] if of["field"] in value):
                value[field["field"]] = plainly(value[field["field"]], field)
        elif type(value) is dict and "values" in schema:
            return {name: plainly(item, schema["values"]) for name, item in value.items()}
        elif type(value) is list and "items" in schema:
            return [plainly(item, schema["items"]) for item in value]
        return value

    def schema(depth):
        if not depth:
            scale = rng.choice([{"scale": of} for of in (1, " 2", "x", None, 1.5)] + [{}])
            return rng.choice([{"name": DECIMAL, "parameters": scale}, {}])
        fields = [schema(depth - 1) | {"field": name} for name in rng.sample("abc", k=2)]
        return (
            {"fields": fields}
            if rng.random() < 0.5
            else dict.fromkeys(["items", "values"], fields[0])
        )

    def value(depth):
        if not depth:
            return rng.choice(["AQ==", "Ag==", 3])
        items = {name: value(depth - 1) for name in "ba"}
        return items if rng.random() < 0.7 else list(items.values())

    for _ in range(500):
        given, of = value(3), schema(3)
        assert plainly(copy.deepcopy(given), of) == with_schema(given, of)


def test_row_numbers_may_have_any_digits():
    rows = [[first, "1"] for first in ("9", "١٠", str(2**53), str(2**53 + 1), "1" * 5000)]
    assert lacks_index_name(["y"], rows)
    assert not lacks_index_name(["y"], rows[::-1])


def test_the_structure_of_json_lacks_just_its_strings(rng):
    for _ in range(2000):
        name, *texts = (text_of(rng, '\\"[,u\né', 6) for _ in range(3))
        assert _structure(json.dumps({name: texts}).encode()) == b"{: [, ]}"


def test_a_long_number_is_judged_as_a_short_one(rng, monkeypatch):
    groups = [",123", ".123", " 123", "'123", ",12", ".12", "1", ",", "e-5"]
    texts = [
        "1" + "".join(rng.choice(groups) * rng.randint(0, 4) for _ in range(3))
        for _ in range(20_000)
    ]
    expected = list(map(number_in, texts))
    monkeypatch.setattr(cells, "_MANY_DIGITS", 0)
    assert list(map(number_in, texts)) == expected
