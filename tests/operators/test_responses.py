"""Several responses in the keyed operator."""

import functools
import json

import numpy as np
import pandas as pd
import pytest

from odlasso import OnlineDebiasedLasso
from odlasso._columns.settings import ColumnSettings
from odlasso._sources.messages import commands
from operators._events import Events, EventWindow
from operators._records import COMMAND, END_OF_INPUT, TIMER
from operators._responses import ResponsesWindow
from operators._silence import Silence
from tests.operators.driver import Keyed, records, windows_of
from tests.responses import (
    FORMULA,
    RESPONSES,
    RIGHT,
    assert_same_answers,
    encoded,
    mailing,
    of_the_library,
)

KEY, WINDOW = "shop/visit", 50
TABLE = mailing(400).assign(shop=KEY)
EXPERIMENT = {"cov_type": "hc", "anytime": True}


def job(formula=FORMULA, state=None, model=None, cache_mb=1000, **columns):
    events = Events(ColumnSettings(formula=formula, **{"key": "shop"} | columns), 200)
    kind = functools.partial(ResponsesWindow if events.responses else EventWindow, events=events)
    return Keyed(windows_of(WINDOW, **model or {}), kind, state, cache_mb)


def events(table, key=KEY):
    return records((key.encode(), event) for event in encoded(table))


def signal(kind, key=KEY, time=None):
    return [[key, time, ["", kind, 0, None, None]]]


def command(keyed, action, name, model=b"", key=KEY):
    piece = commands.encode(commands.Command(action, name, model))
    return keyed.send([[key, None, ["name", COMMAND, 0, None, piece]]]).answers[-1]


def saved(keyed, key=KEY):
    return {of.name: of for of in keyed.saved(key)}


def with_gaps():
    table = TABLE.astype({"orders": float})
    table.loc[:170, "spend"], table.loc[60::7, "orders"] = np.nan, np.nan
    return table


@pytest.mark.parametrize("table", [TABLE, with_gaps()], ids=["whole", "gaps"])
def test_each_model_equals_the_library_s_across_restarts(table):
    sent, state = events(table), None
    for start in range(0, len(sent), 130):
        keyed = job(state=state, model=EXPERIMENT, treatment="arm")
        keyed.send(sent[start : start + 70]).save().send(sent[start + 70 : start + 130])
        state = keyed.save().state
    keyed = job(state=state, model=EXPERIMENT, treatment="arm")
    counts = {name: of.window_state.pending for name, of in saved(keyed).items()}
    assert counts == {f"{KEY}/{of}": table[of].count() % WINDOW for of in RESPONSES}

    keyed.send(events(extra := mailing(1, seed=1).assign(shop=KEY))).send(signal(END_OF_INPUT))
    whole = pd.concat([table, extra])
    for response in RESPONSES:
        (found,) = keyed.results[f"{KEY}/{response}"]
        assert len(found["effects"]) == 2
        assert found["n_skipped"] == table[response].isna().sum()
        assert_same_answers(found, of_the_library(whole, response, WINDOW, treatment="arm"))


def test_an_event_is_one_dead_letter_at_most_and_each_model_is_that_of_its_own_job():
    table = with_gaps().astype(object).assign(history=np.arange(400) % 9 + 1.0)
    table.loc[[3, 230], "history"] = 0  # its logarithm fails in each model, in another window
    table.loc[[5, 240], "visit"] = "often"
    table.loc[[7, 250], "recency"] = np.nan
    table.loc[[9, 260], list(RESPONSES)] = np.nan
    table.loc[270, ["orders", "history"]] = "many", 0
    table.loc[300:, "channel"] = table.channel[300:].replace("web", "app")
    right, sent = f"{RIGHT} + np.log(history)", events(table) + signal(END_OF_INPUT)
    keyed = job(FORMULA.replace(RIGHT, right)).send(sent)

    reasons = {of["offset"]: of["reason"] for of in keyed.dead_letters}
    assert len(keyed.dead_letters) == len(reasons)
    assert sorted(reasons) == [3, 5, 7, 9, 230, 240, 250, 260, 270]
    assert reasons[240] == "for 'visit': the field 'visit' is 'often', which is not a number"
    assert reasons[250].startswith("the event lacks the field 'recency'")
    for response in RESPONSES:
        alone = job(f"{response} ~ {right}").send(sent).results[KEY]
        assert [of | {"key": KEY} for of in keyed.results[f"{KEY}/{response}"]] == alone


def test_no_response_is_a_covariate_or_is_said_to_be_left_out():
    table = with_gaps().drop(columns="shop")
    keyed = job("visit + np.log(spend) + orders ~ .", key=None).send(events(table, "default"))
    assert set(keyed.results) == {"visit", "np.log(spend)", "orders"}
    for *_, last in keyed.results.values():
        assert last["features"] == ["arm[B]", "arm[C]", "recency", "channel[web]"]
        assert not any(of.startswith("left_out") for of in last["warnings"])
    assert "no such key" in command(keyed, "reset", "spend", key="default")
    assert command(keyed, "reset", "visit", key="default").startswith("Reset 'visit'")
    assert set(saved(keyed, "default")) == {"np.log(spend)", "orders"}


def test_a_model_is_reset_exported_and_imported_alone():
    sent, spend = events(TABLE), f"{KEY}/spend"
    keyed = job().send(sent[:220])
    before, budget = saved(keyed), keyed.operator._budget
    assert command(keyed, "reset", spend) == f"Reset {spend!r}, which had 200 rows and 20 buffered."
    assert (budget.n_keys, len(saved(keyed))) == (2, 2)

    model = before[spend].model().to_bytes()
    assert "'KEY/visit'" in command(keyed, "import", "other", model, key="other")
    assert "formula is 'spend ~" in command(keyed, "import", f"{KEY}/orders", model)
    assert command(keyed, "import", spend, model).startswith("Imported")
    keyed.send(records((KEY.encode(), of) for of in before[spend].waiting())).send(sent[220:])
    for name, (*_, expected) in job().send(sent).results.items():
        assert keyed.results[name][-1]["estimate"] == expected["estimate"]
        assert keyed.results[name][-1]["n_skipped"] == 0
    assert keyed.dead_letters == []

    keyed.send(events(TABLE[:60].assign(shop="other"), "other"))
    assert "10 buffered for 'orders'" in command(keyed, "reset", "other", key="other")
    for response in RESPONSES:
        command(keyed, "reset", f"{KEY}/{response}")
    assert (budget.n_keys, budget.n_bytes) == (0, 0)
    assert not any(keyed.save().state.values())


def test_a_model_with_another_response_as_its_covariate_is_not_imported():
    model = OnlineDebiasedLasso(formula="visit ~ .").partial_fit(TABLE.drop(columns="shop"))
    answer = command(job("visit + spend ~ ."), "import", f"{KEY}/visit", model.to_bytes())
    assert "'spend' as a covariate" in answer


def test_a_tiny_cache_changes_nothing():
    table = with_gaps().assign(shop=["a", "b", "b", "a"] * 100)
    sent = records(zip(map(str.encode, table.shop), encoded(table), strict=True))
    small = job(cache_mb=1e-6)
    for start in range(0, len(sent), 70):
        small.send(sent[start : start + 70])
    assert small.reads["model"] > 3
    assert len(small.results) == 6
    assert small.results == job().send(sent).results


def test_a_silent_key_fires_every_model_and_is_freed(monkeypatch):
    monkeypatch.setattr("operators._count_window._now", lambda: 0)
    keyed = job()
    keyed.operator._silence = Silence(10, 20, 0)
    keyed.send(events(TABLE[:70])).send(signal(TIMER, time=10))
    assert [of[-1]["n_total"] for of in keyed.results.values()] == [70] * 3
    budget = keyed.send(signal(TIMER, time=20)).operator._budget
    assert (budget.n_keys, budget.n_bytes) == (0, 0)
    assert not any(keyed.save().state.values())


def test_contrasts_and_the_split_change_at_a_restart_and_an_export_keeps_them():
    sent, asked = events(TABLE), {"contrasts": {"b_c": "arm[B] - arm[C]"}}
    even = job(model=EXPERIMENT | {"split": dict.fromkeys("ABC", 1.0)}, treatment="arm")
    even.send(sent[:300]).save()
    model = EXPERIMENT | asked | {"split": {"A": 8.0, "B": 1.0, "C": 1.0}}
    uneven = job(state=even.state, model=model, treatment="arm").send(sent[300:])

    for name, exported in saved(uneven).items():
        before, after = even.results[name][-1], uneven.results[name][-1]
        result = exported.model().summary()
        assert (before["contrasts"], list(after["contrasts"])) == ({}, ["b_c"])
        assert result.contrasts["b_c"].estimate == after["contrasts"]["b_c"]["estimate"]
        warned = [before["warnings"], after["warnings"], result.warnings]
        assert ["sample_ratio" in json.dumps(of) for of in warned] == [False, True, True]
