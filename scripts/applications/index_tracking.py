"""The stocks that track an index: after Section 5.2 of Han, Luo, Lin and Huang.

Takes daily returns with the columns date, HSI or SP500, and one per stock. Prints the tables of
docs/evidence/index-tracking.md and draws its figures.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from odlasso import OdlassoError, Result
from scripts.applications import tracking_portfolios as portfolios
from scripts.applications.presentation import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    draw_band,
    number,
    over_windows,
    print_table,
    read_csv,
    run,
    save,
)

TRADING_DAYS = 252
MOST_LISTED = 12


@dataclass(frozen=True)
class Market:
    name: str
    first_window: int
    window: int


MARKETS = {
    "HSI": Market("hangseng", first_window=2 * TRADING_DAYS, window=TRADING_DAYS // 4),
    "SP500": Market("sp500", first_window=TRADING_DAYS // 2, window=TRADING_DAYS // 12),
}


def analyse(file: Path, folder: Path) -> None:
    raw, index, market = read(file)
    stocks = without_splits(raw)
    results = portfolios.fit(stocks, index, market.first_window, market.window)
    gaps, sizes = portfolios.walk_forward(stocks, index, results)
    errors = {"Tracking error": tracking_error(gaps)}

    last = results[-1]
    significant = last.to_frame()[portfolios.is_significant(last)]
    strongest = significant.loc[
        (significant.estimate / significant.std_error).abs().nlargest(MOST_LISTED).index
    ]
    print(
        f"{stocks.shape[1]} stocks and {last.n_total:,} days in {last.window} windows; "
        f"{len(gaps):,} days are out of sample.\nAt the end, {len(significant)} stocks are "
        f"significant, and {len(last.selected)} after Holm's adjustment.\n"
    )
    print_windows(results[:: max(len(results) // 6, 1)])
    print_stocks(strongest)
    if not stocks.equals(raw):
        print_splits(raw, stocks)
        unmended = portfolios.fit(raw, index, market.first_window, market.window)
        errors["With the splits left in"] = tracking_error(
            portfolios.walk_forward(raw, index, unmended)[0]
        )
    print_table(
        ["Portfolio", "Stocks, on average", *errors],
        [
            [name, f"{sizes[name].mean():.0f}", *(f"{e[name]:.2%}" for e in errors.values())]
            for name in gaps
        ],
    )
    ends = index.index[[result.n_total - 1 for result in results]]
    save(paths(results, strongest.index, ends), folder / f"tracking-{market.name}-paths.png")
    save(drift(gaps), folder / f"tracking-{market.name}-error.png")


def read(file: Path) -> tuple[pd.DataFrame, pd.Series, Market]:
    table = read_csv(file, ["date"])
    table = table.set_index(pd.to_datetime(table.pop("date"))).sort_index()
    if not (found := [name for name in MARKETS if name in table]):
        raise OdlassoError(f"{file} needs the index's returns, as {' or '.join(MARKETS)}")
    market = MARKETS[found[0]]
    if len(table) < market.first_window + market.window:
        raise OdlassoError(f"{file} has too few days for a first window of {market.first_window}")
    index = table.pop(found[0])
    return table, index, market


def without_splits(returns: pd.DataFrame) -> pd.DataFrame:
    """Take a price that halves or doubles in a day, to within 10%, for a change of units."""
    doublings = np.log2(1 + returns)
    split = (doublings.abs() - 1).abs() < math.log2(1.1)
    return returns.mask(split, (1 + returns) / 2 ** doublings.round() - 1)


def tracking_error(gaps: pd.DataFrame) -> pd.Series:
    return gaps.std() * math.sqrt(TRADING_DAYS)


def print_windows(results: Sequence[Result]) -> None:
    """A σ far below the error on unseen days means that the standard errors are too small."""
    rows = [
        [
            result.window,
            f"{result.n_total:,}",
            portfolios.is_significant(result).sum() if portfolios.has_inference(result) else "none",
            number(1e4 * result.sigma, 1),
            number(1e4 * math.sqrt(result.prediction_error), 1),
            ", ".join(f"`{text.partition(':')[0]}`" for text in result.warnings) or "none",
        ]
        for result in results
    ]
    print_table(
        ["Window", "Days", "Significant", "σ, bp", "Prediction error, bp", "Warnings"], rows
    )


def print_stocks(stocks: pd.DataFrame) -> None:
    rows = [
        [
            name,
            number(row.estimate, 3),
            number(row.std_error, 4),
            number(row.estimate / row.std_error, 1),
        ]
        for name, row in stocks.iterrows()
    ]
    print_table(["Stock", "Weight", "Standard error", "t"], rows)


def print_splits(raw: pd.DataFrame, mended: pd.DataFrame) -> None:
    rows = [
        [f"{day:%Y-%m-%d}", name, *(f"{number(100 * t.at[day, name], 1)}%" for t in (raw, mended))]
        for day, name in raw[raw != mended].stack().dropna().index
    ]
    print_table(["Day", "Stock", "Return in the file", "Return used"], rows)


def paths(results: Sequence[Result], stocks: Sequence[str], ends: pd.DatetimeIndex) -> Figure:
    figure, estimates = Figure(figsize=(10, 5.5)), over_windows(results, "estimate")
    grid = figure.subplots(3, MOST_LISTED // 3, sharex=True, sharey=True).flatten()
    for axes, stock in zip(grid, stocks, strict=False):
        draw_band(axes, ends, results, stock, BLUE)
        axes.plot(ends, estimates[stock], ".-", color=BLUE, linewidth=1.2, markersize=4)
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.set_title(stock, size=9)
    for axes in grid[len(stocks) :]:
        axes.set_visible(False)
    ticks = ends[:: -max(len(ends) // 3, 1)][:3]
    grid[0].set_xticks(ticks, ticks.strftime("%d %b\n%Y"))
    figure.suptitle("Weights of the stocks with the largest |t|, with 95% intervals")
    return figure


def drift(gaps: pd.DataFrame) -> Figure:
    shown = {
        portfolios.SIGNIFICANT: GREY,
        portfolios.REFITTED: BLUE,
        portfolios.SAME_SIZE: GREEN,
        portfolios.PLAIN: ORANGE,
    }
    figure = Figure(figsize=(10, 3.4))
    axes = figure.subplots()
    for name, colour in shown.items():
        axes.plot(gaps.index, 100 * gaps[name].cumsum(), color=colour, linewidth=1.2, label=name)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(title="Portfolio less index, out of sample", ylabel="summed daily returns, %")
    figure.legend(loc="outside lower center", ncols=2)
    return figure


if __name__ == "__main__":
    run(analyse, __doc__)
