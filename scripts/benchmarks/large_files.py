"""``odlasso fit`` against pyfixest, glum and our own library, each in a process of its own."""

import csv
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from odlasso._arrays import Ints
from scripts.benchmarks import peers
from scripts.benchmarks.library import Rows
from scripts.benchmarks.processes import Measured, in_turns

_N_ROWS, _N_LEVELS, _N_USERS = 1_000_000, 30, 20_000
_N_RARE_ROWS, _N_RARE_LEVELS = 20_000, 500
PYFIXEST, _GLUM = "pyfixest==0.60.0", "glum==3.4.1"
_FIT = [sys.executable, "-m", "job", "fit", "--response", "y", "--format", "csv"]
_ONE_CALL = """
import sys, pandas as pd, odlasso
table = pd.read_parquet(sys.argv[1])
y = table.pop("y")
odlasso.OnlineDebiasedLasso(family="binomial").partial_fit(table, y).summary()
"""


def against_peers() -> Rows:
    rng = np.random.default_rng(0)
    X, levels = rng.normal(size=(_N_ROWS, 10)), rng.integers(_N_LEVELS, size=_N_ROWS)
    table = pd.DataFrame(X).add_prefix("x").assign(g=_named(levels))
    eta = X[:, :3] @ [0.5, -0.3, 0.2] + rng.normal(0, 0.3, _N_LEVELS)[levels]
    y, users = rng.normal(eta, 1 + np.abs(X[:, 0]) / 2), rng.integers(_N_USERS, size=_N_ROWS)
    by_user = {"y": y + rng.normal(size=_N_USERS)[users], "user": users}
    clicks = {"y": 1 * (rng.logistic(size=_N_ROWS) < eta - 1)}
    for name, kind, peer, columns, flags in (
        ("`fit` on 1,000,000 rows, `hc`", "hc", PYFIXEST, {"y": y}, ["--cov-type", "hc"]),
        ("The same, clustered", "clustered", PYFIXEST, by_user, ["--cluster-by", "user"]),
        ("The same, logistic", "logistic", _GLUM, clicks, ["--family", "binomial"]),
    ):
        python = peers.interpreter((peer, "pyarrow"))
        with tempfile.NamedTemporaryFile(prefix="odlasso-benchmark-") as file:
            table.assign(**columns).to_parquet(file.name)
            script = Path(__file__).with_name("file_peers.py")
            ours, theirs = in_turns([*_FIT, *flags, file.name], [python, script, kind, file.name])
        _check_agreement(ours.output, theirs.output)
        yield f"{name}, against {peer.replace('==', ' ')}", ratios(ours, theirs)


def rare_levels() -> Rows:
    rng = np.random.default_rng(0)
    x, levels = rng.normal(size=_N_RARE_ROWS), rng.integers(_N_RARE_LEVELS, size=_N_RARE_ROWS)
    eta = x / 2 + rng.normal(0, 0.5, _N_RARE_LEVELS)[levels] - 2
    table = pd.DataFrame({"x": x, "g": _named(levels), "y": 1 * (rng.logistic(size=len(x)) < eta)})
    with tempfile.NamedTemporaryFile(prefix="odlasso-benchmark-") as file:
        table.to_parquet(file.name)
        ours, library = in_turns(
            [*_FIT, "--family", "binomial", file.name], [sys.executable, "-c", _ONE_CALL, file.name]
        )
    yield (
        "`fit`, logistic, 500 rare levels, against our library in one call",
        ratios(ours, library),
    )


def _named(levels: Ints) -> list[str]:
    return [f"level{level:03}" for level in levels.tolist()]


def _check_agreement(ours: str, theirs: str) -> None:
    """On the numbers, which both name alike. Buckets of clusters make our errors a bit noisy."""
    expected = json.loads(theirs)
    found = {row["feature"]: row for row in csv.DictReader(ours.splitlines())}
    for name in (f"x{place}" for place in range(10)):
        (estimate, error), row = expected[name], found[name]
        gaps = (float(row["estimate"]) - estimate) / error, float(row["std_error"]) / error - 1
        if not all(abs(gap) < 0.2 for gap in gaps):
            raise RuntimeError(f"the peer has {estimate} ± {error} for {name}, and fit has {row}")


def ratios(ours: Measured, theirs: Measured) -> str:
    return (
        f"{ours.seconds / theirs.seconds:.2f} × the time ({ours.seconds:.1f} and "
        f"{theirs.seconds:.1f} s), {ours.peak / theirs.peak:.2f} × the memory "
        f"({ours.peak / 1e6:,.0f} and {theirs.peak / 1e6:,.0f} MB)"
    )
