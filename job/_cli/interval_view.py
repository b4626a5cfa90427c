"""The simulated demo's view: one interval per model, narrowing window by window."""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from odlasso import Result
from odlasso._runtime import Design, Floats, as_text, rounded

# The plot has this many cells on each side of the true value, and each is this wide.
_CELLS, _CELL_WIDTH = 10, 0.04
_COLUMN = 2 * _CELLS + 16


class IntervalView:
    def __init__(self, designs: Mapping[str, Design]) -> None:
        self._designs = designs
        self._windows: dict[int, dict[str, Result]] = defaultdict(dict)
        self._last: dict[str, Result] = {}

    @property
    def n_rows(self) -> int:
        """The rows per model in the last line printed."""
        return min((result.n_total for result in self._last.values()), default=0)

    def add(self, key: str, result: Result) -> None:
        """Print a window's line once every model has reported it."""
        self._windows[result.window][key] = result
        if len(self._windows[result.window]) < len(self._designs):
            return
        if not self._last:
            self._introduce(result)
        self._last = self._windows.pop(result.window)
        plots = [self._plot(key).ljust(_COLUMN) for key in self._designs]
        print(f"{result.n_total:6,}  {''.join(plots)}".rstrip(), flush=True)

    def conclude(self) -> None:
        for key, design in self._designs.items():
            result, truth = self._last[key], self._truth(design, self._last[key])
            covered = np.sum((result.ci_lower <= truth) & (truth <= result.ci_upper))
            cells = [f"{value:g}" for value in truth]
            print(f"\n{as_text(result, key=key, most=5, extra={'true': cells})}")
            print(f"{covered:,} of {len(truth):,} intervals contain the true value.", flush=True)

    def _introduce(self, result: Result) -> None:
        print(
            f"\nThe {100 * result.level:g}% interval for {result.features[0]}, as rows arrive. "
            "● is the estimate and │ the true value.\n"
        )
        names = [f"{key}, {design.n_features:,} features" for key, design in self._designs.items()]
        print(f"  rows  {''.join(name.ljust(_COLUMN) for name in names)}".rstrip())

    def _plot(self, key: str) -> str:
        result = self._last[key]
        estimate, lower, upper = result.estimate[0], result.ci_lower[0], result.ci_upper[0]
        if math.isnan(estimate):
            return "too few rows"
        truth = self._truth(self._designs[key], result)[0]
        offsets = np.round((np.array([lower, estimate, upper]) - truth) / _CELL_WIDTH)
        left, centre, right = offsets.clip(-_CELLS, _CELLS).astype(int) + _CELLS
        cells = ["─" if left <= cell <= right else " " for cell in range(2 * _CELLS + 1)]
        cells[_CELLS] = "┼" if cells[_CELLS] == "─" else "│"
        cells[centre] = "●"
        centre_text, margin = (
            rounded(of, result.std_error[0]) for of in (estimate, upper - estimate)
        )
        return f"{centre_text:>5} ± {margin:<5} {''.join(cells)}"

    @staticmethod
    def _truth(design: Design, result: Result) -> Floats:
        return design.coefficients[[int(name[1:]) for name in result.features]]
