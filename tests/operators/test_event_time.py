"""The keyed operator's part in event time: periods, and the times of rows that wait."""

import functools
import json

import numpy as np
import pytest
import statsmodels.api as sm

from odlasso._columns.settings import ColumnSettings
from odlasso._runtime import commands
from odlasso._settings import ModelSettings, WindowSettings
from odlasso._windows.count_window import Windowing
from operators._count_window import CountWindow
from operators._events import Events, EventWindow
from operators._records import COMMAND, PERIOD_END
from operators._responses import ResponsesWindow
from tests.operators.driver import Keyed, records, windows_of
from tests.operators.test_shards import FLUSH, Sharded
from tests.streams import arrow, in_pieces, one_row
from tests.support import outcomes, regression
from tests.timed import HOUR, START, fitted, stream

HOURLY = Windowing(ModelSettings(), WindowSettings(every="1h"))
ROWS = stream(n_rows=3 * 3600).assign(z=lambda of: of.y**2)


def by_hour(kind, message):
    """Each hour's messages and the signal after them, with a restart in its midst."""
    job, results = Keyed(HOURLY, kind), {}
    for hour, rows in ROWS.groupby((ROWS.ts - START) // HOUR):
        sent = [
            ["default", of["ts"], ["in", 0, 0, None, message(of)]] for of in rows.to_dict("records")
        ]
        job = Keyed(HOURLY, kind, job.send(sent[:1500]).save().state)
        assert not job.send(sent[1500:]).results
        ended = ["default", None, ["", PERIOD_END, START + (hour + 1) * HOUR, None, None]]
        for name, own in job.send([ended, ended]).results.items():
            results.setdefault(name, []).extend(own)
    return results


@pytest.mark.parametrize("form", ["rows", "events", "responses"])
def test_a_period_gives_the_one_result_that_a_file_does(form, tmp_path):
    if form == "rows":
        (found,) = by_hour(
            CountWindow, lambda of: one_row("default", np.array([of["x"]]), of["y"])
        ).values()
    else:
        window, left = (EventWindow, "y") if form == "events" else (ResponsesWindow, "y + z")
        events = Events(ColumnSettings(formula=f"{left} ~ x", time="ts"), 200)
        results = by_hour(
            functools.partial(window, events=events), lambda of: json.dumps(of).encode()
        )
        found = results["default" if form == "events" else "y"]
    for result, expected in zip(found, fitted(ROWS, tmp_path, every="1h")["default"], strict=True):
        for name in ("window", "n_window", "first_time", "last_time", "period_end", "n_late"):
            assert result[name] == expected[name]
        np.testing.assert_allclose(result["ci_lower"], expected["ci_lower"], rtol=1e-9)


def weighted(X, y, size, half_life, family=sm.families.Gaussian):
    """The driver sends a message a second."""
    ages = (len(y) - 1) // size - np.arange(len(y)) // size
    return sm.GLM(y, sm.add_constant(X), family(), var_weights=0.5 ** (ages / half_life)).fit()


def test_rows_wait_with_their_times_across_a_restart():
    X, y = regression(0, 700, 3)
    sent, windows = records(in_pieces("k", X, y, 7, arrow)), windows_of(100, half_life="20s")
    job = Keyed(windows, state=Keyed(windows).send(sent[:40]).save().state).send(sent[40:])
    np.testing.assert_allclose(job.results["k"][-1]["estimate"], weighted(X, y, 7, 20).params[1:])


@pytest.mark.parametrize(
    ("family", "kind", "errors"),
    [("gaussian", sm.families.Gaussian, 1e-6), ("binomial", sm.families.Binomial, 0.2)],
)
def test_shards_add_up_rows_under_a_half_life_in_time(family, kind, errors):
    X, y = outcomes(0, 60_000, 4, family)
    job = Sharded(windows_of(5000, half_life="10m", family=family))
    last = job.run([*in_pieces("k", X, y, 100, arrow), FLUSH], 200)[-1]
    assert job.share_summed > (0.8 if family == "gaussian" else 0.25)
    gaps = (last["estimate"] - weighted(X, y, 100, 600, kind).params[1:]) / last["std_error"]
    assert np.abs(gaps).max() < errors
    assert last["warnings"] == []


def test_a_reset_within_a_period_names_the_model_by_its_last_result():
    X, y = regression(0, 2000, 2)
    sent = [["k", START, ["in", 0, 0, None, one_row("k", *row)]] for row in zip(X, y, strict=True)]
    ended = ["k", None, ["", PERIOD_END, START + HOUR, None, None]]
    reset = ["k", None, ["name", COMMAND, 0, None, commands.encode(commands.Command("reset", "k"))]]
    job = Keyed(HOURLY).send([*sent[:500], ended, *sent[500:], reset])
    assert [result["n_total"] for result in job.results["k"]] == [500]
    assert job.discarded == [commands.model_digest("k", 500)]
