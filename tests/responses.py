"""An experiment with three responses, and what the library makes of each."""

import json

import numpy as np
import pandas as pd

from odlasso import OnlineDebiasedLasso
from odlasso._output import results

RESPONSES = ("visit", "orders", "spend")
RIGHT = "arm * (recency + channel)"
FORMULA = f"{' + '.join(RESPONSES)} ~ {RIGHT}"


def mailing(n_rows, seed=0):
    rng = np.random.default_rng(seed)
    arm, recency = rng.choice(["A", "B", "C"], n_rows), rng.integers(12, size=n_rows)
    return pd.DataFrame(
        {
            "arm": arm,
            "recency": recency,
            "channel": rng.choice(["phone", "web"], n_rows),
            "visit": rng.binomial(1, 0.2 + 0.2 * (arm == "B")),
            "orders": rng.poisson(1 + recency / 10),
            "spend": (rng.gamma(2, 5, n_rows) + 3 * (arm == "C")).round(2),
        }
    )


def encoded(table):
    """An event leaves out its gaps."""
    rows = table.to_dict("records")
    return [json.dumps({k: of for k, of in row.items() if of == of}).encode() for row in rows]


def of_the_library(table, response, window, right=RIGHT, **options):
    """Its last result as a message, from the rows that have this response."""
    model = OnlineDebiasedLasso(formula=f"{response} ~ {right}", **options)
    table = table.dropna(subset=response).astype({response: float})
    for start in range(0, len(table), window):
        model.partial_fit(table[start : start + window])
    return json.loads(results.encode("", model.summary()))


def assert_same_answers(found, expected):
    for name in ("response", "features", "n_total", "window", "confirmed", "treatment"):
        assert found[name] == expected[name], name
    for name in ("estimate", "std_error"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-7, err_msg=name)
    pd.testing.assert_frame_equal(*(pd.DataFrame(of["effects"]) for of in (found, expected)))
    pd.testing.assert_frame_equal(*(pd.DataFrame(of["contrasts"]) for of in (found, expected)))
