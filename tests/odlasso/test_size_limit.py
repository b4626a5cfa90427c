"""``max_model_mb`` means the same on every route."""

import copy

import numpy as np
import pandas as pd
import pytest

from odlasso import OdlassoError, OnlineDebiasedLasso
from odlasso._core.footprint import refuse_oversize
from odlasso._settings import ModelSettings
from odlasso._windows.adoption import adopted_for_events
from tests.events import Run
from tests.support import regression, warned


@pytest.mark.parametrize(
    "options", [{}, {"cov_type": "hac"}, {"preset": "paper", "cov_type": "hac"}]
)
def test_events_grow_a_model_only_as_far_as_the_job_takes_it_back(options):
    rng = np.random.default_rng(0)
    events = [{"y": rng.normal(), "g": f"g{at // 5 - at % 2}"} for at in range(1500)]
    run = Run(events, 100, options | {"max_model_mb": 0.5}, 1000, formula="y ~ g")
    (store,) = run.stores.values()
    assert "pooled_levels" in warned(run.results[-1])
    assert len(store.model().to_bytes()) < 0.5e6
    assert adopted_for_events(run.windows, run.columns, copy.deepcopy(store.model())).fired == 1500


def test_the_most_levels_fit_the_default_limit_with_their_joint_test():
    refuse_oversize(ModelSettings(groups={"g": tuple(range(4999))}, cov_type="hc"), 4999)
    table = pd.DataFrame({"g": [f"g{at % 300}" for at in range(1500)]})
    model = OnlineDebiasedLasso(max_model_mb=2).partial_fit(table, regression(0, 1500, 2)[1])
    assert model.summary().groups["g"].df == 299


def test_a_model_that_format_3_accepted_is_not_refused_for_what_is_counted_now():
    X, y = regression(0, 10, 350)
    OnlineDebiasedLasso(infer=[0], max_model_mb=1.02).partial_fit(X, y)
    with pytest.raises(OdlassoError, match=r"needs 2\.\d MB"):
        OnlineDebiasedLasso(infer=[0], max_model_mb=1.01).partial_fit(X, y)
