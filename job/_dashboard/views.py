"""The history as the plain values that the page reads. NaN becomes null on the way."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from job._dashboard.history import History
from job._dashboard.track import Frame, Track
from odlasso._runtime import COLUMNS, Floats

View = dict[str, Any]


def overview(history: History) -> View:
    return {
        "keys": [[key, history.tracks[key].version] for key in sorted(history.tracks)],
        "n_results": history.n_results,
        "n_dropped": history.n_dropped,
        "n_skipped": history.n_skipped,
        "last_skipped": history.last_skipped,
        "n_dead_letters": history.n_dead_letters,
        "dead_letters": list(history.dead_letters),
    }


def model(track: Track) -> View:
    """The latest window in full."""
    latest = track.latest
    scalars = (
        "window",
        "n_total",
        "n_skipped",
        "last_time",
        "lambda_",
        "sigma",
        "level",
        "method",
        "cov_type",
        "family",
        "anytime",
        "prediction_error",
        "response",
    )
    return {
        **{name: getattr(latest, name) for name in (*scalars, "features", "warnings")},
        "selected": latest.selected,
        "confirmed": latest.confirmed,
        "drift": list(latest.drift.items()),
        **{name: getattr(latest, name).tolist() for name in COLUMNS},
        "control": latest.references.get(latest.treatment or ""),
        "effects": latest.effects,
        **{of: list(getattr(latest, of).items()) for of in ("groups", "segments", "contrasts")},
        "past_warnings": [seen for seen in track.warnings.values() if seen.last < latest.window],
        "stride": track.stride,
        "n_recent": track.n_recent,
        "restart": track.restart,
    }


def paths(track: Track, features: Sequence[str]) -> View:
    """The kept windows, with a row for each of these features. A window may lack some."""
    frames, arrays = track.frames, ("estimate", "std_error", "margin")
    values = np.full((len(arrays), len(features), len(frames)), np.nan)
    listed = None
    for column, frame in enumerate(frames):
        if frame.features is not listed:
            listed = frame.features
            positions = dict(zip(listed, range(len(listed)), strict=True))
            rows = [row for row, name in enumerate(features) if name in positions]
            found = [positions[features[row]] for row in rows]
        values[:, rows, column] = [getattr(frame, name)[found] for name in arrays]
    scalars = ("window", "n_total", "last_time", "lambda_", "sigma", "prediction_error")
    return {
        **{name: [getattr(frame, name) for frame in frames] for name in scalars},
        **{name: _rounded(table) for name, table in zip(arrays, values, strict=True)},
        "features": features,
        "arms": [[of.arm, *_rounded(_differences(frames, of.arm))] for of in frames[-1].effects],
    }


def _differences(frames: Sequence[Frame], arm: str) -> Floats:
    """Rows of estimates, standard errors and margins, as for a feature."""
    values = np.full((3, len(frames)), np.nan)
    for column, frame in enumerate(frames):
        for of in (effect for effect in frame.effects if effect.arm == arm):
            values[:, column] = of.difference, of.std_error, of.ci_upper - of.difference
    return values


def _rounded(table: Floats) -> list[list[float]]:
    """Seven digits are more than a plot shows, and halve the size of a report."""
    return [[float(f"{value:.7g}") for value in row] for row in table.tolist()]
