"""An experiment with three responses against the same with one, in processor time."""

import resource
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd

from scripts.benchmarks import streaming
from scripts.benchmarks.library import Rows, medians

_N_EVENTS = 200_000
_LEFT_SIDES = {1: "spend", 3: "visit + conversion + spend"}
_RIGHT_SIDE = "arm * (recency + history + channel)"


def _table() -> pd.DataFrame:
    rng, n = np.random.default_rng(0), _N_EVENTS
    return pd.DataFrame(
        {
            "experiment": "mail",
            "ts": "2026-01-01T10:00:00Z",
            "arm": rng.choice(["A", "B", "C"], n),
            "recency": rng.integers(12, size=n),
            "history": rng.gamma(2, 100, n).round(2),
            "channel": rng.choice(["web", "phone", "both"], n),
            "visit": rng.binomial(1, 0.2, n),
            "conversion": rng.binomial(1, 0.05, n),
            "spend": rng.gamma(1, 5, n).round(2),
        }
    )


def _settings(n_responses: int, window: int) -> dict[str, str | int]:
    formula = f"{_LEFT_SIDES[n_responses]} ~ {_RIGHT_SIDE}"
    named = {"key": "experiment", "time": "ts", "treatment": "arm"}
    return {"formula": formula, "window": window, **named}


def _ratio(one: float, three: float) -> str:
    return f"{three / one:.2f} × the time ({1e6 * three:.0f} and {1e6 * one:.0f} µs a row)"


def job() -> Rows:
    with streaming.bench() as bench:
        topic = bench.backlog(
            ("mail", msgspec.json.encode(of)) for of in _table().to_dict("records")
        )

        def seconds(n_responses: int, window: int) -> float:
            settings = _settings(n_responses, window)
            run = bench.run(topic, _N_EVENTS, input_format="events", **settings)
            return run.processor_seconds

        for window in (100, 1000):
            measured = _ratio(*medians(partial(seconds, 1, window), partial(seconds, 3, window)))
            yield f"Three responses against one, windows of {window:,}", measured


def file() -> Rows:
    with tempfile.TemporaryDirectory(prefix="odlasso-benchmark-") as folder:
        _table().to_csv(path := Path(folder, "mail.csv"), index=False)

        def seconds(n_responses: int, window: int) -> float:
            flags = [f"--{name}={of}" for name, of in _settings(n_responses, window).items()]
            command = [sys.executable, "-m", "job", "fit", str(path), *flags]
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            subprocess.run(command, check=True, capture_output=True)
            return (sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before) / _N_EVENTS

        for window in (100, 1000):
            measured = _ratio(*medians(partial(seconds, 1, window), partial(seconds, 3, window)))
            yield f"`fit` with three responses against one, windows of {window:,}", measured
