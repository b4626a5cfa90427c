import io
import tracemalloc
from collections import deque

import numpy as np
import pandas as pd
import pytest

from odlasso import OnlineDebiasedLasso
from odlasso._columns.settings import ColumnSettings
from odlasso._scoring import scored
from tests import controls
from tests.controls import PANEL, REVIEWS, panel, reviews
from tests.odlasso.test_tables import orders, streamed
from tests.support import odlasso, refusal, succeeded


def test_a_file_is_scored_by_the_models_that_fit_saved(tmp_path):
    table, y = orders()
    table = table.assign(
        sales=y.clip(lower=0).round(), store=["a", "b"] * 300, hours=1 + table.units
    )
    table.to_parquet(tmp_path / "past.parquet")
    flags = ["--formula", "sales ~ np.log(price) + region + arm", "--family", "poisson"]
    flags += ["--key", "store", "--exposure", "hours", "--save", "models"]
    succeeded(odlasso("fit", "past.parquet", *flags, cwd=tmp_path))

    new = table.drop(columns=["sales", "units"]).assign(order=np.arange(600))
    odd = new.astype({"region": object})
    odd.loc[0, "price"], odd.loc[1, "price"], odd.loc[2, "hours"] = np.nan, 0, 0
    odd.loc[3, "store"], odd.loc[4, "region"], new.loc[4, "region"] = "c", "moon", "EU"
    odd.rename(columns=str.upper).to_csv(tmp_path / "new.csv", sep=";", decimal=",", index=False)
    done = odlasso(
        "predict", "models", "new.csv", "--key", "store", "--keep", "order", cwd=tmp_path
    )
    found = pd.read_csv(io.StringIO(succeeded(done)))

    expected = pd.Series(np.nan, new.index)
    for key, rows in new[4:].groupby("store"):
        model = OnlineDebiasedLasso.from_bytes((tmp_path / f"models/{key}.model").read_bytes())
        expected[rows.index] = model.predict(rows)
        np.testing.assert_allclose(model.predict(rows, offset=0) * rows.hours, expected[rows.index])
    assert found.ORDER.tolist() == list(range(600))
    np.testing.assert_allclose(found.prediction, expected)
    for said in ("4 rows", "price is missing", "not a finite", "exposure", "key", "'moon'"):
        assert said in done.stderr

    assert "give --key" in refusal(odlasso("predict", "models", "new.csv", cwd=tmp_path))
    new.drop(columns="arm").to_csv(tmp_path / "new.csv")
    assert "no column 'arm'" in refusal(
        odlasso("predict", "models/a.model", "new.csv", cwd=tmp_path)
    )
    assert "new.csv: " in refusal(odlasso("predict", "new.csv", "new.csv", cwd=tmp_path))


@pytest.mark.parametrize("columns", [["price", "units"], ["price", "promo", "region"]])
def test_memory_does_not_grow_with_the_file(tmp_path, columns):
    table, y = orders(15_000)
    model, peaks = streamed(table[columns][7000:8000], y[7000:8000]), []
    for times in (1, 1, 4):
        pd.concat([table] * times).to_parquet(path := tmp_path / "rows.parquet")
        tracemalloc.start()
        rows = scored(str(path), {"": model}, ColumnSettings(), [], print, lambda *_: None)
        (last,) = deque(rows, 1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert last == pytest.approx(model.predict(table[columns][-1:]))
    assert peaks[2] < 1.2 * peaks[1]


def test_rows_line_up_and_codes_mean_what_they_did_in_the_fitted_file(tmp_path):
    table, y = orders(200)
    table = table[["price"]].assign(arm=table.arm.astype(float), y=y)
    table.to_csv(tmp_path / "past.csv", index=False)
    flags = ["--response", "y", "--categorical", "arm", "--na-values", "-200", "--save", "m"]
    succeeded(odlasso("fit", "past.csv", *flags, cwd=tmp_path))
    model = OnlineDebiasedLasso.from_bytes((tmp_path / "m/default.model").read_bytes())
    first, second = model.predict(np.array([[3.0, 1, 0], [4.0, 0, 1]]))

    (tmp_path / "new.csv").write_text("price,arm\n3,2\n,\n-200,1\n5\n4,3.0\n \n\n,\n")
    lines = succeeded(odlasso("predict", "m", "new.csv", cwd=tmp_path))
    found = pd.read_csv(io.StringIO(lines)).prediction
    np.testing.assert_allclose(found, [first, np.nan, np.nan, np.nan, second, np.nan])
    new = pd.DataFrame({"price": [3, 4], "arm": [2.0, 3.0]})
    np.testing.assert_allclose(model.predict(new), [first, second])
    with pytest.raises(ValueError, match="missing value at row 0, column 'price'"):
        model.predict(new.assign(price=-200))


@pytest.mark.parametrize(
    ("table", "options", "flags"),
    [(panel(), {"formula": PANEL}, []), (reviews(), REVIEWS, ["--sparse-controls", "text,tags"])],
    ids=["absorbed", "sparse"],
)
def test_a_model_with_controls_predicts_with_them(table, options, flags, tmp_path):
    table.to_parquet(tmp_path / "rows.parquet")
    fit = ["fit", "rows.parquet", "--formula", options["formula"], *flags, "--save", "models"]
    succeeded(odlasso(*fit, "--window", 100, cwd=tmp_path))
    done = odlasso("predict", "models", "rows.parquet", cwd=tmp_path)
    found = pd.read_csv(io.StringIO(succeeded(done)))
    np.testing.assert_allclose(
        found.prediction, controls.streamed(table, **options).predict(table), atol=1e-8
    )
