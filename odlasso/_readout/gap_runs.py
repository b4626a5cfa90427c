"""The watch for a column that has stopped coming, as a renamed field has, and is now all gaps."""

import math

import numpy as np

from odlasso._arrays import Floats
from odlasso._encoding.coding import GAP, Coding

# For each indicator of gaps, the number of rows since the last value.
Runs = dict[str, int]

# Gaps come in bursts, so a shorter run says nothing.
_FEWEST_ROWS = 100
_CHANCE = 1e-9
_ENDING = f"[{GAP}]"


def indicators(coding: Coding) -> frozenset[str]:
    return frozenset(of.indicator or of.name + _ENDING for of in coding.factors if not of.pending)


def extended(runs: Runs, names: frozenset[str], features: tuple[str, ...], X: Floats) -> Runs:
    found = {}
    for place in np.flatnonzero(X[-1] == 1).tolist():
        if (name := features[place]) in names:
            values = np.flatnonzero(X[::-1, place] != 1)
            found[name] = int(values[0]) if len(values) else runs.get(name, 0) + len(X)
    return found


def any_long(runs: Runs) -> bool:
    return max(runs.values(), default=0) >= _FEWEST_ROWS


def warnings(runs: Runs, n_gaps: dict[str, float], n_rows: int) -> list[str]:
    stopped = []
    for name, run in runs.items():
        share = (max(n_gaps.get(name, n_rows) - run, 0) + 1) / (n_rows - run + 2)
        if _FEWEST_ROWS <= run < n_rows and run * math.log(share) < math.log(_CHANCE):
            stopped.append(f"{name.removesuffix(_ENDING)!r} in the last {run:,} rows")
    if not stopped:
        return []
    return [
        f"went_missing: there is no value of {', nor of '.join(stopped[:5])}, as if the field had "
        "been renamed. The model cannot control for it in those rows, so the other estimates can "
        "be biased; fix it at the source"
    ]
