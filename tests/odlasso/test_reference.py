"""Stored results, which show that a change to the code has changed no number.

Where numbers are meant to change, `python -m tests.odlasso.test_reference NAME...` stores anew.
"""

import json
import sys

import numpy as np
import pytest

from odlasso import OnlineDebiasedLasso
from tests.support import ROOT, assert_same_results, json_lines, library_results, regression

CASES = {
    "classical": {},
    "hc": {"cov_type": "hc"},
    "hac": {"cov_type": "hac"},
    "forgetting": {"half_life": 120},
    "forgetting-hac": {"half_life": 120, "cov_type": "hac"},
    "rank-cap": {"max_rank": 50, "cov_type": "hc"},
    "rank-cap-at-once": {"max_rank": 25, "cov_type": "hac", "half_life": 120},
    "paper-hac": {"preset": "paper", "cov_type": "hac", "half_life": 120},
}


def results_of(name):
    """With fewer rows than features, with more, and with many more. The design drifts."""
    X, y = regression(0, 360, 60)
    X[90:, 3] += 2 * X[90:, 2]
    options = {"targets": [0, 1, 2, 3, 30, 59], "groups": {"g": [1, 2, 3]}, **CASES[name]}
    make = OnlineDebiasedLasso.paper if options.pop("preset", None) else OnlineDebiasedLasso
    found = library_results("k", X, y, 40, model=make(**options))
    return [found[index] for index in (0, 1, 4, 8)]


def path_of(name):
    return ROOT / "tests" / "reference" / f"{name}.jsonl"


@pytest.mark.parametrize("name", CASES)
def test_results_equal_the_stored_ones(name):
    found, stored = results_of(name), json_lines(path_of(name).read_text())
    assert np.isfinite([result["std_error"] for result in found]).all()
    # A result may have gained fields since.
    found = [{field: new[field] for field in old} for new, old in zip(found, stored, strict=True)]
    assert_same_results(found, stored, rtol=1e-7)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        path_of(name).write_text("".join(f"{json.dumps(each)}\n" for each in results_of(name)))
