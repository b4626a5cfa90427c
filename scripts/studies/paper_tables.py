"""The paper's Tables 1 to 4 and its Q-Q plots, for the preset ``paper`` and for the default."""

import dataclasses
import statistics
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy.special import ndtri, stdtrit

from odlasso import OnlineDebiasedLasso
from odlasso._arrays import Floats
from odlasso._simulation import PAPER_DESIGNS, PAPER_WINDOWS, STRONG, WEAK, Design
from scripts.studies import published
from scripts.studies.engine import Experiment, Sample, markdown, replicate
from scripts.studies.streams import of_design

WINDOWS = (2, 4, 6, 8, 10, 12)
SIZES = (0.0, WEAK, STRONG)
MEASURES = ("A.bias", "ASE", "ESE", "CP", "ACL")
PRESETS: dict[str, Callable[..., OnlineDebiasedLasso]] = {
    "paper": OnlineDebiasedLasso.paper,
    "default": OnlineDebiasedLasso,
}


@dataclasses.dataclass(frozen=True)
class Runs:
    """``values`` has the axes: replication, window, (estimate, error, margin), coefficient."""

    truth: Floats
    values: Floats
    lambdas: Floats

    def measure(self, name: str, size: float) -> Floats:
        """One figure per window, averaged over the coefficients of this size."""
        estimate, error, margin = np.moveaxis(self.values[..., self.truth == size], 2, 0)
        per_coefficient = {
            "A.bias": np.abs(estimate.mean(axis=0) - size),
            "ASE": error.mean(axis=0),
            "ESE": estimate.std(axis=0, ddof=1),
            "CP": (np.abs(estimate - size) <= margin).mean(axis=0),
            "ACL": 2 * margin.mean(axis=0),
        }
        return np.asarray(per_coefficient[name].mean(axis=-1))


def simulate(design: Design, times: int, workers: int = 1) -> dict[str, Runs]:
    """Both presets, and least squares, on the same streams."""
    draw = of_design(design, PAPER_WINDOWS * design.window)

    def once(rng: np.random.Generator) -> dict[str, tuple[Floats, list[float]]]:
        sample = draw(rng)
        outcome = {"least squares": (_least_squares(sample), [np.nan])}
        for name, make in PRESETS.items():
            results = Experiment(draw, design.window, make_model=make).fit(sample, WINDOWS)
            values = [(r.estimate, r.std_error, r.ci_upper - r.estimate) for r in results]
            outcome[name] = np.array(values), [result.lambda_ for result in results]
        return outcome

    outcomes = replicate(once, repr(design), times, workers)
    return {
        name: Runs(
            design.coefficients,
            *map(np.array, zip(*(each[name] for each in outcomes), strict=True)),
        )
        for name in outcomes[0]
    }


def _least_squares(sample: Sample) -> Floats:
    X, y = sample.X, sample.y
    inverse, df = np.linalg.inv(X.T @ X), len(X) - X.shape[1]
    estimate = inverse @ (X.T @ y)
    error = np.sqrt(inverse.diagonal() * np.sum((y - X @ estimate) ** 2) / df)
    return np.array([[estimate, error, stdtrit(df, 0.975) * error]])


def report(times: int, workers: int, images: Path | None) -> Iterator[str]:
    for number, design in PAPER_DESIGNS.items():
        runs = {
            place: simulate(
                dataclasses.replace(design, scattered=place == "scattered"), times, workers
            )
            for place in ("adjacent", "scattered")
        }
        correlation = f"{design.decay}^|i−j|" if design.decay else "I"
        yield (
            f"### Table {number}: p = {design.n_features:,}, Σ = {correlation}, "
            f"{design.n_signals} signals, windows of {design.window}\n"
        )
        yield (
            markdown(["", "β", "Source", "OLS", *map(str, WINDOWS)], list(_rows(number, runs)))
            + "\n"
        )
        if images and number in (1, 4):
            _draw_quantiles(runs["scattered"], images / f"qq-table-{number}.png")


def _rows(number: int, runs: dict[str, dict[str, Runs]]) -> Iterator[list[str]]:
    def cells(values: "Floats | tuple[float, ...]", digits: int = 3) -> list[str]:
        return [f"{value:.{digits}f}" for value in values]

    yield ["**λ**", "", "published", "", *cells(published.LAMBDAS[number], 2)]
    for preset, typical in (("paper", statistics.mode), ("default", statistics.median)):
        for place, run in runs.items():
            lambdas = tuple(float(typical(column)) for column in run[preset].lambdas.T)
            yield ["", "", f"{preset}, {place}", "", *cells(lambdas, 2)]
    for name in MEASURES:
        for size, printed in zip(SIZES, published.TABLES[number][name], strict=True):
            yield [f"**{name}**", f"{size:g}", "published", *cells(printed)]
            for preset in PRESETS:
                for place, run in runs.items():
                    ols = (
                        cells(run["least squares"].measure(name, size))
                        if preset == "paper"
                        else [""]
                    )
                    yield [
                        "",
                        "",
                        f"{preset}, {place}",
                        *ols,
                        *cells(run[preset].measure(name, size)),
                    ]


def _draw_quantiles(runs: dict[str, Runs], path: Path) -> None:
    """One coefficient of each size, standardised, at windows 2, 6 and 10."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 7.5), layout="constrained")
    grid = figure.subplots(3, 3, sharex=True, sharey=True, squeeze=False)
    for row, size in enumerate(SIZES):
        for column, window in enumerate((2, 6, 10)):
            axes = grid[row, column]
            axes.axline((0, 0), slope=1, color="0.6", linewidth=1)
            for preset, colour in zip(PRESETS, ("#d55e00", "#0072b2"), strict=True):
                run = runs[preset]
                estimate, error, _ = run.values[
                    :, WINDOWS.index(window), :, np.argmax(run.truth == size)
                ].T
                normal = ndtri((np.arange(len(error)) + 0.5) / len(error))
                axes.plot(
                    normal,
                    np.sort((estimate - size) / error),
                    ".",
                    ms=3,
                    color=colour,
                    label=preset,
                )
            axes.set(title=f"β = {size:g}, window {window}", xlim=(-3.5, 3.5), ylim=(-5, 5))
    grid[0, 0].legend(markerscale=3, frameon=False)
    figure.supxlabel("Standard normal quantile")
    figure.supylabel("(estimate − β) / standard error")
    figure.savefig(path, dpi=90)
