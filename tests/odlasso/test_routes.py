"""Weights, offsets, clusters and labels give the library's answer, however they arrive."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from odlasso import OdlassoError, OnlineDebiasedLasso
from odlasso._columns.settings import ColumnSettings
from odlasso._settings import Limits, ModelSettings, WindowSettings
from odlasso._sources.files.table import open_table
from odlasso._sources.messages import arrow_message, json_message, messages
from odlasso._windows.adoption import adopted_for_events
from odlasso._windows.count_window import Windowing
from odlasso._windows.in_process import fit_batches
from odlasso._windows.waiting import as_events
from tests.events import Run
from tests.support import outcomes, result_of, warned

X, Y = outcomes(0, 330, 2, "poisson")
_rng = np.random.default_rng(1)
TABLE = pd.DataFrame(X, columns=["x0", "x1"]).assign(
    y=Y,
    n=_rng.integers(1, 4, len(Y)),
    shift=_rng.normal(0, 0.1, len(Y)),
    hours=_rng.uniform(0.5, 2, len(Y)),
    user=[f"u{number}" for number in _rng.integers(30, size=len(Y))],
)
SIDES = {"weight": "n", "offset": "shift", "exposure": "hours", "cluster_by": "user"}
WITHIN = {
    "value": "y",
    "sample_weight": "n",
    "offset": "shift",
    "exposure": "hours",
    "clusters": "user",
}
MODEL = {"family": "poisson", "cov_type": "clustered"}


def assert_is_the_librarys(result):
    offset = TABLE["shift"] + np.log(TABLE.hours)
    rows = {"sample_weight": TABLE.n, "offset": offset, "clusters": TABLE.user}
    expected = result_of(X, Y, 50, rows, **MODEL)
    assert (result.features, result.n_total) == (expected.features, 330)
    np.testing.assert_allclose(result.estimate, expected.estimate, rtol=1e-9)
    np.testing.assert_allclose(result.std_error, expected.std_error, rtol=1e-9)


def last_result(batches, **model):
    windows = Windowing(ModelSettings(**model), WindowSettings(window=50))
    return list(fit_batches(windows, batches))[-1][1]


def batches_in(table, folder, family="gaussian", **columns):
    table.to_csv(path := folder / "table.csv", index=False)
    notes, settings = [], ColumnSettings(**columns)
    with open_table(str(path), settings, note=notes.append, progress=print, family=family) as read:
        return list(read.batches()), " ".join(notes), read.coding


def as_json(part, within):
    named = {name: part[name].tolist() for name in SIDES.values()} | {"y": part.y.tolist()}
    named = {"y": {inner: named[name] for inner, name in WITHIN.items()}} if within else named
    return [json.dumps({"X": part[["x0", "x1"]].to_numpy().tolist(), **named}).encode()]


def as_rows(part, within):
    rows = part.to_dict("records")
    if within:
        rows = [row | {"y": {inner: row[name] for inner, name in WITHIN.items()}} for row in rows]
    return [json.dumps({"x": [row["x0"], row["x1"]], **row}).encode() for row in rows]


def as_arrow(part, within):
    columns = {name: pa.array(part[name]) for name in ("y", *SIDES.values())}
    if within:
        columns = {"y": pa.StructArray.from_arrays(map(columns.get, WITHIN.values()), list(WITHIN))}
    x = pa.FixedSizeListArray.from_arrays(part[["x0", "x1"]].to_numpy().ravel(), 2)
    table, sink = pa.table({"x": x, **columns}), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return [sink.getvalue().to_pybytes()]


@pytest.mark.parametrize("within", [True, False], ids=["within y", "named beside y"])
@pytest.mark.parametrize("form", [as_json, as_rows, as_arrow])
def test_every_message_form(form, within):
    sent = [each for start in range(0, 330, 33) for each in form(TABLE[start : start + 33], within)]
    batches = [messages.parse(message, Limits(), {} if within else SIDES) for message in sent]
    assert_is_the_librarys(last_result(batches, **MODEL))


@pytest.mark.parametrize("form", [json_message, arrow_message])
@pytest.mark.parametrize("response", [{"target": "y"}, {"formula": "y ~ ."}])
def test_a_file_and_the_messages_that_are_made_of_it(tmp_path, response, form):
    batches, *_ = batches_in(TABLE, tmp_path, **response, **SIDES)
    assert_is_the_librarys(last_result(batches, **MODEL))
    # The job may name the same columns, which the messages then lack.
    sent = [messages.parse(form.encode(batch), Limits(), SIDES) for batch in batches]
    assert_is_the_librarys(last_result(sent, **MODEL))


@pytest.mark.parametrize("response", [{"target": "y"}, {"formula": "y ~ ."}])
def test_events_and_those_that_were_exported_while_they_waited(response):
    events = TABLE.to_dict("records")
    run = Run(events[:120], model=MODEL, **response, **SIDES)
    store = run.stores["default"]
    waiting = list(as_events("default", store.window_state(), store.take_waiting()))
    store.keep_window_state(adopted_for_events(run.windows, run.columns, store.model()))
    assert_is_the_librarys(run.send([*waiting, *events[120:]]).flush())


def test_a_model_with_an_exposure_is_not_imported_without_one():
    run = Run(TABLE.to_dict("records"), formula="y ~ x0", exposure="hours")
    with pytest.raises(OdlassoError, match="the model's exposure is 'hours', not None"):
        adopted_for_events(
            run.windows, ColumnSettings(formula="y ~ x0"), run.stores["default"].model()
        )


def test_rows_that_wait_weigh_one_when_weights_begin():
    plain = {"X": X[:30].tolist(), "y": Y[:30].tolist()}
    weighted = {"X": X[30:].tolist(), "y": {"value": Y[30:].tolist(), "sample_weight": 3}}
    sent = [
        messages.parse(json.dumps(each).encode(), Limits()) for each in (plain, weighted, plain)
    ]
    rows, weights = np.r_[:330, :30], np.repeat([1, 3, 1], [30, 300, 30])
    expected = result_of(X[rows], Y[rows], 50, {"sample_weight": weights})
    np.testing.assert_allclose(last_result(sent).ci_lower, expected.ci_lower)


def test_a_field_that_was_ignored_still_is_and_the_result_says_so():
    message = {"X": X.tolist(), "y": Y.tolist(), "offset": 4711, "sample_weight": "heavy"}
    result = last_result([messages.parse(json.dumps(message).encode(), Limits())])
    np.testing.assert_array_equal(result.estimate, result_of(X, Y, 50).estimate)
    assert "--offset offset --weight sample_weight" in result.warnings[-1]


@pytest.mark.parametrize(
    ("fields", "names", "said"),
    [
        ({"y": [1, -1]}, {}, "y has -1 at row 1"),
        ({"y": {"value": [1, 1], "sample_weight": [1, -1]}}, {}, "sample_weight has -1 at row 1"),
        ({"y": {"value": [1, 1], "exposure": [1, 0]}}, {}, "exposure has 0 at row 1"),
        ({"y": {"value": [1, 1], "offset": [1]}}, {}, "2 values but offset has 1"),
        ({"y": {"value": [1, 1], "offset": [1, None]}}, {}, r"offset\[1\]: expected a number"),
        (
            {"y": {"value": [1, 1], "weight": 2}},
            {},
            "needs 'value', and may have 'sample_weight'",
        ),
        ({"y": {}}, {}, "needs 'value'"),
        ({"y": {"value": [1, 1]}}, {"exposure": "h"}, "lacks 'h', which --exposure names"),
        ({"y": [1, 1]}, {"weight": "n"}, "lacks 'n', which --weight names"),
        ({"y": {"value": [1, 1], "offset": 1}, "o": 1}, {"offset": "o"}, "has both"),
        ({"y": ["yes", "perhaps"]}, {}, r"y\[0\]: expected a number"),
    ],
)
def test_a_bad_message_is_refused_with_its_cause(fields, names, said):
    message = json.dumps({"X": [[1], [2]], **fields}).encode()
    with pytest.raises(OdlassoError, match=said):
        last_result([messages.parse(message, Limits(), names)], family="poisson")


@pytest.mark.parametrize("y", [[True, False], ["Yes", "no"]])
def test_a_message_may_say_yes_and_no(y):
    batch = messages.parse(json.dumps({"X": [[1], [2]], "y": y}).encode(), Limits())
    assert batch.y.tolist() == [1, 0]


BAD_CELLS = [
    ("y", -1, "a count"),
    ("n", -2, "a weight"),
    ("hours", 0, "an exposure"),
    ("shift", 999, "this family takes an offset"),
]


@pytest.mark.parametrize(("column", "value", "said"), BAD_CELLS)
def test_a_bad_cell_stops_a_file_at_its_line(tmp_path, column, value, said):
    table = TABLE.copy()
    table.loc[200, "y"] = 1
    table.loc[200, column] = value
    with pytest.raises(OdlassoError, match=f"is {value} on line 202; {said}"):
        batches_in(table, tmp_path, "poisson", target="y", **SIDES)


@pytest.mark.parametrize("place", [10, 200], ids=["in the first window", "later"])
@pytest.mark.parametrize("response", [{"target": "y"}, {"formula": "I(y + 0) ~ x0 + x1"}])
def test_a_bad_event_is_one_dead_letter(place, response):
    events = TABLE.to_dict("records")
    bad = [events[0] | {column: value} for column, value, _ in BAD_CELLS] + [
        events[0] | {"user": None}
    ]
    run = Run([*events[:place], *bad, *events[place:]], model=MODEL, **response, **SIDES)
    assert_is_the_librarys(run.flush())
    assert sorted(run.skipped) == list(range(place, place + 5))
    for at, (*_, said) in enumerate(BAD_CELLS):
        assert said in run.skipped[place + at]


@pytest.mark.parametrize("response", [{"target": "y"}, {"formula": "y ~ x0"}])
@pytest.mark.parametrize(
    ("no", "yes"),
    [("no", "yes"), ("N", "Y"), ("ham", "spam"), ("no", "maybe"), ("F", "N"), ("-", "+")],
)
def test_two_labels_are_zero_and_one_with_a_note(tmp_path, no, yes, response):
    table = TABLE[["x0"]].assign(y=np.where(Y > 0, yes, no))
    (batch,), notes, _ = batches_in(table, tmp_path, **response)
    np.testing.assert_array_equal(batch.y, Y > 0)
    note = f"1 for {yes!r} and 0 for {no!r}".lower()
    assert note in notes.lower()
    run = Run(table.to_dict("records"), model={"family": "binomial"}, **response)
    assert note in run.results[0].warnings[-1].lower()
    expected = result_of(X[:, :1], Y > 0, 50, family="binomial")
    np.testing.assert_allclose(run.flush().estimate, expected.estimate)


def test_three_labels_point_to_a_formula_that_works(tmp_path):
    table = TABLE[["x0"]].assign(y=["a", "b", "c"] * 110)
    with pytest.raises(OdlassoError, match=r"two labels.*I\(y == 'c'\)"):
        batches_in(table, tmp_path, target="y")
    (batch,), *_ = batches_in(table, tmp_path, target="y", formula="I(y == 'a') ~ .")
    assert batch.y.tolist() == [1, 0, 0] * 110


def test_a_first_window_of_one_label_decides_nothing_unless_that_is_a_no():
    y = (Y > 0) & (np.arange(330) >= 70)
    events = TABLE[["x0"]].assign(y=np.where(y, "churned", "stayed")).to_dict("records")
    run = Run(events, model={"family": "binomial"}, target="y")
    assert sorted(run.skipped) == list(range(50))
    assert "I(y == 'stayed')" in run.skipped[0]
    events = TABLE[["x0"]].assign(y=np.where(y, "yes", "no")).to_dict("records")
    run = Run(events, model={"family": "binomial"}, target="y")
    assert warned(run.results[0]) == {"separation", "guessed"}
    expected = result_of(X[:, :1], y, 50, family="binomial")
    np.testing.assert_allclose(run.flush().estimate, expected.estimate)


def test_a_stray_answer_in_the_first_window_is_one_dead_letter():
    events = TABLE[["x0"]].assign(y=np.where(Y > 0, "yes", "no")).to_dict("records")
    run = Run([{"x0": 0, "y": "maybe"}, *events], target="y")
    assert run.skipped == {0: "the field 'y' is 'maybe', which is not 'no' or 'yes'"}


def test_clusters_that_the_model_has_no_use_for_are_told_of():
    (message,) = as_json(TABLE, within=True)
    assert "--cluster-by clusters" in last_result([messages.parse(message, Limits())]).warnings[-1]


@pytest.mark.parametrize("cov_type", ["classical", "hc", "clustered"])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_late_level_is_as_if_it_had_been_known(family, cov_type):
    (X, y), at = outcomes(1, 3000, 1, family), np.arange(3000)
    levels, model = at % np.where(at < 2500, 2, 3), {"family": family, "cov_type": cov_type}
    table = pd.DataFrame({"x": X[:, 0], "g": np.array(list("abc"))[levels], "y": y, "id": at % 50})
    ids = {"cluster_by": "id"} if cov_type == "clustered" else {}
    found = Run(table.to_dict("records"), 500, model, formula="y ~ x + g", **ids).flush()
    rows = {"clusters": table.id} if ids else {}
    expected = result_of(np.hstack([X, np.eye(3)[levels, 1:]]), y, 500, rows, **model)
    np.testing.assert_allclose(found.estimate, expected.estimate, rtol=1e-6)
    np.testing.assert_allclose(found.std_error, expected.std_error, rtol=1e-6)


def test_a_saved_model_keeps_its_labels():
    events = TABLE[["x0"]].assign(y=np.where(Y > 0, "spam", "ham")).to_dict("records")
    saved = Run(events, target="y").stores["default"].model().to_bytes()
    assert OnlineDebiasedLasso.from_bytes(saved)._coding.columns[0].labels == ("ham", "spam")
