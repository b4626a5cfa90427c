"""One table by each route, with nothing but the route to differ."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from odlasso import OnlineDebiasedLasso
from odlasso._columns.settings import ColumnSettings
from odlasso._settings import ModelSettings, WindowSettings
from odlasso._sources.files.table import open_table
from odlasso._windows.count_window import Windowing
from odlasso._windows.in_process import fit_batches
from tests.events import Run, framed, record

_FILES = {
    "csv": lambda table: table.to_csv(index=False).encode(),
    "parquet": lambda table: table.to_parquet(index=False),
    "jsonl": lambda table: "\n".join(map(json.dumps, events_of(table))).encode(),
}
ROUTES = [*_FILES, "frame", "events", "avro"]
# One of each kind, where the formats do not matter.
KINDS = ["csv", "frame", "events"]
_AVRO_TYPES = {bool: "boolean", int: "long", float: "double", str: "string"}


def events_of(table):
    return table.astype(object).where(table.notna(), None).to_dict("records")


def fitted(route, table, window=50, model=None, **columns):
    """The last result. The response is y, unless a formula or a target names another."""
    model = model or {}
    if "formula" not in columns:
        columns.setdefault("target", "y")
    if route in _FILES:
        return file_results(_FILES[route](table), window, model, **columns)["default"]
    if route == "frame":
        return streamed(table, window, **model, **columns).summary()
    events, schemas = events_of(table), []
    if route == "avro":
        kinds = {name: {type(e[name]) for e in events} - {type(None)} for name in table}
        unions = {name: ["null", *map(_AVRO_TYPES.get, of)] for name, of in kinds.items()}
        schemas = [record("Row", **unions)]
        events = [framed(schemas[0], event) for event in events]
    return Run(events, window, model, max_levels=500, schemas=schemas, **columns).flush()


def file_results(content, window=50, model=None, note=lambda _: None, **columns):
    """Each key's last."""
    settings = ModelSettings(**model or {})
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "data")).write_bytes(content)
        with open_table(
            str(path),
            ColumnSettings(**columns),
            note=note,
            progress=lambda *_: None,
            family=settings.family,
        ) as table:
            windows = Windowing(settings, WindowSettings(window=window), coding=table.coding)
            return dict(fit_batches(windows, table.batches(), warnings_of=table.warnings_of))


def streamed(
    table, window=50, target=None, categorical=(), weight=None, cluster_by=None, **options
):
    """The library's model, which is saved and opened after each window."""
    model = OnlineDebiasedLasso(**options)
    table = table.assign(**{name: pd.Categorical(table[name]) for name in categorical})
    for start in range(0, len(table), window):
        X = table[start : start + window].copy()
        y, weights = (name and X.pop(name) for name in (target, weight))
        is_absorbed = cluster_by and cluster_by in options.get("formula", "").partition("|")[2]
        clusters = X[cluster_by] if is_absorbed else cluster_by and X.pop(cluster_by)
        model.partial_fit(X, y, weights, clusters=clusters)
        model = OnlineDebiasedLasso.from_bytes(model.to_bytes(), trusted=True)
    return model


def assert_same_model(found, expected):
    """The same features in any order, and numbers within a millionth of a standard error."""
    assert sorted(found.features) == sorted(expected.features)
    assert (found.n_total, found.references) == (expected.n_total, expected.references)
    ours, theirs = found.to_frame().loc[list(expected.features)], expected.to_frame()
    np.testing.assert_allclose(ours.std_error, theirs.std_error, rtol=1e-6)
    distance = (ours.estimate - theirs.estimate).abs() / theirs.std_error
    assert distance.notna().mean() > 0.5
    assert distance.max() < 1e-6, distance
