"""Sparse controls, against least squares that knows the confounders."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse

from job._clients.sender import split
from odlasso import OdlassoError, OnlineDebiasedLasso
from odlasso._core.controls.sparse import candidates, selection
from odlasso._data.batch import Batch
from odlasso._data.sparse_rows import SparseRows
from odlasso._output import results
from odlasso._settings import Limits
from odlasso._sources.messages import arrow_message, json_message, messages
from scripts.studies import sparse_controls as study
from tests import routes
from tests.controls import REVIEWS, reviews, streamed
from tests.events import Run, framed, record
from tests.support import assert_fits_schema, result_of, warned, warning

TABLE = reviews()


def fitted(X, y, controls, window=500, per_row=None, **options):
    model = OnlineDebiasedLasso(**options)
    for start in range(0, len(y), window):
        rows = slice(start, start + window)
        own = {name: values[rows] for name, values in (per_row or {}).items()}
        model.partial_fit(X[rows], y[rows], sparse_controls=controls[rows], **own)
    return model


def with_words(rng, *columns):
    """These are the first controls, before 100,000 words that do not matter."""
    words = study.words(rng, len(columns[0]), 100_000)
    return sparse.hstack([sparse.csr_array(1.0 * np.column_stack(columns)), words], "csr")


def assert_near_known(result, X, y, known, per_row=None, *, wider=1.3, **options):
    expected = result_of(np.column_stack([X, known]), y, len(y), per_row, **options)
    error = result.std_error
    assert (np.abs(result.estimate - expected.estimate[:2]) < 2 * error).all()
    assert (error > 0.85 * expected.std_error[:2]).all()
    assert (error < wider * expected.std_error[:2]).all()


@pytest.mark.parametrize("window", [50, 2000, 20_000])
@pytest.mark.parametrize("cov_type", ["classical", "hc", "clustered"])
def test_the_confounders_are_found_and_the_errors_are_nearly_as_if_known(window, cov_type):
    rng = np.random.default_rng(0)
    known = rng.random((20_000, 5)) < 0.05
    X, y = study.outcomes(rng, known @ [1, -1, 2, 1, 1])
    per_row = {"sample_weight": rng.uniform(0.8, 1.2, len(y))}
    if cov_type == "clustered":
        per_row["clusters"] = users = rng.integers(1000, size=len(y))
        X += (own := rng.normal(size=(1000, 2))[users])
        y += study.EFFECT * own[:, 0] + rng.normal(size=1000)[users] / 2
    result = fitted(X, y, with_words(rng, *known.T), window, per_row, cov_type=cov_type).summary()
    assert_near_known(result, X, y, known, per_row, cov_type=cov_type)
    assert set("01234") <= set(result.controls)
    assert (result.confirmed, result.warnings, result.method) == (("x0",), (), "debiased_lasso")


def test_a_control_that_first_comes_late_is_found():
    rng = np.random.default_rng(0)
    late = (rng.random(20_000) < 0.3) & (np.arange(20_000) > 15_000)
    X, y = study.outcomes(rng, 5.0 * late)
    assert_near_known(fitted(X, y, with_words(rng, late)).summary(), X, y, late)


def test_a_control_that_joins_late_is_corrected_for_its_past(monkeypatch):
    rng = np.random.default_rng(0)
    known = rng.random(20_000) < 0.3
    (X, y), controls = study.outcomes(rng, 1.0 * known), with_words(rng, known)
    monkeypatch.setattr(selection, "_ROWS_A_MEMBER", 10**6)
    model = fitted(X[:10_000], y[:10_000], controls[:10_000])
    assert model.summary().controls == ()
    monkeypatch.undo()
    for start in range(10_000, 20_000, 500):
        rows = slice(start, start + 500)
        model.partial_fit(X[rows], y[rows], sparse_controls=controls[rows])
    assert model.summary().controls[0] == "0"
    assert_near_known(model.summary(), X, y, known)


def test_rows_that_are_sorted_by_a_control_or_by_the_target_hide_neither():
    rng = np.random.default_rng(0)
    site = np.repeat(np.arange(10), 1000)
    known = np.equal.outer(site, np.arange(10))
    X, y = study.outcomes(rng, rng.normal(size=10)[site])
    controls = with_words(rng, *known.T)
    assert_near_known(fitted(X, y, controls).summary(), X, y, known[:, 1:], wider=1.6)
    order = np.argsort(X[:, 0] > 0, kind="stable")
    result = fitted(X[order], y[order], controls[order]).summary()
    assert_near_known(result, X, y, known[:, 1:], wider=1.6)


def test_a_confounder_that_one_text_repeats_hundreds_of_times_is_found():
    rng = np.random.default_rng(0)
    counts = 1.0 * (rng.random(10_000) < 0.05)
    counts[7000] = 400
    X, y = study.outcomes(rng, counts / 20)
    assert_near_known(fitted(X, y, with_words(rng, counts)).summary(), X, y, counts, wider=1.5)


def test_words_that_always_come_together_raise_no_warning_and_are_covered():
    """Each of 40 templates has 50 words of its own, and none matters."""
    rng, found = np.random.default_rng(0), []
    for _ in range(30):
        controls = sparse.csr_array(np.eye(40).repeat(50, axis=1))[rng.integers(40, size=3000)]
        X, y = study.outcomes(rng, np.zeros(3000))
        result = fitted(X, y, controls, 3000).summary()
        errors = np.abs(result.estimate - [study.EFFECT, 0]) / result.std_error
        found.append([*(errors > 3), "not_sparse" in warned(result)])
    assert np.sum(found) <= 2


def test_a_dense_control_far_from_zero_is_found():
    rng = np.random.default_rng(0)
    year = rng.normal(2020, 1, 5000)
    X, y = study.outcomes(rng, year - 2020)
    assert_near_known(fitted(X, y, with_words(rng, year)).summary(), X, y, year)


@pytest.mark.parametrize("n_levels", [300, 6000])
def test_an_id_whose_every_level_matters_is_covered_or_warned_of(n_levels):
    rng = np.random.default_rng(0)
    ids = rng.integers(n_levels, size=30_000)
    X, y = study.outcomes(rng, rng.normal(0, 0.4, n_levels)[ids])
    controls = sparse.csr_array((np.ones(len(y)), ids, np.arange(len(y) + 1)))
    result = fitted(X, y, controls).summary()
    if "not_sparse" in warned(result):
        assert result.confirmed == ()
        assert "y ~ x | user" in warning(result, "not_sparse")
    else:
        assert (np.abs(result.estimate - [study.EFFECT, 0]) < 3 * result.std_error).all()


def test_confounding_by_every_word_is_warned_of_and_confirms_no_effect():
    rng = np.random.default_rng(0)
    controls = study.words(rng, 20_000)
    confounding = controls @ rng.normal(0, 0.15, controls.shape[1])
    arm = np.where(confounding + rng.normal(size=20_000) > 0, "B", "A")
    table = pd.DataFrame({"arm": arm, "y": 5 + confounding + rng.normal(size=20_000)})
    model = OnlineDebiasedLasso(formula="y ~ arm", treatment="arm", anytime=False)
    result = model.partial_fit(table, sparse_controls=controls).summary()
    assert "not_sparse" in warned(result)
    assert result.effects[0].p_value < 0.001
    assert not result.effects[0].confirmed


def test_memory_is_bounded_and_a_control_is_still_found(monkeypatch):
    monkeypatch.setattr(candidates, "_MOST_BYTES", 1)
    rng = np.random.default_rng(0)
    late = (rng.random(40_000) < 0.02) & (np.arange(40_000) > 30_000)
    X, y = study.outcomes(rng, 2.0 * late)
    new = sparse.eye_array(5 * len(y), format="csr").reshape(len(y), -1).tocsr()
    model = fitted(X, y, sparse.hstack([sparse.csr_array(1.0 * late[:, None]), new], "csr"))
    assert model.summary().controls == ("0",)
    assert len(model.to_bytes()) < 2e6


def test_a_full_working_set_makes_room_for_a_control_that_matters(monkeypatch):
    monkeypatch.setattr(selection, "MOST_MEMBERS", 20)
    monkeypatch.setattr(selection, "_MOST_AT_ONCE", 5)
    rng = np.random.default_rng(0)
    known = rng.random((30_000, 2)) < 0.1
    known[:25_000, 1] = False
    (X, y), controls = study.outcomes(rng, known @ [1, 2]), with_words(rng, *known.T)
    for cov_type in ("hc", "clustered"):
        per_row = {"clusters": np.arange(len(y))} if cov_type == "clustered" else {}
        assert len(fitted(X[:25_000], y[:25_000], controls).summary().controls) == 20
        result = fitted(X, y, controls, per_row=per_row, cov_type=cov_type).summary()
        assert {"0", "1"} <= set(result.controls)
        assert len(result.controls) <= 20
        assert_near_known(result, X, y, known)


def test_a_feature_that_is_a_control_is_null():
    table = TABLE.assign(z=1.0 * TABLE.text.str.startswith("Great"))
    result = streamed(table, 1000, **REVIEWS).summary()
    assert np.isnan(result.estimate).tolist() == [False, True]
    assert "'z'" in warning(result, "explained_by_controls")


def test_a_feature_that_many_late_controls_make_up_is_null():
    rng = np.random.default_rng(0)
    sites, (z, noise) = rng.integers(40, size=600), rng.normal(size=(2, 600))
    X, y = np.column_stack([sites % 2, z]), 2 * rng.normal(size=40)[sites] + z + noise
    result = fitted(X, y, sparse.csr_array(np.eye(40)[sites]), 200).summary()
    assert np.isnan(result.estimate).tolist() == [True, False]
    assert "explained_by_controls" in warned(result)


@pytest.mark.parametrize("route", ["csv", "frame", "events"])
def test_a_number_is_an_amount_and_a_category_of_several_words_is_a_level(route):
    rng = np.random.default_rng(0)
    corner, (size, x, noise) = rng.integers(4, size=3000), rng.normal(size=(3, 3000))
    regions = np.array(["north east", "south west", "north west", "south east"])[corner]
    confounding = 2.0 * (corner < 2) + (size := size.round(1))
    table = pd.DataFrame({"x": x + confounding, "size": size, "region": regions})
    table["y"] = table.x / 2 + confounding + noise
    result = routes.fitted(route, table, formula="y ~ x", sparse_controls=("size", "region"))
    assert "size[(amount)]" in result.controls
    assert abs(result.estimate[0] - 0.5) < 3 * result.std_error[0] < 0.1


def test_columns_of_text_and_lists_name_their_controls_and_predict_with_them():
    model = streamed(TABLE, **REVIEWS)
    result = model.summary()
    assert set(result.controls[:2]) == {"text[great]", "tags[New York]"}
    assert result.ci_lower[0] < 0.5 < result.ci_upper[0]
    assert "Sparse controls in use: 't" in str(result)
    rows = pd.DataFrame(
        {"x": 0, "z": 0, "text": ["so GREAT.", None, "a"], "tags": [[], [], ["New York"]]}
    )
    np.testing.assert_allclose(model.predict(rows), [2, 0, -3], atol=0.35)
    assert_fits_schema("result", json.loads(message := results.encode("k", result)))
    assert results.decode(message)[1].controls == result.controls
    _, cut = results.decode(results.encode_within("k", result, len(message) - 1))
    assert (cut.controls, cut.features, warned(cut)) == ((), ("x", "z"), {"result_cut"})


@pytest.mark.parametrize("route", [of for of in routes.ROUTES if of != "avro"])
def test_every_route_gives_the_same_model(route):
    """One text is longer than any level may be."""
    table = TABLE.assign(text=TABLE.text.mask(TABLE.index == 3, "w1 w2 " * 100 + "great"))
    expected = streamed(table, 50, **REVIEWS).summary()
    if route == "csv":
        table["tags"] = table.tags.map(json.dumps)
    found = routes.fitted(route, table, target="y", sparse_controls=REVIEWS["sparse_controls"])
    routes.assert_same_model(found, expected)
    assert (found.controls, found.features) == (expected.controls, ("x", "z"))


def test_avro_arrays_and_events_that_come_one_by_one_are_read_alike():
    table, tags = TABLE[:600], {"type": "array", "items": "string"}
    schema = record("E", x="double", z="double", y="double", text="string", tags=tags)
    events, singly = routes.events_of(table), Run(**REVIEWS)
    for event in events:
        singly.send([{name: of for name, of in event.items() if of != []}])
    for run in (singly, Run([framed(schema, of) for of in events], schemas=[schema], **REVIEWS)):
        routes.assert_same_model(run.flush(), streamed(table, 50, **REVIEWS).summary())


def test_a_field_that_never_has_a_value_is_warned_of():
    result = Run(routes.events_of(TABLE[:200]), target="y", sparse_controls=("text", "tag")).flush()
    assert "sparse controls 'tag' have had no value" in " ".join(result.warnings)


def test_a_category_may_gain_levels_and_effects_are_averaged():
    arm = np.array([*"ABC"])[np.arange(len(TABLE)) % (2 + (TABLE.index > 1000))]
    table = TABLE.assign(arm=arm, y=TABLE.y + 10 + (arm == "C"))
    options = {"treatment": "arm", "sparse_controls": REVIEWS["sparse_controls"]}
    b, c = routes.streamed(table, 100, formula="y ~ arm * center(x)", **options).summary().effects
    assert b.ci_lower < 0 < b.ci_upper
    assert c.ci_lower < 1 < c.ci_upper
    assert (b.confirmed, c.confirmed) == (False, True)
    assert c.control_mean == pytest.approx(TABLE.y.mean() + 10, abs=0.1)


def test_messages_carry_controls_by_index_or_by_name():
    listed = {
        "X": [[1], [2], [3]],
        "y": [1, 2, 3],
        "sparse_controls": [[7, "a", 7], {"7": 0.5}, []],
    }
    batch = messages.parse(json.dumps(listed).encode(), Limits())
    expected = [{"7": 2.0, "a": 1.0}, {"7": 0.5}, {}]
    for encode in (json_message.encode, arrow_message.encode):
        assert messages.parse(encode(batch), Limits()).sparse.by_name() == expected
    assert batch.sparse.codes[0] == 7
    one = messages.parse(b'{"x": [1], "y": 2, "sparse_controls": {"b": 3}}', Limits())
    assert one.sparse.by_name() == [{"b": 3.0}]
    assert _parsed_arrow(pa.array([[4, 9]])).sparse.by_name() == [{"4": 1.0, "9": 1.0}]


def _parsed_arrow(controls):
    rows = pa.record_batch(
        {"y": [1.0], "x": pa.array([[1.0]], pa.list_(pa.float64(), 1)), "sparse_controls": controls}
    )
    with pa.ipc.new_stream(sink := pa.BufferOutputStream(), rows.schema) as writer:
        writer.write_batch(rows)
    return messages.parse(bytes(sink.getvalue()), Limits())


def test_bad_controls_in_a_message_are_refused():
    for controls, cause in (
        ([[1], [2]], "X has 1 rows but sparse_controls has 2"),
        ([[1.5]], r"sparse_controls\[0\]\[0\]"),
        ([{"a": 1e200}], "sparse_controls has 1e\\+200 at row 0"),
        (None, "sparse_controls: expected array"),
    ):
        message = json.dumps({"X": [[1]], "y": [1], "sparse_controls": controls}).encode()
        with pytest.raises(OdlassoError, match=cause):
            messages.parse(message, Limits())
    for controls in (pa.array([[1.5]]), pa.array([[1, None]]), pa.array([3])):
        with pytest.raises(OdlassoError, match="must be a list of indices or names"):
            _parsed_arrow(controls)


def test_rows_are_sent_in_messages_that_fit_whatever_their_controls():
    rows = SparseRows.of_matrix(np.tri(300))
    sent = list(split(Batch(np.ones((300, 1)), np.ones(300), sparse=rows), 20_000))
    assert max(map(len, sent)) <= 20_000
    parts = [messages.parse(of, Limits()).sparse for of in sent]
    assert SparseRows.joined(parts).by_name() == rows.by_name()


def test_what_cannot_work_is_refused_and_changes_nothing():
    X, y, controls = np.eye(20, 2), np.arange(20.0), sparse.eye_array(20, format="csr")
    model = fitted(X, y, controls)
    before, plain = model.to_bytes(), OnlineDebiasedLasso().partial_fit(X, y)
    for attempt, cause in (
        (lambda: model.partial_fit(X, y), "has sparse controls, and these rows have no controls"),
        (lambda: model.predict(X), "has sparse controls, and these rows have no controls"),
        (lambda: fitted(X, y, controls[:5]), "X has 20 rows but sparse_controls has 5"),
        (lambda: model.partial_fit(X, y, sparse_controls=controls * np.nan), "NaN at row 0"),
        (lambda: model.partial_fit(X, y, sparse_controls=["text"]), "must be a SciPy sparse"),
        (lambda: plain.partial_fit(X, y, sparse_controls=controls), "the model has no controls"),
        (lambda: model.merge(plain), "cannot be merged"),
        (lambda: fitted(X, y, controls, family="poisson"), "need the linear model"),
        (lambda: fitted(np.ones((20, 251)), y, controls), "may have at most 250 features"),
        (lambda: streamed(TABLE, formula="y ~ text", sparse_controls="text"), "'text'"),
    ):
        with pytest.raises(OdlassoError, match=cause):
            attempt()
    assert model.to_bytes() == before
