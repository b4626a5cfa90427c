"""Absorbed ids against pyfixest, and sparse controls against Vowpal Wabbit."""

import csv
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from odlasso import OnlineDebiasedLasso
from scripts.benchmarks import peers, streaming
from scripts.benchmarks.large_files import PYFIXEST, ratios
from scripts.benchmarks.library import Rows
from scripts.benchmarks.processes import in_turns, measured
from scripts.studies import sparse_controls

_VOWPAL_WABBIT = "vowpalwabbit==9.11.9"
_PEER = Path(__file__).with_name("control_peers.py")
_FIT = [sys.executable, "-m", "job", "fit", "--format", "csv", "--formula"]
_WINDOW, _INTERVAL = 2000, 5


def panel(n_rows: int, n_features: int, **n_levels: int) -> Any:
    """The ids' effects are in the features too."""
    rng = np.random.default_rng(0)
    ids = {name: rng.integers(count, size=n_rows) for name, count in n_levels.items()}
    effects = sum(rng.normal(size=n_levels[name])[levels] for name, levels in ids.items())
    X = rng.normal(size=(n_rows, n_features)) + np.outer(effects, np.ones(n_features))
    table = pd.DataFrame(X).add_prefix("x").assign(**ids)
    return table.assign(y=X[:, 0] / 2 + effects + rng.normal(size=n_rows))


def _formula(n_features: int, ids: str) -> str:
    return f"y ~ {' + '.join(f'x{place}' for place in range(n_features))} | {ids}"


def _written(table: Any, folder: str, suffix: str) -> str:
    path = str(Path(folder, f"panel.{suffix}"))
    (table.to_csv if suffix == "csv" else table.to_parquet)(path, index=False)
    return path


def against_pyfixest() -> Rows:
    python = peers.interpreter((PYFIXEST, "pyarrow"))
    users = panel(1_000_000, 10, user=100_000, week=52)
    named = users.assign(user=users.user.map("user-{:06}".format))
    products = panel(150_000, 1, product=2000, store=300)
    of_users, of_products = _formula(10, "user + week"), _formula(1, "product + store")
    for name, table, formula, suffix, errors in (
        ("1,000,000 rows, 100,000 users and 52 weeks, Parquet", users, of_users, "parquet", "iid"),
        ("The same as CSV", users, of_users, "csv", "iid"),
        ("As Parquet, with text for ids, `hc`", named, of_users, "parquet", "hetero"),
        ("150,000 rows, 2,000 products and 300 stores, CSV", products, of_products, "csv", "iid"),
    ):
        flags = ["--cov-type", "hc"] * (errors == "hetero")
        with tempfile.TemporaryDirectory(prefix="odlasso-benchmark-") as folder:
            path = _written(table, folder, suffix)
            both = in_turns([*_FIT, formula, *flags, path], [python, _PEER, path, formula, errors])
        yield f"`fit` against pyfixest: {name}", ratios(*both)


def agreement() -> Rows:
    python = peers.interpreter((PYFIXEST, "pyarrow"))
    table = panel(200_000, 3, user=50_000, store=300, week=52)
    for ids in ("user", "user + week", "user + store + week", "store:week + week"):
        with tempfile.TemporaryDirectory(prefix="odlasso-benchmark-") as folder:
            path, formula = _written(table, folder, "parquet"), _formula(3, ids)
            ours = csv.DictReader(measured([*_FIT, formula, path]).output.splitlines())
            theirs = measured([python, _PEER, path, formula.replace(":", "^"), "exact"]).output
        expected = json.loads(theirs)
        gaps = [
            (
                abs(float(row["estimate"]) - estimate) / error,
                abs(float(row["std_error"]) / error - 1),
            )
            for row in ours
            for estimate, error in [expected[row["feature"]]]
        ]
        of_estimates, of_errors = np.max(gaps, axis=0)
        gap = f"estimates {of_estimates:.1e} of an error, errors {of_errors:.1e} of their size"
        yield f"The largest gap to pyfixest, absorbing `{ids}`", gap


def _one_pass(controls: Any, X: Any, y: Any, *, with_results: bool) -> tuple[float, int]:
    """Its seconds, and the saved model's bytes."""
    model, started = OnlineDebiasedLasso(), time.perf_counter()
    for start in range(0, len(y), _WINDOW):
        rows = slice(start, start + _WINDOW)
        model.partial_fit(X[rows], y[rows], sparse_controls=controls[rows])
        if with_results or start + _WINDOW >= len(y):
            model.summary()
    return time.perf_counter() - started, len(model.to_bytes())


def _stream(n_rows: int, n_words: int) -> tuple[Any, Any, Any]:
    rng = np.random.default_rng(0)
    controls = sparse_controls.words(rng, n_rows, n_words)
    X, y = sparse_controls.outcomes(rng, controls @ sparse_controls.few(rng, n_words))
    return controls, X[:, :1], y


def _median_pass(stream: tuple[Any, Any, Any], *, with_results: bool = False) -> tuple[float, int]:
    _, *runs = (_one_pass(*stream, with_results=with_results) for _ in range(4))
    return statistics.median(seconds for seconds, _ in runs), runs[0][1]


def against_vowpal_wabbit() -> Rows:
    python = peers.interpreter((_VOWPAL_WABBIT,))
    for n_rows in (100_000, 1_000_000):
        controls, X, y = stream = _stream(n_rows, sparse_controls.N_WORDS)
        with tempfile.NamedTemporaryFile("w", prefix="odlasso-benchmark-") as file:
            for row, (start, end) in enumerate(
                zip(controls.indptr, controls.indptr[1:], strict=False)
            ):
                entries = zip(controls.indices[start:end], controls.data[start:end], strict=True)
                words = " ".join(f"{at}" if n == 1 else f"{at}:{n:g}" for at, n in entries)
                file.write(f"{y[row]:.4f} |t x:{X[row, 0]:.4f} |w {words}\n")
            file.flush()
            runs = (subprocess.check_output([python, _PEER, file.name]) for _ in range(3))
            theirs = statistics.median(map(json.loads, runs))
        (ours, size), (with_results, _) = (
            _median_pass(stream),
            _median_pass(stream, with_results=True),
        )
        wider, _ = _median_pass(_stream(n_rows, 10 * sparse_controls.N_WORDS))
        yield (
            f"{n_rows:,} rows of 20 among 1,000,000 sparse controls, against Vowpal Wabbit",
            f"{ours / theirs:.2f} × the time ({ours:.2f} and {theirs:.2f} s); {size / 1e6:.0f} MB",
        )
        yield "With a result for each window", f"{with_results / theirs:.2f} × Vowpal Wabbit"
        yield "With 10,000,000 controls", f"{wider / ours:.2f} × our time with 1,000,000"


def _as_events(table: Any) -> streaming.Messages:
    for start in range(0, len(table), 100_000):
        lines = table[start : start + 100_000].to_json(orient="records", lines=True)
        yield from (("a", line) for line in lines.encode().splitlines())


def job() -> Rows:
    """Each of the users comes once, in any order, and a fifth of them twice."""
    table = panel(6_000_000, 3, user=1, week=52)
    users = np.random.default_rng(0).permutation(len(table)) % 5_000_000
    table["user"] = np.char.add("user-", users.astype(str))
    settings = {"input_format": "events", "window": 10_000, "checkpoint_interval": _INTERVAL}
    with streaming.bench() as bench:
        topic, formula = bench.backlog(_as_events(table)), _formula(3, "user + week")
        for backend, errors in (("rocksdb", "classical"), ("rocksdb", "hc"), ("heap", "classical")):
            own = {"formula": formula, "state_backend": backend, "cov_type": errors}
            run = bench.run(topic, len(table), **settings, **own)
            yield f"5,000,000 users and 52 weeks, `{backend}`, `{errors}`", _of_job(run)
        controls, X, y = _stream(1_000_000, sparse_controls.N_WORDS)
        rows = np.split(controls.indices, controls.indptr[1:-1])
        texts = [" ".join(map("w{}".format, row.tolist())) for row in rows]
        topic = bench.backlog(_as_events(pd.DataFrame({"x": X[:, 0], "y": y, "text": texts})))
        run = bench.run(
            topic, len(y), **settings, formula="y ~ x", sparse_controls=["text"], cov_type="hc"
        )
        yield "Texts of 20 among 1,000,000 words, `hc`", _of_job(run)


def _of_job(run: streaming.Timing) -> str:
    longest = run.longest_checkpoint / _INTERVAL
    return (
        f"{run.rate():,.0f} events/s; checkpoints of at most {longest:.2f} "
        f"intervals and {run.largest_checkpoint / 1e6:,.0f} MB; "
        f"{run.memory[-1]['python'] / 1e9:.2f} GB in Python"
    )
