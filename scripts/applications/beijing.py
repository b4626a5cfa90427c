"""Wind, pressure and dew point against PM2.5 in Beijing: Section 5.1 of Han, Luo, Lin and Huang.

Prints the tables of docs/evidence/beijing.md and draws its figures.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.figure import Figure

from odlasso import OnlineDebiasedLasso, Result
from scripts.applications import beijing_design
from scripts.applications.beijing_design import SEASONS, WINDS, in_season
from scripts.applications.presentation import (
    BLUE,
    GREY,
    ORANGE,
    draw_band,
    number,
    over_windows,
    print_table,
    run,
    save,
)

WINDOW = 348
COV_TYPES: tuple[Literal["classical", "hac"], ...] = ("classical", "hac")
AIR = ("dew point", "pressure")

Fits = Mapping[str, Sequence[Result]]


def seasonal(variables: Sequence[str], seasons: Sequence[str] = SEASONS) -> list[str]:
    return [in_season(variable, season) for variable in variables for season in seasons]


_WARM, _NOT_SUMMER = SEASONS[:3], ("spring", "autumn", "winter")
# Each finding, its coefficients, and the signs that agree with it; 0 is "not significant".
FINDINGS = [
    ("SE wind raises PM2.5", seasonal(["SE"]), {1}),
    ("NW and NE winds lower it outside winter", seasonal(["NW", "NE"], _WARM), {-1}),
    ("No wind lowers it in winter", seasonal(WINDS, ["winter"]), {0, 1}),
    ("SE wind raises it in winter", seasonal(["SE"], ["winter"]), {1}),
    ("It rises with dew point outside summer", seasonal(["dew point"], _NOT_SUMMER), {1}),
    ("It does not rise with dew point in summer", seasonal(["dew point"], ["summer"]), {-1, 0}),
    ("It falls with pressure outside summer", seasonal(["pressure"], _NOT_SUMMER), {-1}),
    ("It does not fall with pressure in summer", seasonal(["pressure"], ["summer"]), {0, 1}),
    ("The square of dew point has a positive coefficient", ["dew point²"], {1}),
    ("Wind speed matters", seasonal(["wind speed"]), {-1, 1}),
]


def analyse(file: Path, folder: Path) -> None:
    X, y = beijing_design.read(file)
    fits: Fits = {cov_type: fit(X, y, cov_type) for cov_type in COV_TYPES}
    ends = X.index[[result.n_total - 1 for result in fits["hac"]]]
    # The last window that ends in each year.
    year_ends = {int(year): window for window, year in enumerate(ends.year)}

    print_overview(fits)
    print_findings(fits, list(year_ends.values()))
    print_coefficients(fits, least_squares(X, y))
    save(heat_maps(fits, seasonal(WINDS), year_ends), folder / "beijing-wind.png")
    save(heat_maps(fits, seasonal(AIR), year_ends), folder / "beijing-air.png")
    save(traces(fits, ends), folder / "beijing-traces.png")


def fit(X: pd.DataFrame, y: pd.Series, cov_type: Literal["classical", "hac"]) -> list[Result]:
    model = OnlineDebiasedLasso(cov_type=cov_type)
    windows = (slice(start, start + WINDOW) for start in range(0, len(y), WINDOW))
    return [model.partial_fit(X.iloc[rows], y.iloc[rows]).summary() for rows in windows]


def least_squares(X: pd.DataFrame, y: pd.Series) -> pd.Series:
    """With 145 rows per column, the online answer should equal this one."""
    slopes = np.linalg.lstsq((X - X.mean()) / X.std(), y - y.mean(), rcond=None)[0]
    return slopes / X.std()


def print_overview(fits: Fits) -> None:
    lasts = [results[-1] for results in fits.values()]
    last = lasts[0]
    print(f"p = {len(last.features)}; {last.n_total:,} rows in {last.window} windows.\n")
    print_table(
        ["Errors", "p-value ≤ 0.05", "Selected (Holm)", "Median error over classical", "Warnings"],
        [
            [
                f"`{result.cov_type}`",
                np.sum(result.p_value <= 0.05),
                len(result.selected),
                number(float(np.nanmedian(result.std_error / last.std_error)), 2),
                ", ".join(f"`{text.partition(':')[0]}`" for text in result.warnings) or "none",
            ]
            for result in lasts
        ],
    )


def print_findings(fits: Fits, year_ends: Sequence[int]) -> None:
    def verdict(agrees: pd.Series) -> str:
        word = "holds" if agrees.all() else "in part" if agrees.any() else "fails"
        return f"{word} ({agrees.sum()} of {len(agrees)})"

    lasts = [results[-1].to_frame() for results in fits.values()]
    signs = [np.sign(last.estimate) * (last.p_value <= 0.05) for last in lasts]
    rows = [
        [finding, *(verdict(found[features].isin(agreeing)) for found in signs)]
        for finding, features, agreeing in FINDINGS
    ]
    errors = [
        over_windows(results, "std_error")[seasonal([*WINDS, *AIR])] for results in fits.values()
    ]
    falling = [(table.iloc[year_ends].diff().iloc[1:] < 0).all() for table in errors]
    rows.append(["Standard errors fall every year", *map(verdict, falling)])
    print_table(["The paper's finding", *(f"`{name}`" for name in fits)], rows)


def print_coefficients(fits: Fits, offline: pd.Series) -> None:
    lasts = [results[-1].to_frame() for results in fits.values()]
    rows = [
        [
            name,
            number(lasts[0].estimate[name], 4),
            number(offline[name], 4),
            *(number(last.estimate[name] / last.std_error[name], 1) for last in lasts),
        ]
        for name in [*seasonal([*WINDS, *AIR, "wind speed"]), "dew point²"]
    ]
    print_table(["Coefficient", "Estimate", "Least squares", *(f"t, `{n}`" for n in fits)], rows)


def heat_maps(fits: Fits, features: Sequence[str], year_ends: Mapping[int, int]) -> Figure:
    def yearly(results: Sequence[Result], field: str) -> pd.DataFrame:
        table = over_windows(results, field).iloc[list(year_ends.values())]
        return table[features].set_axis(list(year_ends)).T

    figure = Figure(figsize=(10, 0.8 + 0.5 * len(features)))
    for row, (name, results) in zip(figure.subplots(2, 3, sharey=True), fits.items(), strict=True):
        estimate, error = yearly(results, "estimate"), yearly(results, "std_error")
        errors = pd.concat([yearly(each, "std_error") for each in fits.values()]).stack()
        places = 2 if errors.min() > 0.01 else 3
        _heat_map(row[0], estimate, "RdBu_r", CenteredNorm(), places)
        _heat_map(row[1], error, "YlGnBu", LogNorm(errors.min(), errors.max()), places + 1)
        _heat_map(row[2], estimate / error, "RdBu_r", CenteredNorm(halfrange=20), 1)
        titles = "Estimate", f"Standard error, {name}", f"t statistic, {name}"
        for axes, title in zip(row, titles, strict=True):
            axes.set_title(title)
    return figure


def _heat_map(axes: Axes, table: pd.DataFrame, colours: str, norm: Normalize, places: int) -> None:
    image = axes.imshow(table, cmap=colours, norm=norm, aspect="auto")
    axes.set_xticks(range(table.shape[1]), table.columns)
    axes.set_yticks(range(table.shape[0]), table.index)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    dark = image.to_rgba(table.to_numpy())[..., :3] @ np.array([0.3, 0.6, 0.1]) < 0.5
    for (row, column), value in np.ndenumerate(table.to_numpy()):
        colour = "white" if dark[row, column] and not np.isnan(value) else "black"
        axes.text(column, row, number(value, places), ha="center", va="center", size=8, c=colour)


def traces(fits: Fits, ends: pd.DatetimeIndex) -> Figure:
    figure, variables = Figure(figsize=(10, 8)), [*WINDS, *AIR]
    grid = figure.subplots(len(variables), len(SEASONS), sharex=True, sharey="row")
    estimates, years = over_windows(fits["hac"], "estimate"), ends.year + ends.dayofyear / 366
    for row, variable in zip(grid, variables, strict=True):
        for axes, feature in zip(row, seasonal([variable]), strict=True):
            draw_band(axes, years, fits["hac"], feature, ORANGE)
            draw_band(axes, years, fits["classical"], feature, BLUE)
            axes.plot(years, estimates[feature], color=BLUE, linewidth=1.2)
            axes.axhline(0, color=GREY, linewidth=0.8)
            axes.set_title(feature, size=9)
        # The first months' intervals would flatten the rest.
        settled = slice(len(ends) // 5, None)
        lower = over_windows(fits["hac"][settled], "ci_lower")[seasonal([variable])].min(axis=None)
        upper = over_windows(fits["hac"][settled], "ci_upper")[seasonal([variable])].max(axis=None)
        row[0].set_ylim(min(lower, 0) - (upper - lower) / 8, max(upper, 0) + (upper - lower) / 8)
    figure.suptitle("Effects on log PM2.5, with 95% intervals: classical (inner) and hac (outer)")
    return figure


if __name__ == "__main__":
    run(analyse, __doc__)
