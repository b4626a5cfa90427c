"""Tables with absorbed ids and with sparse controls."""

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from odlasso import OnlineDebiasedLasso

PANEL = "y ~ x + z + kind | user + store + week"
REVIEWS = {"formula": "y ~ x + z", "sparse_controls": ("text", "tags")}


def panel(n_rows=1200, seed=0, n_users=150):
    """x has the ids' effects in it, and the effect 2. The kind "c" first comes late."""
    rng = np.random.default_rng(seed)
    user, store, week = rng.integers([n_users, 12, 6], size=(n_rows, 3)).T
    effects = sum(rng.normal(size=n_users + 12)[levels] for levels in (user, store, week))
    x, z = rng.normal(size=(2, n_rows))
    kinds = rng.integers(2 + (np.arange(n_rows) > n_rows // 3))
    table = pd.DataFrame({"x": x + effects, "z": z, "kind": np.array([*"abc"])[kinds]})
    table = table.assign(user=[f"u{of}" for of in user], store=store, week=week)
    return table.assign(y=2 * table.x + 3 * effects + rng.normal(size=n_rows) * (1 + np.abs(z)))


def reviews(n_rows=3000, seed=0):
    """x has the effect 0.5. The word "great" and the tag "New York" confound it."""
    rng = np.random.default_rng(seed)
    is_great, in_town = rng.random((2, n_rows)) < [[0.2], [0.1]]
    words = rng.zipf(1.5, (n_rows, 8))
    text = [
        " ".join(["Great!"] * int(great) + [f"w{word}" for word in row])
        for great, row in zip(is_great, words, strict=True)
    ]
    tags = [["New York"] * int(here) + ["app"] * (at % 3 == 0) for at, here in enumerate(in_town)]
    confounding, (x, z, noise) = 2.0 * is_great - 3.0 * in_town, rng.normal(size=(3, n_rows))
    x += confounding
    return pd.DataFrame(
        {"x": x, "z": z, "text": text, "tags": tags, "y": x / 2 + confounding + noise}
    )


def streamed(table, window=100, weight=None, cluster_by=None, **options):
    model = OnlineDebiasedLasso(**options)
    for start in range(0, len(table), window):
        rows = table[start : start + window]
        model.partial_fit(rows, sample_weight=rows.get(weight), clusters=rows.get(cluster_by))
    return model


def with_indicators(table, terms, ids, weight=None, **options):
    """statsmodels' fit with a column for each level."""
    formula = " + ".join([f"y ~ {terms}", *(f"C({name})" for name in ids)])
    return smf.wls(formula, table, weights=table.get(weight, 1.0)).fit(**options)
