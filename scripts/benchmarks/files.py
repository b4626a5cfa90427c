"""``odlasso fit`` against pandas and NumPy, each in a process of its own."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from odlasso._simulation import Design
from scripts.benchmarks.library import Rows, medians, seconds

_BASELINE = """
import sys, numpy as np, pandas as pd
table = pd.read_csv(sys.argv[1])
y = table.pop("y").to_numpy()
np.linalg.lstsq(np.column_stack([np.ones(len(y)), table]), y, rcond=None)
"""
# The peak of a child is inherited from its parent, so a small process stands between.
_PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024)
"""


def _timed(*arguments: str | Path) -> float:
    command = [sys.executable, *arguments]
    # pandas has its bytecode from pip, and a checkout must be allowed to keep its own.
    env = {**os.environ, "PYTHONDONTWRITEBYTECODE": ""}
    return seconds(lambda: subprocess.run(command, check=True, capture_output=True, env=env))


def against_pandas() -> Rows:
    X, y = Design(n_features=30, n_signals=3, window=100).sample(np.random.default_rng(0), 300_000)
    table = pd.DataFrame(X).add_prefix("x").assign(y=y).round(4)
    with tempfile.TemporaryDirectory(prefix="odlasso-benchmark-") as folder:
        csv, parquet, long = (Path(folder, name) for name in ("a.csv", "a.parquet", "long.csv"))
        table.to_csv(csv, index=False)
        table.to_parquet(parquet)
        head, _, body = csv.read_bytes().partition(b"\n")
        long.write_bytes(head + b"\n" + 5 * body)
        fit = ["-m", "job", "fit", "--target", "y"]
        _timed(*fit, csv)
        baseline, *ours = medians(
            partial(_timed, "-c", _BASELINE, csv),
            *(partial(_timed, *fit, path) for path in (csv, parquet)),
        )
        size, peaks = csv.stat().st_size, []
        for path in (csv, long):
            command = [sys.executable, "-c", _PEAK, sys.executable, *fit, str(path)]
            peaks.append(f"{int(subprocess.check_output(command)) / 1e6:.0f} MB")
    names = f"`fit` on a CSV of 300,000 × 31 ({size / 1e6:.0f} MB)", "The same as Parquet"
    for name, own in zip(names, ours, strict=True):
        yield name, f"{own / baseline:.2f} × pandas and NumPy on the CSV ({own:.2f} s)"
    yield "Its peak memory, and that for five times the rows", " and ".join(peaks)
