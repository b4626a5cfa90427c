"""What several test modules share."""

import functools
import json
import os
import shutil
import subprocess
import sys
import time
import warnings
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
from jsonschema import Draft202012Validator

from odlasso import OnlineDebiasedLasso
from odlasso._output import results

ROOT = Path(__file__).resolve().parents[1]
# Fields of a result that the library leaves null.
_OF_THE_JOB = {"first_time", "last_time", "n_skipped", "drift_times"}
_EXACT = {
    "key",
    "family",
    "method",
    "cov_type",
    "anytime",
    "response",
    "references",
    "treatment",
    "features",
    "selected",
    "confirmed",
    "drift",
    "warnings",
}
VECTORS = {
    "narrow": {"first_window": 30, "window": 30, "lambdas": [0.05, 0.1, 0.2, 0.3]},
    "wide": {"first_window": 60, "window": 20, "lambdas": [0.15, 0.2, 0.25, 0.3]},
}


def odlasso(*arguments, env=None, **options):
    """Run the command line as a user would."""
    command = [sys.executable, "-m", "job", *map(str, arguments)]
    environment = {**os.environ, **(env or {})}
    return subprocess.run(command, capture_output=True, text=True, env=environment, **options)


def succeeded(done):
    assert done.returncode == 0, done.stderr
    return done.stdout


def refusal(done):
    """The one message of a command that failed as it should."""
    assert done.returncode == 2, done.stderr
    assert "Traceback" not in done.stderr
    (message,) = [line for line in done.stderr.splitlines() if line.startswith("Error: ")]
    return message


def tool(name):
    """The path of an optional tool. CI installs them all, so there its absence is a failure."""
    if not (path := shutil.which(name)):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def wait_for(condition, what, seconds=180):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return value


def json_lines(text):
    return [json.loads(line, parse_constant=pytest.fail) for line in text.splitlines()]


def vector_rows(name):
    table = np.loadtxt(ROOT / "tests" / "vectors" / f"{name}.csv", delimiter=",", skiprows=1)
    return table[:, 1:], table[:, 0]


def assert_matches_vectors(name, found, skipped=0):
    expected = json_lines((ROOT / "tests" / "vectors" / f"{name}.jsonl").read_text())[skipped:]
    assert [result["lambda"] for result in found] == [result["lambda"] for result in expected]
    for result, reference in zip(found, expected, strict=True):
        for field, value in reference.items():
            np.testing.assert_allclose(result[field], value, rtol=0, atol=1e-6, err_msg=field)


def regression(seed, n_rows, n_features):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, n_features))
    X[:, 1:] += 0.5 * X[:, :-1]
    return X, 1 + 2 * X[:, 0] - X[:, -1] + rng.normal(size=n_rows)


def outcomes(seed, n_rows, n_features, family, level=-0.5):
    """Only the first and the last feature matter."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, n_features))
    eta = level + 0.8 * X[:, 0] - 0.4 * X[:, -1]
    if family == "binomial":
        return X, 1.0 * (rng.logistic(size=n_rows) < eta)
    return X, rng.normal(eta) if family == "gaussian" else 1.0 * rng.poisson(np.exp(eta))


def fitted(X, y, window=100, per_row=None, **options):
    """``per_row`` has the other arguments of ``partial_fit``."""
    model = OnlineDebiasedLasso(**options)
    for start in range(0, len(y), window):
        rows = slice(start, start + window)
        model.partial_fit(
            X[rows], y[rows], **{name: of[rows] for name, of in (per_row or {}).items()}
        )
    return model


def result_of(X, y, window=100, per_row=None, **options):
    return fitted(X, y, window, per_row, **options).summary()


def warned(result):
    return {warning.partition(":")[0] for warning in result.warnings}


def warning(result, name):
    (text,) = [text for text in result.warnings if text.startswith(f"{name}:")]
    return text


def least_squares(X, y, **options):
    """statsmodels' fit, with its slopes and their errors. It sees standardised columns."""
    X = np.asarray(X)
    scale = np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), np.inf)
    with warnings.catch_warnings():
        # Some tables have redundant columns, and only the others are compared.
        warnings.filterwarnings("ignore", ".*rank")
        fit = sm.OLS(y, np.column_stack([np.ones(len(y)), (X - X.mean(axis=0)) / scale]))
        fit = fit.fit(**options)
    return fit, fit.params[1:] / scale, fit.bse[1:] / scale


def assert_is_least_squares(estimate, std_error, X, y):
    """Within a millionth of a standard error, wherever an estimate is given."""
    _, slopes, errors = least_squares(X, y)
    estimate, std_error = np.array(estimate, float), np.array(std_error, float)
    given = ~np.isnan(estimate)
    assert given.mean() > 0.8
    np.testing.assert_array_less(np.abs(estimate - slopes)[given], 1e-6 * errors[given])
    np.testing.assert_allclose(std_error[given], errors[given], rtol=1e-6)


def library_results(key, X, y, window, first_window=None, *, model=None, rest=False):
    """What the job should emit for these rows, from the public library alone."""
    model, found = model or OnlineDebiasedLasso(), []
    start, stop = 0, first_window or window
    while stop <= len(y) or (rest and start < len(y)):
        model.partial_fit(X[start:stop], y[start:stop])
        found.append(json.loads(results.encode(key, model.summary())))
        start, stop = stop, stop + window
    return found


def assert_same_results(found, expected, rtol=1e-9):
    assert [result["window"] for result in found] == [result["window"] for result in expected]
    for result, reference in zip(found, expected, strict=True):
        assert result.keys() - _OF_THE_JOB == reference.keys() - _OF_THE_JOB
        for field, value in reference.items():
            if field in _OF_THE_JOB:
                continue
            if field in _EXACT:
                assert result[field] == value
            elif field in ("groups", "segments", "contrasts"):
                assert result[field] == {name: pytest.approx(test) for name, test in value.items()}
            elif field == "p_confirmed":
                assert result[field] == pytest.approx(value, rel=rtol, abs=1e-12)
            elif field == "effects":
                assert result[field] == [pytest.approx(effect) for effect in value]
            else:
                actual, wanted = np.array(result[field], float), np.array(value, float)
                np.testing.assert_allclose(actual, wanted, rtol=rtol, atol=1e-12, err_msg=field)


@functools.cache
def _validator(kind):
    schema = json.loads((files("odlasso") / "schemas" / f"{kind}.schema.json").read_text())
    Draft202012Validator.check_schema(schema)
    # A field that the schema does not describe is a fault here, though not for a reader.
    return Draft202012Validator(schema | {"additionalProperties": False})


def assert_fits_schema(kind, message):
    _validator(kind).validate(message)
