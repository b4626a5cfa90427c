"""``odlasso fit`` against pandas and NumPy, each in a process of its own."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from odlasso._simulation import Design
from scripts.benchmarks.library import Rows
from scripts.benchmarks.processes import in_turns, measured

_BASELINE = """
import sys, numpy as np, pandas as pd
table = pd.read_csv(sys.argv[1])
y = table.pop("y").to_numpy()
np.linalg.lstsq(np.column_stack([np.ones(len(y)), table]), y, rcond=None)
"""


def against_pandas() -> Rows:
    X, y = Design(n_features=30, n_signals=3, window=100).sample(np.random.default_rng(0), 300_000)
    table = pd.DataFrame(X).add_prefix("x").assign(y=y).round(4)
    with tempfile.TemporaryDirectory(prefix="odlasso-benchmark-") as folder:
        csv, parquet, long = (Path(folder, name) for name in ("a.csv", "a.parquet", "long.csv"))
        table.to_csv(csv, index=False)
        table.to_parquet(parquet)
        head, _, body = csv.read_bytes().partition(b"\n")
        long.write_bytes(head + b"\n" + 5 * body)
        fit = [sys.executable, "-m", "job", "fit", "--target", "y"]
        baseline, *ours = in_turns(
            [sys.executable, "-c", _BASELINE, csv], [*fit, csv], [*fit, parquet]
        )
        size, peaks = csv.stat().st_size, (ours[0].peak, measured([*fit, long]).peak)
    names = f"`fit` on a CSV of 300,000 × 31 ({size / 1e6:.0f} MB)", "The same as Parquet"
    for name, own in zip(names, ours, strict=True):
        ratio = own.seconds / baseline.seconds
        yield name, f"{ratio:.2f} × pandas and NumPy on the CSV ({own.seconds:.2f} s)"
    in_megabytes = " and ".join(f"{peak / 1e6:.0f} MB" for peak in peaks)
    yield "Its peak memory, and that for five times the rows", in_megabytes
