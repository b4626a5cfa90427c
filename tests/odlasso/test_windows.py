import json

import numpy as np
import pytest

from odlasso import OdlassoError
from odlasso._columns.times import as_text
from odlasso._data.batch import Batch
from odlasso._output import results
from odlasso._settings import ModelSettings, WindowSettings
from odlasso._windows.count_window import Windowing
from odlasso._windows.in_process import MemoryStore, fit_batches
from tests.support import assert_same_results, library_results, regression

X, Y = regression(0, 123, 4)
NAMES = ("a", "b", "c", "d")


@pytest.mark.parametrize("seed", range(5))
def test_windows_count_rows_however_they_are_batched(seed):
    cuts = np.sort(np.random.default_rng(seed).integers(123, size=4**seed))
    batches = map(Batch, np.split(X, cuts), np.split(Y, cuts))
    fired = fit_batches(
        Windowing(ModelSettings(), WindowSettings(window=10, first_window=25)), batches
    )
    found = [json.loads(results.encode(*result)) for result in fired]
    assert [result["n_window"] for result in found] == [25, *[10] * 9, 8]
    assert_same_results(found, library_results("default", X, Y, 10, 25, rest=True))


def test_declared_features_bind_even_the_first_message():
    windows = Windowing(ModelSettings(), WindowSettings(), NAMES)
    window_state, rows = windows.admit(None, Batch(X[:, ::-1], Y, NAMES[::-1]))
    assert (window_state.features, rows[:, :-1].tolist()) == (NAMES, X.tolist())
    with pytest.raises(OdlassoError, match="missing features 'd'"):
        windows.admit(None, Batch(X[:, :3], Y, NAMES[:3]))


def test_a_messages_groups_are_tested_where_the_targets_hold_them():
    windows = Windowing(ModelSettings(targets=NAMES[:3]), WindowSettings(window=123))
    groups = {"in": ("a", "b"), "out": ("c", "d")}
    ((_, result),) = fit_batches(windows, [Batch(X, Y, NAMES, groups=groups)])
    assert list(result.groups) == ["in"]
    with pytest.raises(OdlassoError, match="unknown features 'z'"):
        windows.admit(None, Batch(X, Y, NAMES, groups={"g": ("z",)}))


def test_rows_that_were_admitted_fire_even_if_the_memory_limit_has_been_lowered():
    windows, store = Windowing(ModelSettings(), WindowSettings(window=200)), MemoryStore()
    assert list(windows.add(store, *windows.admit(None, Batch(X, Y)))) == []
    lowered = Windowing(ModelSettings(max_model_mb=1e-6), windows.sizes)
    with pytest.raises(OdlassoError, match="max_model_mb"):
        lowered.admit(store.window_state(), Batch(X, Y))
    assert [result.n_total for result in lowered.flush(store)] == [123]


def test_a_model_goes_on_under_a_new_level_but_not_under_new_targets():
    def fire(**settings):
        windows = Windowing(ModelSettings(**settings), WindowSettings(window=123))
        return list(windows.add(store, *windows.admit(store.window_state(), Batch(X, Y))))

    store = MemoryStore()
    fire()
    assert [(result.window, result.level) for result in fire(level=0.9)] == [(2, 0.9)]
    with pytest.raises(OdlassoError, match="contradict the saved model's 'targets'"):
        fire(targets=(0,))


@pytest.mark.parametrize("n_features", [2, 10, 100])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cov_type": "hc"},
        {"cov_type": "hac", "half_life": 2000},
        {"targets": (0, 1)},
        {"targets": (0, 1), "max_rank": 2},
        {"preset": "paper"},
    ],
    ids=str,
)
def test_the_room_reserved_for_a_key_holds_it_and_little_more(n_features, options):
    windows, stores = Windowing(ModelSettings(**options), WindowSettings()), {}
    list(fit_batches(windows, [Batch(*regression(0, 900, n_features))], stores))
    taken = len(stores["default"].model().to_bytes()) + 8 * 99 * (n_features + 1)
    assert taken <= windows.key_bytes(n_features) <= 1.2 * taken + 4000


@pytest.mark.parametrize("size", [1, 7, 60])
def test_a_result_has_the_times_of_its_own_rows(size):
    times = 1000.0 * np.random.default_rng(0).permutation(123)
    parts = [slice(start, start + size) for start in range(0, 123, size)]
    batches = [Batch(X[part], Y[part], metadata={"times": times[part]}) for part in parts]
    fired = fit_batches(Windowing(ModelSettings(), WindowSettings(window=25)), batches)
    assert [(result.first_time, result.last_time) for _, result in fired] == [
        (as_text(int(own.min())), as_text(int(own.max())))
        for own in np.split(times, range(25, 123, 25))
    ]
