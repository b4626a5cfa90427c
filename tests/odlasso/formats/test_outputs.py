import json

import numpy as np
import pytest

from odlasso import OdlassoError, OnlineDebiasedLasso
from odlasso._output import dead_letters, results
from tests.support import json_lines, regression


@pytest.fixture(scope="module")
def result():
    X, y = regression(0, 80, 200)
    X[:, 1] = 5
    return OnlineDebiasedLasso(groups={"g": [2, 3]}).partial_fit(X, y).summary()


def test_a_result_is_strict_json_with_the_documented_fields(result):
    (message,) = json_lines(results.encode("k", result).decode())
    assert " ".join(message) == (
        "schema key window n_window n_total n_skipped first_time last_time lambda sigma level "
        "family method cov_type anytime intercept intercept_estimate intercept_std_error "
        "prediction_error response references treatment effects segments contrasts features lasso "
        "estimate std_error ci_lower ci_upper p_value p_adjusted selected confirmed p_confirmed "
        "drift groups warnings"
    )
    assert message["estimate"][:2] == [result.estimate[0], None]


def test_a_result_decodes_to_what_was_encoded(result):
    key, decoded = results.decode(results.encode("k", result))
    assert (key, decoded.groups, str(decoded)) == ("k", result.groups, str(result))
    np.testing.assert_array_equal(decoded.to_frame(), result.to_frame())
    with pytest.raises(OdlassoError, match="not a result"):
        results.decode(b'{"x": 1}')


@pytest.mark.parametrize("limit", [700, 2000, 20_000])
def test_a_result_is_cut_to_its_leading_coefficients(result, limit):
    assert results.encode_within("k", result, 10**6) == results.encode("k", result)
    cut = results.encode_within("k", result, limit)
    assert len(cut) <= limit
    message = json.loads(cut)
    assert message["warnings"][0].startswith("result_cut")
    assert message["features"][:1] == (["x0"] if limit > 700 else [])


def test_a_dead_letter_is_cut_only_past_the_limit():
    value = bytes(range(256)) * 10
    letter = dead_letters.DeadLetter(
        reason="r",
        key="k",
        topic="t",
        partition=1,
        offset=2,
        size=2560,
        record_key=b"\xff",
        value=value,
    )
    whole = dead_letters.encode_within(letter, 10**6)
    assert dead_letters.decode(dead_letters.encode_within(letter, len(whole))) == letter
    cut = dead_letters.encode_within(letter, 1000)
    assert len(cut) in range(997, 1001)
    assert dead_letters.decode(cut).truncated
    assert value.startswith(dead_letters.decode(cut).value)
