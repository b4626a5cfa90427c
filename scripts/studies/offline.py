"""The families on public files, against statsmodels' fit of all rows at once."""

import functools
import warnings
import zlib
from pathlib import Path

import numpy as np

from odlasso import Result
from odlasso._arrays import Floats
from odlasso._columns.settings import ColumnSettings
from odlasso._sources.files.table import open_table
from scripts.studies.engine import Experiment, Sample

BANK, BIKE = "bank-additional-full.csv", "bike-hour.csv"
FILES = {
    BANK: ("binomial", ColumnSettings(target="y", drop=("duration",))),
    BIKE: (
        "poisson",
        ColumnSettings(
            target="cnt",
            drop=("instant", "dteday", "casual", "registered"),
            categorical=("season", "mnth", "hr", "weekday", "weathersit"),
        ),
    ),
}
ORDERS = ("shuffled", "by date", "by y")


@functools.cache
def _offline(folder: Path, name: str) -> tuple[Sample, Floats]:
    """The rows with the offline estimates, and their classical standard errors."""
    import statsmodels.api as sm

    family, columns = FILES[name]
    with open_table(
        str(folder / name), columns, note=lambda _: None, progress=lambda *_: None
    ) as table:
        batches = list(table.batches())
    X, y = np.vstack([each.X for each in batches]), np.concatenate([each.y for each in batches])
    with warnings.catch_warnings():
        # Both files have an exact linear relation, whose members are left out of the comparison.
        warnings.filterwarnings("ignore", "The design matrix is rank-deficient")
        kind = getattr(sm.families, family.title())
        fit = sm.GLM(y, sm.add_constant(X - X.mean(axis=0)), kind()).fit()
    return Sample(X, y, fit.params[1:]), fit.bse[1:]


def gaps(folder: Path, name: str, order: str, window: int = 100) -> tuple[Floats, Result]:
    """In standard errors, for each coefficient that has an estimate."""
    whole, errors = _offline(folder, name)
    shuffled = np.random.default_rng(zlib.crc32(name.encode())).permutation(len(whole.y))
    orders = shuffled, np.arange(len(whole.y)), np.argsort(whole.y, kind="stable")
    rows = orders[ORDERS.index(order)]
    sample = Sample(whole.X[rows], whole.y[rows], whole.truth)
    (result,) = Experiment(lambda _: sample, window, {"family": FILES[name][0]}).fit(sample)
    known = np.isfinite(result.estimate)
    return (np.abs(result.estimate - whole.truth) / errors)[known], result
