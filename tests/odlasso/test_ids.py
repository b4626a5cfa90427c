"""An id that becomes a slope, and one outside the model whose rows are alike."""

import datetime
import decimal
import uuid

import pandas as pd
import pytest
from numpy.random import default_rng

from scripts.studies.repeated_ids import ALIKE, HARMLESS, measured, stream
from tests.routes import KINDS, fitted, streamed
from tests.support import warned, warning

FORMULA = {"formula": "y ~ arm + x"}


@pytest.mark.parametrize("route", KINDS)
def test_an_id_as_a_slope(route):
    table = stream("Independent rows", default_rng(0), 500).rename(columns={"user_id": "shop_id"})
    table["shop_id"] %= 9
    assert "C(shop_id)" in warning(fitted(route, table, formula="y ~ shop_id"), "id_as_number")
    for meant in ("C(shop_id)", "I(shop_id)"):
        assert "id_as_number" not in warned(fitted(route, table, formula=f"y ~ {meant}"))


@pytest.mark.parametrize("route", KINDS)
@pytest.mark.parametrize("spelt", [int, "u{:x}".format])
def test_returning_users_by_any_route(route, spelt):
    table = stream("Returning users", default_rng(0), 3000)
    table["user_id"] = table.user_id.map(spelt)
    assert "--cluster-by user_id" in warning(fitted(route, table, 500, **FORMULA), "repeated_ids")
    clustered = fitted(
        route, table, 500, {"cov_type": "clustered"}, cluster_by="user_id", **FORMULA
    )
    assert "repeated_ids" not in warned(clustered)


@pytest.mark.parametrize("design", [*ALIKE, *HARMLESS])
def test_how_often_it_is_raised(design):
    ever, at_the_end, _ = measured(design, 20, workers=2, n_rows=10_000)
    assert at_the_end >= 0.9 if design in ALIKE else ever <= 0.1


def test_the_sample_is_bounded_and_survives_a_merge():
    table = stream("Returning users", default_rng(0), 40_000)
    short, long = (streamed(part, 5000, **FORMULA) for part in (table[:5000], table[5000:]))
    assert len(long.to_bytes()) < len(short.to_bytes()) + 100 < 30_000
    assert "repeated_ids" in warned(short.merge(long).summary())


ODD_IDS = [10**400, 1j, b"\xff", "\ud800", "²", [1], {"a": 1}, (1, 2), pd.NA, pd.NaT, object()]
ODD_IDS += [uuid.UUID(int=1), decimal.Decimal("sNaN"), datetime.date(2026, 1, 1), float("inf")]


@pytest.mark.parametrize("odd", ODD_IDS, ids=range(len(ODD_IDS)))
@pytest.mark.parametrize("rows", [slice(0, 100), slice(0, 1), slice(50, 100)], ids=str)
def test_a_column_outside_the_model_may_hold_anything(odd, rows):
    table = stream("Independent rows", default_rng(0), 100)
    ids = table.user_id.tolist()
    ids[rows] = [odd] * len(ids[rows])
    model = streamed(table.assign(user_id=pd.Series(ids, dtype=object)), **FORMULA)
    assert model.summary().n_total == 100
