"""How often ``repeated_ids`` is raised, where it should be and where ids repeat harmlessly."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from odlasso import OnlineDebiasedLasso
from scripts.studies.engine import averaged

HEADER = ["Stream", "Ever raised", "Raised at the end", "Confirms the null effect"]
ALIKE = (
    "Returning users",
    "Returning users, a tenth of the variance theirs",
    "Returning users, uneven visits",
    "Returning users, yes or no",
    "Every event twice",
    "A fifth of the events twice, later",
)
HARMLESS = (
    "Independent rows",
    "Skewed outcome",
    "Rare yes",
    "Noise whose size is the user's",
    "Uneven visits",
    "Five ids",
    "A feature of the user's that matters",
)
N_ROWS, WINDOW = 20_000, 500


def stream(design: str, rng: Generator, n_rows: int = N_ROWS) -> Any:
    """Users have ten rows each, and one arm, which has no effect. The model is y ~ arm + x."""
    n_users = 5 if design == "Five ids" else n_rows // 10
    shares = np.arange(1.0, n_users + 1) ** (-1 if "neven" in design else 0)
    user = rng.choice(n_users, n_rows, p=shares / shares.sum())
    if "twice" in design:
        user = np.arange(n_rows)
    own, arm = rng.normal(size=n_rows)[user], rng.permutation(np.arange(user.max() + 1) % 2)[user]
    x, noise = rng.normal(size=(2, n_rows))
    if design.startswith("Returning"):
        noise += own / (3 if "tenth" in design else 1)
    elif design == "Skewed outcome":
        noise = rng.lognormal(0, 1.5, n_rows)
    elif design == "Noise whose size is the user's":
        noise *= np.exp(own)
    elif design.startswith("A feature"):
        x = own
    y = x / 2 + noise
    if "yes" in design:
        y = 1.0 * (y > (2.6 if design == "Rare yes" else 1))
    table = pd.DataFrame({"user_id": user, "arm": arm, "x": x, "y": y})
    if "twice" in design:
        share, delay = (1, 0) if design.startswith("Every") else (0.2, 1000)
        doubles = table[rng.random(n_rows) < share]
        table = pd.concat([table, doubles.set_index(doubles.index + delay)]).sort_index()[:n_rows]
    return table.reset_index(drop=True)


def measured(design: str, replications: int, workers: int, n_rows: int = N_ROWS) -> list[float]:
    def once(rng: Generator) -> dict[str, float]:
        table, model = stream(design, rng, n_rows), OnlineDebiasedLasso(formula="y ~ arm + x")
        results = [
            model.partial_fit(table[start : start + WINDOW]).summary()
            for start in range(0, n_rows, WINDOW)
        ]
        raised = [any(of.startswith("repeated_ids") for of in each.warnings) for each in results]
        confirmed = any("arm" in each.confirmed for each in results)
        return {"ever": any(raised), "last": raised[-1], "confirmed": confirmed}

    return list(averaged(once, design, replications, workers).values())


def rows(replications: int, workers: int) -> Iterator[list[str]]:
    for design in (*ALIKE, *HARMLESS):
        yield [design, *(f"{of:.3f}" for of in measured(design, replications, workers))]
