"""Absorbed levels and sparse controls in the keyed operator."""

import json

import numpy as np
import pytest

from odlasso._windows import table_log
from tests.controls import PANEL, REVIEWS, panel, reviews, streamed
from tests.operators.driver import Keyed, records, windows_of
from tests.operators.test_responses import KEY, WINDOW, command, job, saved
from tests.operators.test_shards import FLUSH, Sharded
from tests.routes import events_of

CASES = {
    "absorbed": (panel(3000, n_users=1500), {"formula": PANEL}),
    "sparse": (reviews(), REVIEWS),
}


def events(table, key=KEY):
    return records(
        (key.encode(), json.dumps(of | {"shop": key}).encode()) for of in events_of(table)
    )


def assert_same(found, expected):
    assert found.get("controls", []) == list(expected.controls)
    np.testing.assert_allclose(found["estimate"], expected.estimate, rtol=1e-9)
    np.testing.assert_allclose(found["std_error"], expected.std_error, rtol=1e-9)


def log_bytes(keyed, key=KEY):
    return sum(map(len, keyed.state[key, "tables"].values()))


@pytest.fixture
def slow_sweeps(monkeypatch):
    """As for tables of many megabytes."""
    monkeypatch.setattr(table_log, "_LEAST_BYTES", 1)


@pytest.mark.usefixtures("slow_sweeps")
@pytest.mark.parametrize("kind", CASES)
@pytest.mark.parametrize("errors", ["classical", "hc", "clustered"])
def test_restarts_and_a_tiny_cache_change_nothing(kind, errors):
    table, options = CASES[kind]
    table = table.assign(person=table.index % 300)
    columns = options | {"cluster_by": "person"} if errors == "clustered" else options
    sent, state = events(table), None
    for start in range(0, len(sent), 300):
        keyed = job(state=state, model={"cov_type": errors}, cache_mb=start % 600 + 1e-6, **columns)
        for part in range(start, start + 300, 60):
            state = keyed.send(sent[part : part + 60]).save().state
    expected = streamed(table, WINDOW, cov_type=errors, **columns)
    assert_same(keyed.results[KEY][-1], expected.summary())
    np.testing.assert_allclose(saved(keyed)[KEY].model().predict(table), expected.predict(table))


def test_a_checkpoint_writes_what_has_changed_and_the_log_stays_small():
    table = panel(75_000, n_users=60_000)
    keyed, sent = job("y ~ x + z | user"), events(table)
    keyed.send(sent[:60_000]).save()
    whole, written = log_bytes(keyed), []
    for start in range(60_000, len(sent), 100):
        keyed.n_written = 0
        written.append(keyed.send(sent[start : start + 100]).save().n_written)
        assert log_bytes(keyed) < table_log.MOST_COPIES * whole
    assert max(written) < whole / 15
    assert sum(written) > table_log.MOST_COPIES * whole
    keyed.n_written = 0
    assert keyed.save().n_written == 0
    expected = streamed(table, 5000, formula="y ~ x + z | user")
    np.testing.assert_allclose(saved(keyed)[KEY].model().predict(table), expected.predict(table))


def test_a_lost_chunk_is_told_and_not_read_as_no_levels():
    table, options = CASES["absorbed"]
    keyed = job(**options).send(events(table)).save()
    keyed.state[KEY, "tables"].popitem()
    with pytest.raises(ValueError, match="tables are corrupt"):
        saved(keyed)[KEY].model()


@pytest.mark.parametrize("kind", CASES)
def test_a_model_is_exported_imported_and_reset_whole(kind):
    table, options = CASES[kind]
    sent, expected = events(table), streamed(table, WINDOW, **options).summary()
    before = saved(job(**options).send(sent[:1020]))[KEY]
    own = streamed(table[:1000], WINDOW, **options)
    for model in (before.model(), own):
        keyed = job(**options).send(sent[2000:]).save()
        assert command(keyed, "import", KEY, model.to_bytes()).startswith("Imported")
        keyed = job(state=keyed.save().state, **options)
        keyed.send(records((KEY.encode(), of) for of in before.waiting())).send(sent[1020:])
        assert_same(keyed.results[KEY][-1], expected)
    command(keyed.save(), "reset", KEY)
    assert (keyed.operator._budget.n_bytes, any(keyed.save().state.values())) == (0, False)


def test_a_model_with_other_controls_is_not_imported():
    table, options = CASES["absorbed"]
    for formula in ("y ~ x + z + kind", "y ~ x + z + kind | user"):
        model = streamed(table, formula=formula).to_bytes()
        assert not command(job(**options), "import", KEY, model).startswith("Imported")


@pytest.mark.parametrize("kind", CASES)
def test_each_response_has_tables_of_its_own(kind):
    table, options = CASES[kind]
    table = table.assign(other=(table.y + table.z).mask(table.index % 4 == 0))
    both = options | {"formula": f"other + {options['formula']}"}
    sent = events(table)
    keyed = job(state=job(**both).send(sent[:1030]).save().state, **both).send(sent[1030:])
    for response in ("y", "other"):
        own = options | {"formula": response + options["formula"][1:]}
        expected = streamed(table.dropna(subset=response), WINDOW, **own).summary()
        assert_same(keyed.results[f"{KEY}/{response}"][-1], expected)
    command(keyed.save(), "reset", f"{KEY}/other")
    assert saved(keyed)[f"{KEY}/y"].model().summary().n_total == len(table)
    command(keyed, "reset", f"{KEY}/y")
    assert not any(keyed.save().state.values())


def test_levels_count_against_the_budget_also_after_a_restart():
    table, formula = panel(6000, n_users=10**5), "y ~ x | user"
    keyed = job(formula).send(events(table[:100], "other"))
    (budget := keyed.operator._budget)._limit = 400_000
    for start in range(0, len(table), 500):
        keyed.send(events(table[start : start + 500]))
    assert 1000 < keyed.results[KEY][-1]["n_total"] == len(table) - len(keyed.dead_letters) < 5000
    assert "too small for more levels" in keyed.dead_letters[0]["reason"]
    assert job(formula, keyed.save().state).operator._budget.n_bytes == budget.n_bytes


def messages_of(table, size=35):
    for start in range(0, len(table), size):
        rows = table[start : start + size]
        message = {"key": "k", "X": rows[["x", "z"]].to_numpy().tolist(), "y": rows.y.tolist()}
        yield b"k", json.dumps(message | {"sparse_controls": rows.tags.tolist()}).encode()


def test_messages_of_rows_wait_with_their_controls_and_pass_through_shards():
    table = reviews()
    sent, plain = [*messages_of(table), FLUSH], (b"k", b'{"key": "k", "x": [1, 2], "y": 3}')
    keyed = Keyed(windows_of(100)).send(records(sent[:11]))
    (before,) = keyed.saved("k")
    assert json.loads(*before.waiting())["sparse_controls"] == [
        dict.fromkeys(of, 1.0) for of in table.tags[300:385]
    ]
    keyed = Keyed(windows_of(100), state=keyed.state).send(records([plain, *sent[11:]]))
    sharded = Sharded(windows_of(100))
    expected = streamed(table, formula="y ~ x + z", sparse_controls=["tags"]).summary()
    for run, found in ((keyed, keyed.results["k"]), (sharded, sharded.run([*sent, plain]))):
        np.testing.assert_allclose(found[-1]["std_error"], expected.std_error, rtol=1e-7)
        assert found[-1]["controls"][0] == "New York"
        assert ["these rows have no controls" in of["reason"] for of in run.dead_letters] == [True]
