"""odlasso.flink.fit on the mini-cluster, against the library."""

import json
import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from job._java.tools import QUICK_START
from odlasso import OnlineDebiasedLasso
from tests.job.pipelines import FORMULA, orders
from tests.support import ROOT, assert_fits_schema, succeeded

pytestmark = pytest.mark.flink

SORTED = orders().sort_values("ts").astype({"code": "category"})
USABLE = SORTED.dropna(subset=["shop", "price"]).assign(
    opened=lambda of: pd.to_datetime(of.opened).astype("int64") // 10**6
)


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pipelines")
    command = [sys.executable, "-m", "tests.job.pipelines", folder]
    env = os.environ | {"JDK_JAVA_OPTIONS": QUICK_START}
    succeeded(subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True))
    return pickle.loads((folder / "found").read_bytes())


def library(rows, size, **options):
    model = OnlineDebiasedLasso(**options)
    for start in range(0, len(rows), size):
        model.partial_fit(rows[start : start + size])
    return model.summary()


def test_each_hour_of_each_shop_has_the_library_s_coefficients(found):
    table = pd.DataFrame(found["streaming"]["coefficients"])
    for shop in (1, 2):
        for hour in range(1, 6):
            own = table[(table.key == shop) & (table.window == hour)].set_index("term")
            rows = USABLE[(USABLE.shop == shop) & (USABLE.ts.dt.hour < hour)]
            expected = library(rows, len(rows), formula=FORMULA)
            frame = expected.to_frame()
            assert {"code[2]", "region[NA]", "loyal"} <= set(frame.index)
            pd.testing.assert_frame_equal(own[frame.columns], frame, check_names=False, rtol=1e-7)
            assert set(own.index[own.confirmed]) == set(expected.confirmed)
            assert set(own.index[own.selected]) == set(expected.selected)
            assert own.p_confirmed.dropna().to_dict() == pytest.approx(expected.p_confirmed)
            assert set(own.period_end) == {f"2026-03-01T{hour:02}:00:00"}


def test_a_rare_key_has_its_hours_its_warnings_and_its_messages(found):
    rare = [of for of in found["streaming"]["results"] if of["key"] == 3]
    assert [(of["window"], of["n_window"], of["n_late"]) for of in rare] == [
        (hour, 1, 0) for hour in range(1, 6)
    ]
    assert_fits_schema("result", json.loads(rare[-1]["message"]))
    first = next(of for of in found["streaming"]["warnings"] if of["key"] == 3)
    assert (first["name"], first["text"][:18]) == ("too_few_rows", "1 rows are too few")


def test_rejected_rows_come_back_whole_and_columns_keep_their_types(found):
    rejected = sorted(found["streaming"]["rejected"], key=lambda row: row["ts"])
    assert [(of["shop"], of["price"] is None) for of in rejected] == [
        (1, True),
        (None, False),
        (1, True),
    ]
    assert rejected[1]["reason"] == "the column 'shop', which is the key, is null"
    assert rejected[2]["reason"] == "the field 'price' is null"
    for row, expected in zip(rejected, SORTED.loc[[400, 900, 2500]].itertuples(), strict=True):
        for name in ("wide", "small", "loyal", "code", "region", "tags", "fine", "opened"):
            assert row[name] == getattr(expected, name)
    schemas = found["streaming"]["schemas"]
    assert "`key` INT," in schemas["coefficients"]
    assert "`price` DECIMAL(10, 2)," in schemas["rejected"]


def test_a_second_fit_shares_the_pipeline_and_gives_effects_for_each_response(found):
    for response in ("y", "small"):
        own = [of for of in found["streaming"]["effects"] if of["response"] == response]
        rows = orders().dropna(subset="price")
        expected = library(rows, 500, formula=f"{response} ~ price", treatment="arm")
        assert [of["n_total"] for of in own] == [500, 1000, 1500, 2000, 2500, len(rows)]
        for name, value in vars(expected.effects[0]).items():
            assert own[-1][name] == (None if value in (np.inf, -np.inf) else pytest.approx(value))


def test_only_the_jar_is_added_to_the_settings(found):
    assert found["streaming"]["changed"] - {"python.job-options"} == {"pipeline.jars"}


def test_a_batch_gives_each_key_s_last_result_with_its_rows_in_the_order_of_time(found):
    last = {of["key"]: json.loads(of["message"]) for of in found["batch"]["last"]}
    assert len(found["batch"]["last"]) == len(last) == 3
    assert [of["n_total"] for of in found["batch"]["whole"]] == [3000]
    assert last[2]["last_time"] == "2026-03-01T04:59:54.123Z"
    for shop in (1, 2):
        expected = library(USABLE[USABLE.shop == shop], 100, formula=FORMULA, half_life=300)
        np.testing.assert_allclose(last[shop]["estimate"], expected.estimate, rtol=1e-7)


def test_a_stream_of_rows_is_put_in_order_by_a_plain_column(found):
    expected = library(USABLE, 100, formula="y ~ price", half_life=200)
    assert len(found["stream_of_rows"]) == expected.window
    assert found["stream_of_rows"][-1]["estimate"] == pytest.approx(expected.estimate[0], rel=1e-9)


def test_the_end_of_the_input_ends_the_last_window_also_after_a_join(found):
    hourly = [(600 * hour, hour) for hour in range(1, 6)]
    counted = [(n_rows, None) for n_rows in (700, 1400, 2100, 2800, 3000)]
    assert sorted(found["after_a_join"], key=str) == sorted(hourly + counted, key=str)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (
            "updating",
            "the table is updating, and a model cannot retract a row. Give an append-only",
        ),
        ("column", "the table has no column 'prize'. Did you mean 'price'?"),
        ("key", "key: there is no column 'shoop'"),
        ("key's type", "the key 'price' must be text, a whole number or a boolean"),
        ("array", "a model takes numbers, booleans, text and times, which 'tags' is not"),
        ("setting", "fit has no setting 'evry'. Did you mean 'every'?"),
        ("no time", "every needs times"),
        ("no rows", "the stream has the type Pickled"),
    ],
)
def test_mistakes_are_refused_as_the_pipeline_is_planned(found, mistake, message):
    assert found["refusals"][mistake].startswith(message)


def test_ids_are_absorbed_and_arrays_are_sparse_controls(found):
    rows = SORTED.dropna(subset=["price"])
    for name, options in (
        ("absorbed", {"formula": "y ~ price | small + region"}),
        ("sparse", {"formula": "y ~ price", "sparse_controls": ["tags", "code"]}),
    ):
        (result,) = (json.loads(of["message"]) for of in found["batch"][name])
        expected = library(rows, 100, **options)
        np.testing.assert_allclose(result["std_error"], expected.std_error, rtol=1e-7)
        assert result.get("controls", []) == list(expected.controls)
    assert "code[2]" in expected.controls
