"""Several responses in a file, and the formulas that are refused."""

import io

import numpy as np
import pandas as pd
import pytest

from job._config.layers import Layers
from job._flink.plan import Plan
from odlasso import OdlassoError, OnlineDebiasedLasso
from odlasso._columns.settings import ColumnSettings
from odlasso._encoding.responses import by_response
from odlasso._sources.files.table import open_tables
from tests.responses import FORMULA, RESPONSES, assert_same_answers, mailing, of_the_library
from tests.support import json_lines, odlasso, refusal, succeeded


def test_a_file_gives_a_model_for_each_key_and_response(tmp_path):
    table = mailing(600).assign(shop=["a/b", "c"] * 300)
    table.loc[:250, "spend"] = np.nan
    table.to_csv(tmp_path / "mail.csv", index=False)
    flags = ["--formula", FORMULA, "--key", "shop", "--treatment", "arm", "--save", "models"]
    done = odlasso("fit", "mail.csv", *flags, "--format", "jsonl", cwd=tmp_path)

    latest = {of["key"]: of for of in json_lines(succeeded(done))}
    assert len(latest) == 6
    for key, rows in table.groupby("shop"):
        for response in RESPONSES:
            expected = of_the_library(rows, response, 100, treatment="arm")
            assert_same_answers(latest[f"{key}/{response}"], expected)
    assert "For 'spend': Skipped 251 rows" in done.stderr
    assert done.stderr.count("Coded categories") == 1

    predict = ["predict", "models", "mail.csv", "--key", "shop"]
    assert "choose one with --response" in refusal(odlasso(*predict, cwd=tmp_path))
    found = succeeded(odlasso(*predict, "--response", "spend", cwd=tmp_path))
    model = OnlineDebiasedLasso.from_bytes((tmp_path / "models/a%2Fb%2Fspend.model").read_bytes())
    np.testing.assert_allclose(
        pd.read_csv(io.StringIO(found)).prediction[::2], model.predict(table[::2])
    )


def test_a_dot_stands_for_no_column_of_any_response(tmp_path):
    mailing(50).rename(columns={"orders": "lag"}).to_csv(path := tmp_path / "a.csv", index=False)
    settings = ColumnSettings(formula="VISIT + I(spend/(1 + lag)) ~ .")
    with open_tables(str(path), settings, note=print, progress=print) as tables:
        assert [of.response for of in tables] == ["VISIT", "I(spend / (1 + lag))"]
        assert {of.features for of in tables} == {("arm[B]", "arm[C]", "recency", "channel[web]")}


@pytest.mark.parametrize(
    ("flags", "told"),
    [
        ({"formula": "a + np.log(b) ~ x * B"}, "'b' is a response"),
        ({"formula": "a + b ~ x", "treatment": "t", "segments": "b"}, "'b' is a response"),
        ({"formula": "a + b + a ~ x"}, "repeated responses"),
        ({"formula": "`a/b` + b ~ x"}, "two models one name"),
        ({"formula": "a + b ~ x", "target": "a"}, "give only one"),
    ],
)
def test_the_job_refuses_responses_that_get_in_each_other_s_way(flags, told):
    given = {name: [of] for name, of in (flags | {"input_format": "events"}).items()}
    with pytest.raises(OdlassoError, match=told):
        Plan.of(Layers(None, given))


@pytest.mark.parametrize("left", ["a - b", "a + a", "a + b - c", "I(a + b)", "a + 1"])
def test_arithmetic_is_not_several_responses(left):
    assert by_response(ColumnSettings(formula=f"{left} ~ x + z")) == []


def test_the_library_tells_how_to_fit_several():
    with pytest.raises(OdlassoError, match=r"a model for each, as with 'a ~ x'.* I\(a \+ b\)"):
        OnlineDebiasedLasso(formula="a + b ~ x")


def test_a_job_of_rows_takes_no_model_with_a_treatment():
    model = OnlineDebiasedLasso(formula="spend ~ arm", treatment="arm").partial_fit(mailing(50))
    with pytest.raises(OdlassoError, match="needs --input-format events"):
        Plan.of(Layers(None, {"cov_type": ["hc"]})).adopt("k", model)
