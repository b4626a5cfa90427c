"""Each public data set as a regression, read as `odlasso fit` reads it."""

import numpy as np
import pandas as pd

from odlasso._columns.settings import ColumnSettings
from odlasso._sources.files.table import open_table
from tests.support import assert_is_least_squares

BEIJING, BANK = "PRSA_data_2010.1.1-2014.12.31.csv", "bank-additional-full.csv"
OPTIONS = {
    BEIJING: {"target": "pm2.5", "drop": ("No", "year", "month", "day", "hour")},
    BANK: {"target": "y", "drop": ("duration",)},
    "hangseng_daily_returns_2011_2015.csv": {"target": "HSI"},
    "sp500_2010_daily_returns.csv": {"target": "SP500"},
    "AirQualityUCI.csv": {"target": "CO(GT)", "na_values": ("-200",)},
    "ames_housing.csv": {
        "target": "SalePrice",
        "drop": ("Order", "PID", "Pool QC", "Misc Feature", "Alley", "Fence", "Fireplace Qu"),
    },
    "bike-hour.csv": {
        "target": "cnt",
        "drop": ("instant", "dteday", "casual", "registered"),
        "categorical": ("season", "mnth", "hr", "weekday", "weathersit"),
    },
}


def bank(folder):
    table = pd.read_csv(folder / BANK, sep=";")
    return table.assign(y=(table.y == "yes").astype(int))


def bank_columns(table):
    """With an indicator for every level."""
    every = pd.get_dummies(table.drop(columns=["y", "duration"]), prefix_sep="[").astype(float)
    return every.rename(columns=lambda name: name + "]" * ("[" in name))


def assert_is_the_banks_fit(result, table):
    """Least squares on all rows, against whichever reference levels the result has."""
    every = bank_columns(table)
    references = [name.partition("[")[0] for name in every if name not in result["features"]]
    assert references == list(table.select_dtypes(object))
    assert (result["n_total"], result["groups"]["month"]["df"]) == (len(table), 9)
    X = every[result["features"]]
    assert_is_least_squares(result["estimate"], result["std_error"], X, table.y.to_numpy())


def rows_of(path):
    """X and y. Where there are under five rows a feature, only the first features."""
    settings = ColumnSettings(**OPTIONS[path.name])
    with open_table(str(path), settings, note=lambda _: None, progress=lambda *_: None) as table:
        batches = list(table.batches())
    X = pd.DataFrame(np.vstack([batch.X for batch in batches]), columns=table.features)
    return X.iloc[:, : len(X) // 5], np.concatenate([batch.y for batch in batches])
