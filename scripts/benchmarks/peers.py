"""The peers, in environments of their own, because Flink pins its packages."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from odlasso._arrays import Floats
from odlasso._cache import cache_folder
from scripts.benchmarks.library import BANDED


def refits() -> dict[str, float]:
    """Each debiased lasso's seconds for one fit on 1,200 rows."""
    X, y = BANDED.sample(np.random.default_rng(0), 1200)
    return _timed("peer_refit.py", ("econml==0.17.1", "hidimstat==0.4.0"), X, y)


def logistic_refit(X: Floats, y: Floats) -> dict[str, float]:
    return _timed("glum_refit.py", ("glum==3.4.1",), X, y)


def tall(X: Floats, y: Floats) -> dict[str, float]:
    """Each one's seconds to take in 100 more rows, after these."""
    return _timed("tall_peers.py", ("river==0.27.0", "statsmodels==0.15.0", "threadpoolctl"), X, y)


def interpreter(requirements: tuple[str, ...]) -> Path:
    """That of an environment with these."""
    environment = cache_folder("peers", map(str.encode, requirements))
    python = environment / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
    install = ["install", "--quiet", "--disable-pip-version-check", *requirements]
    subprocess.run([python, "-m", "pip", *install], check=True)
    return python


def _timed(script: str, requirements: tuple[str, ...], X: Floats, y: Floats) -> dict[str, float]:
    python = interpreter(requirements)
    with tempfile.TemporaryDirectory() as folder:
        np.savez(rows := Path(folder, "rows.npz"), X=X, y=y)
        command = [python, Path(__file__).with_name(script), rows]
        return dict(json.loads(subprocess.check_output(command)))
