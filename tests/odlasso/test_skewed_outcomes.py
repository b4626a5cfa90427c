"""A few large values and a small arm, where the normal law is far off."""

import numpy as np
import pytest

from scripts.studies.no_effect import COV_TYPES, OUTCOMES, NoEffect
from tests.support import least_squares, result_of, warned

REVENUE = next(iter(OUTCOMES))


@pytest.mark.parametrize("cov_type", COV_TYPES)
@pytest.mark.parametrize("arm", [0.02, 0.95])
def test_no_effect_is_seldom_confirmed_and_the_last_interval_covers(arm, cov_type):
    measured = NoEffect(REVENUE, arm, cov_type, n_windows=12).run(50)
    assert measured["confirmed"] <= 0.06
    assert measured["covered"] >= 0.93


def arms(seed, noise, shares=(0.02, 0.49, 0.49), n_rows=6000):
    """The first arm is the reference, so no column shows how small it is."""
    rng = np.random.default_rng(seed)
    arm = rng.choice(len(shares), n_rows, p=shares)
    return np.eye(len(shares))[arm, 1:], noise(rng, arm), rng.integers(3000, size=n_rows)


def revenue(rng, arm):
    return OUTCOMES[REVENUE](rng, np.ones(len(arm)))


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_small_reference_arm_is_no_reason_to_confirm_the_others(family):
    results = [
        result_of(*arms(seed, revenue)[:2], 1000, cov_type="hc", family=family)
        for seed in range(40)
    ]
    assert sum(bool(result.confirmed) for result in results) <= 1


def test_a_real_effect_in_a_small_arm_is_still_confirmed():
    X, y, _ = arms(0, revenue, (0.95, 0.05), 40_000)
    y[X[:, 0] == 1] += 4
    assert result_of(X, y, 4000, cov_type="hc").confirmed == ("x0",)


def test_classical_errors_stay_those_of_least_squares_and_a_wider_interval_is_explained():
    X, y, _ = arms(0, revenue, (0.99, 0.01))
    y[np.flatnonzero(X[:, 0])[-1]] = 2 * y.max()
    result, (fit, _, errors) = result_of(X, y, 1000), least_squares(X, y)
    np.testing.assert_allclose(result.std_error, errors)
    assert fit.pvalues[1] < 1e-6
    assert result.p_value[0] > 0.1
    assert "skewed" in warned(result)


@pytest.mark.parametrize("law", ["normal", "t"])
def test_symmetric_noise_keeps_the_short_robust_error_of_a_quiet_small_arm(law):
    def noise(rng, arm):
        values = rng.normal(size=len(arm)) if law == "normal" else rng.standard_t(3, len(arm))
        return values / (1 + 2 * arm)

    ratios = []
    for seed in range(20):
        X, y, _ = arms(seed, noise, (0.95, 0.05))
        errors = least_squares(X, y, cov_type="HC1")[2]
        ratios.append(result_of(X, y, 6000, cov_type="hc").std_error[0] / errors[0])
    assert np.median(ratios) < 1.03


def test_clustered_errors_cover_a_level_of_a_few_rows_among_many_clusters():
    covered = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        levels = rng.permutation(np.append(np.arange(80) // 4 + 1, np.zeros(1920, int)))
        ids = {"clusters": rng.integers(100, size=2000)}
        result = result_of(
            np.eye(21)[levels, 1:], rng.normal(size=2000), 200, ids, cov_type="clustered"
        )
        covered.append(result.p_value > 0.05)
    assert np.mean(covered) >= 0.93
