import tracemalloc

import numpy as np
import pytest

from odlasso import OdlassoError, OnlineDebiasedLasso
from odlasso._model import saved_size
from odlasso._saved.arrays import state_of
from odlasso._simulation import Design


def stream(n_features, n_windows, **design):
    rng, design = np.random.default_rng(0), Design(n_features, 6, 40, **design)
    return [design.sample(rng, design.window) for _ in range(n_windows)]


@pytest.mark.parametrize("make", [OnlineDebiasedLasso, OnlineDebiasedLasso.paper])
@pytest.mark.parametrize(
    "options", [{}, {"cov_type": "hac", "half_life": 200, "groups": {"g": [1, 7]}}]
)
@pytest.mark.parametrize("design", [{"decay": 0.7}, {"common": 0.5}])
def test_the_factor_gives_the_dense_results_and_turns_dense_when_that_is_smaller(
    monkeypatch, make, options, design
):
    def run():
        model = make(targets=range(40), **options)
        for number, (X, y) in enumerate(stream(220, 8, **design)):
            # A near-duplicate appears, and is projected by stepwise regression.
            X[:, 8] += 3 * X[:, 7] * (number > 2)
            model = OnlineDebiasedLasso.from_bytes(model.partial_fit(X, y).to_bytes())
            # A wide model watches fewer columns, whichever form its sums have.
            saved = state_of(model._learner).items()
            yield (
                model.summary(),
                sum(of.nbytes for name, of in saved if not name.startswith("watch")),
            )

    dense = list(run())
    monkeypatch.setattr("odlasso._core.gram.factored._WIDE", 200)
    factored = list(run())
    for (expected, _), (found, _) in zip(dense, factored, strict=True):
        np.testing.assert_allclose(found.to_frame(), expected.to_frame(), atol=1e-6)
        assert (found.lambda_, found.warnings) == (
            pytest.approx(expected.lambda_),
            expected.warnings,
        )
    sizes = [size for _, size in factored]
    assert sizes[:5] == sorted(sizes[:5])
    assert sizes[0] < 0.6 * dense[0][1]
    assert sizes[-1] == dense[-1][1]


def test_a_rank_cap_bounds_the_state_and_is_flagged():
    model, sizes, flagged = OnlineDebiasedLasso(targets=range(10), max_rank=100), [], []
    for X, y in stream(500, 10):
        result = model.partial_fit(X, y).summary()
        sizes.append(len(model.to_bytes()))
        flagged.append(any(warning.startswith("approximate") for warning in result.warnings))
    assert flagged == [False] * 2 + [True] * 8
    assert len(set(sizes[2:])) == 1
    assert result.estimate[:3] == pytest.approx([1, 1, 1], abs=0.2)


def test_30_000_features_need_no_other_option():
    model = OnlineDebiasedLasso(targets=range(20))
    tracemalloc.start()
    try:
        for X, y in stream(30_000, 3):
            result = model.partial_fit(X, y).summary()
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()
    assert result.selected == ("x0", "x1", "x2")
    assert result.warnings[0].startswith("memory_limit")


def test_a_model_that_cannot_fit_is_refused_up_front_with_the_options_that_help():
    with pytest.raises(OdlassoError, match=r"needs 15,3.* MB.*max_model_mb to 15,3.*in infer"):
        OnlineDebiasedLasso().partial_fit(*stream(30_000, 1)[0])

    first, second = stream(6000, 2)
    model = OnlineDebiasedLasso(targets=[0], max_model_mb=3).partial_fit(*first)
    before = model.to_bytes()
    with pytest.raises(OdlassoError, match="max_rank at 49 or less"):
        model.partial_fit(*second)
    assert model.to_bytes() == before
    capped = OnlineDebiasedLasso(targets=[0], max_model_mb=3, max_rank=49)
    assert saved_size(capped.partial_fit(*first).partial_fit(*second)) <= 3e6


def test_a_wide_model_makes_no_dense_inverse_though_few_of_its_columns_have_varied():
    X, y = stream(30, 1)[0]
    model = OnlineDebiasedLasso(targets=[0], max_rank=200, max_model_mb=20)
    assert saved_size(model.partial_fit(np.pad(X[:, :5], ((0, 0), (0, 5995))), y)) < 3e6


def test_a_wide_model_watches_its_targets(monkeypatch):
    monkeypatch.setattr("odlasso._core.gram.factored._WIDE", 200)
    model = OnlineDebiasedLasso(targets=[9, 1, 7])
    for number, (X, y) in enumerate(stream(220, 30)):
        y += 2 * X[:, 7] * (number >= 20)
        X[0, 9] = 1e6 if number == 3 else X[0, 9]
        result = model.partial_fit(X, y).summary()
    assert result.drift == {"x7": pytest.approx(21, abs=1)}
    assert "extreme values of 'x9' (window 4) that" in result.warnings[-2]
