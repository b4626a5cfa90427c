"""The cache and the bundles, which a real job hides. The rest is tried in tests/job."""

import json
from unittest.mock import Mock

import pytest

from odlasso._sources.messages import messages
from odlasso._sources.messages.plain_rows import PlainRows
from operators import _bundles
from tests.operators.driver import Keyed, bundles, records, windows_of
from tests.streams import arrow, in_pieces, interleaved
from tests.support import assert_same_results, library_results, outcomes, regression

DATA = {f"key-{index}": regression(index, 70, 4) for index in range(40)}
MESSAGES = records(interleaved(*(in_pieces(key, *rows, 3) for key, rows in DATA.items())))


def test_a_misrouted_message_is_a_dead_letter_and_touches_no_model():
    job = Keyed(windows_of(1)).send(records([(b"other", b'{"key": "k", "x": [1], "y": 1}')])).save()
    assert "more than one way" in job.dead_letters[0]["reason"]
    assert not any(job.state.values())


@pytest.mark.parametrize(
    ("cache", "read"),
    [
        ({}, {}),
        ({"cached_keys": 3}, {"model"}),
        ({"cache_mb": 0.5}, {"model"}),
        ({"cache_mb": 0.02}, {"ledger", "rows", "model"}),
    ],
)
def test_any_cache_gives_the_library_s_results_and_reads_only_what_it_must(cache, read):
    job = Keyed(windows_of(20), **cache)
    for start in range(0, len(MESSAGES), 170):
        job.send(MESSAGES[start : start + 170]).save()
    for key, (X, y) in DATA.items():
        assert_same_results(job.results[key], library_results(key, X, y, 20))
    assert set(job.reads) == set(read)
    assert job.reads["model"] <= 3 * len(DATA)


def test_what_is_saved_is_all_that_a_restart_needs():
    first = Keyed(windows_of(20), cache_mb=0.3).send(MESSAGES[:500]).save()
    second = Keyed(windows_of(20), state=first.state).send(MESSAGES[500:])
    for key, (X, y) in DATA.items():
        assert_same_results(
            first.results[key] + second.results[key], library_results(key, X, y, 20)
        )
    assert second.reads == dict.fromkeys(("ledger", "rows", "model"), len(DATA))


@pytest.mark.parametrize("cache", [{}, {"cache_mb": 0.02}])
def test_the_keys_that_wait_for_a_first_window_are_counted_across_a_restart(cache):
    def waiting(job):
        return job.gauges["waitingKeys"](), job.gauges["waitingRows"]()

    # Each round of 40 messages gives every key 3 rows.
    first = Keyed(windows_of(20), **cache).send(MESSAGES[:80]).save()
    assert waiting(first) == (40, 240)
    assert waiting(first.send(MESSAGES[80:250]).save()) == (30, 540)
    second = Keyed(windows_of(20), state=first.state, **cache)
    assert waiting(second) == (30, 540)
    assert second.gauges["reservedBytes"]() == first.gauges["reservedBytes"]() > 0
    assert waiting(second.send(MESSAGES[250:275]).save()) == (5, 90)
    assert waiting(second.send(MESSAGES[275:]).save()) == (0, 0)


def test_dead_letters_are_counted_by_a_reason_without_its_values():
    values = [b'{"x": [1], "y": 1}', b'{"x": [1, 2], "y": 1}', b'{"x": [1, 2, 3], "y": 1}', b"{}"]
    job = Keyed(windows_of(20)).send(records((b"k", value) for value in values)).save()
    assert job.reasons["rows have … features, the model has …"] == 2
    assert sum(job.reasons.values()) == 3


def test_the_results_of_one_message_are_spread_over_bundles(monkeypatch):
    monkeypatch.setattr(_bundles, "_MOST_SENT", 10_000)
    batch = records([(b"k", arrow("k", *regression(0, 1000, 3)))])
    sizes = [
        sum(len(row[1]) for row in bundle)
        for bundle in bundles(Keyed(windows_of(10)).operator, batch)
    ]
    assert max(sizes) < 12_000
    assert sum(sizes) > 80_000


def row_message(key, x, y, **more):
    return json.dumps({"key": key, "x": x, "y": y, **more}).encode()


ODD_ROWS = [
    row_message("k", {"b": 1, "a": 2}, 3),
    row_message("k", [1, 2], 3),
    row_message("k", [1, 2, 3], 3),
    row_message("k", {"a": 1}, 3),
    row_message("k", {"a": 1, "b": 2, "c": 3}, 3),
    row_message("k", {"a": 1, "b": None}, 3),
    row_message("k", {"a": 1, "b": True}, 3),
    row_message("k", {"a": 1, "b": 1e71}, 3),
    row_message("k", {"a": 1, "b": 2}, "yes"),
    row_message("k", {"a": 1, "b": 2}, {"value": 1, "sample_weight": 5}),
    row_message("k", {"a": 1, "b": 2}, 3, flush=True),
    row_message("k", {"a": 1, "b": 2}, 3, offset=7),
    row_message("other", {"a": 1, "b": 2}, 3),
    row_message(None, {"a": 1, "b": 2}, 3),
    b'{"x": {"a": 1, "b": 2, "a": 5}, "y": 3}',
    b'{"x": {"a": 1, "b": 2}, "y": 3}',
    b'{"x": {"a": 1, "b": 2}, "y": 3} 4',
    b'{"key": "\xff", "x": [1, 2], "y": 3}',
    arrow("k", *regression(0, 5, 2)),
    b"",
    None,
]


@pytest.mark.parametrize("odd", ODD_ROWS, ids=range(len(ODD_ROWS)))
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_short_cut_gives_what_the_careful_reader_gives(odd, family, monkeypatch):
    X, y = outcomes(0, 65, 2, family)
    rows = zip(X.tolist(), y.tolist(), strict=True)
    values = [row_message("k", dict(zip("ab", x, strict=True)), value) for x, value in rows]
    values.insert(40, odd)
    batch, parse = records((b"k", value) for value in values), Mock(wraps=messages.parse)
    monkeypatch.setattr(messages, "parse", parse)
    quick = Keyed(windows_of(30, family=family)).send(batch).save()
    assert parse.call_count < 30
    monkeypatch.setattr(PlainRows, "read", lambda *_: None)
    careful = Keyed(windows_of(30, family=family)).send(batch).save()
    assert len(careful.results["k"]) >= 2
    assert (quick.results, quick.dead_letters) == (careful.results, careful.dead_letters)
    (ours,), (theirs,) = quick.saved("k"), careful.saved("k")
    assert (ours.window_state, ours.waiting()) == (theirs.window_state, theirs.waiting())
    assert ours.model().to_bytes() == theirs.model().to_bytes()


def test_dead_letters_are_told_when_a_kind_begins_and_when_it_has_grown():
    bad = [row_message("k", {"a": 1}, None)] * 150 + [b"{"] * 3
    job = Keyed(windows_of(20)).send(records([(b"k", value) for value in bad])).save()
    assert len(job.dead_letters) == 153
    assert [notice.partition(" in, ")[0] for notice in job.notices] == [
        "dead letters begin at",
        "100 similar dead letters, up to",
        "dead letters begin at",
    ]
    assert job.notices[0].endswith(f"offset 0, key 'k': {job.dead_letters[0]['reason']}")
