import subprocess
import sys

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

from odlasso import OdlassoError
from odlasso.sklearn import (
    DebiasedLassoClassifier,
    DebiasedLassoRegressor,
    DebiasedPoissonRegressor,
)
from tests.odlasso.test_tables import orders
from tests.support import fitted, outcomes

KINDS = {
    "gaussian": DebiasedLassoRegressor,
    "poisson": DebiasedPoissonRegressor,
    "binomial": DebiasedLassoClassifier,
}


@parametrize_with_checks([kind() for kind in KINDS.values()])
def test_scikit_learn_s_own_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("kind", KINDS.values())
def test_its_check_of_column_names(kind):
    check_dataframe_column_names_consistency(kind.__name__, kind())


@pytest.mark.parametrize("family", KINDS)
def test_windows_give_the_library_s_model_and_fit_starts_afresh(family):
    (X, y), weights = outcomes(0, 300, 5, family), 1 + np.arange(300) % 2
    estimator = KINDS[family](cov_type="hc").fit(X[::-1], y)
    estimator.fit(X[:100], y[:100], sample_weight=weights[:100])
    for rows in (slice(100, 200), slice(200, 300)):
        estimator.partial_fit(X[rows], y[rows], sample_weight=weights[rows])
    model = fitted(X, y, 100, {"sample_weight": weights}, family=family, cov_type="hc")
    np.testing.assert_array_equal(estimator.summary().ci_upper, model.summary().ci_upper)
    eta = X @ estimator.coef_.ravel() + estimator.intercept_
    mean = {"gaussian": eta, "poisson": np.exp(eta), "binomial": 1 / (1 + np.exp(-eta))}[family]
    found = estimator.predict_proba(X)[:, 1] if family == "binomial" else estimator.predict(X)
    np.testing.assert_allclose(found, mean)


def test_raw_tables_in_cross_validation_and_pipelines():
    table, y = orders()
    table = table.sample(frac=1, random_state=0)
    y, by_formula = y[table.index], DebiasedLassoRegressor(formula="price + promo + region + arm")
    assert cross_val_score(clone(by_formula), table, y).min() > 0.75
    formulas = {"formula": ["price", "price + arm"]}
    assert GridSearchCV(by_formula, formulas).fit(table, y).best_params_["formula"] == "price + arm"
    labels = y.gt(6).map({True: "high", False: "low"})
    assert cross_val_score(DebiasedLassoClassifier(), table, labels, scoring="roc_auc").min() > 0.9

    scaled = make_pipeline(
        StandardScaler().set_output(transform="pandas"), DebiasedLassoRegressor()
    )
    assert scaled.fit(table[["price", "units"]], y)[-1].summary().confirmed == ("price",)
    encoded = make_pipeline(OneHotEncoder(drop="first"), DebiasedLassoRegressor())
    assert encoded.fit(table[["arm"]], y)[-1].summary().confirmed == ("x0",)


def test_a_classifier_may_start_with_one_class_if_it_is_told_both():
    X, y = outcomes(0, 400, 3, "binomial")
    labels, quiet = np.where(y, "spam", "ham"), y == 0
    with pytest.raises(OdlassoError, match="one class only"):
        DebiasedLassoClassifier().partial_fit(X[quiet], labels[quiet])
    classifier = DebiasedLassoClassifier().partial_fit(X[quiet], labels[quiet], ["spam", "ham"])
    assert classifier.partial_fit(X[~quiet], labels[~quiet]).summary().estimate[0] > 0.5
    with pytest.raises(OdlassoError, match="eggs"):
        classifier.partial_fit(X[:1], ["eggs"])


def test_the_rest_works_without_scikit_learn():
    script = (
        "import sys; sys.modules['sklearn'] = None; import odlasso;"
        "print(odlasso.OnlineDebiasedLasso().partial_fit([[1], [2]], [1, 3]).summary().n_total);"
        "import odlasso.sklearn"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "2\n"
    assert "needs scikit-learn" in done.stderr
