"""The compiled update of small models, and bulk updates, against the general update."""

import json

import numpy as np
import pytest

from odlasso import OnlineDebiasedLasso
from odlasso._core import fast_path
from odlasso._data.batch import Batch
from odlasso._output import results
from odlasso._saved.arrays import state_of
from odlasso._settings import ModelSettings, WindowSettings
from odlasso._windows.count_window import Windowing
from odlasso._windows.in_process import fit_batches
from tests.support import assert_same_results, library_results, regression


def stream(kind, n_features):
    X, y = regression(0, 4000, n_features)
    if kind == "drift":
        y[2000:] -= 2 * X[2000:, 0]
    if kind == "wild":
        X[1500, 1], y[2500] = 1e6, -9999
    if kind == "late level":
        X[:, 1] = np.arange(4000) % 1000 > 900
    if kind == "relation":
        X[:2000, 1] = X[:2000, 0] + X[:2000, 2]
    if kind == "unequal":
        y += 4 * X[:, 1] * np.random.default_rng(1).normal(size=4000)
    return X + 1000, y


KINDS = ["plain", "drift", "wild", "late level", "relation", "unequal"]


@pytest.mark.parametrize(("n_features", "targets"), [(4, None), (30, None), (30, [5, 1, 0])])
@pytest.mark.parametrize("kind", KINDS)
def test_it_gives_the_results_and_the_state_of_the_general_update(
    monkeypatch, kind, n_features, targets
):
    X, y = stream(kind, n_features)
    quick, general = (OnlineDebiasedLasso(targets=targets) for _ in range(2))
    taken, take = [], fast_path.take_windows
    monkeypatch.setattr(fast_path, "take_windows", lambda *of: taken.append(take(*of)) or taken[-1])
    found = library_results("k", X, y, 70, model=quick)
    assert sum(taken) > 25
    monkeypatch.setattr(fast_path, "applies", lambda *_: False)
    assert_same_results(found, library_results("k", X, y, 70, model=general), rtol=1e-7)
    expected = state_of(general._fitted())
    for name, values in state_of(quick._fitted()).items():
        scale = np.abs(expected[name].astype(float)).max()
        np.testing.assert_allclose(values, expected[name], 1e-7, 1e-7 * scale, err_msg=name)


@pytest.mark.parametrize("options", [{}, {"half_life": 500}, {"preset": "paper"}])
@pytest.mark.parametrize("kind", KINDS)
def test_a_bulk_update_leaves_the_last_result_as_it_was(kind, options):
    X, y = stream(kind, 12)
    windows = Windowing(ModelSettings(**options), WindowSettings(window=70, first_window=20))
    batch = Batch(X, y, metadata={"times": 1000.0 * np.arange(4000), "offsets": X[:, 3] / 7})
    every, some = (
        [
            json.loads(results.encode(*found))
            for found in fit_batches(windows, [batch[:1234], batch[1234:3940]], last_only=last_only)
        ]
        for last_only in (False, True)
    )
    assert_same_results(some[-1:], every[-1:], rtol=1e-7)
    assert len(some) < 12 < len(every)
