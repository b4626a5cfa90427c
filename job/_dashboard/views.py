"""The history as the plain values that the page reads. NaN becomes null on the way."""

import time
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from job._clients.job_status import JobStatus
from job._dashboard.history import History
from job._dashboard.terms import Term, confirmed_overall
from job._dashboard.track import Frame, Track
from odlasso._runtime import COLUMNS, Floats, name_of

View = dict[str, Any]

_JUST_NOW_SECONDS = 60
_KINDS = "effect", "contrast", "coefficient"
_OF_EVERY_VIEW = "window", "n_total", "last_time", "level", "family", "anytime", "response"
_OF_ONE_MODEL = (
    "n_skipped",
    "lambda_",
    "sigma",
    "method",
    "cov_type",
    "prediction_error",
    "features",
    "warnings",
    "selected",
    "confirmed",
    "effects",
    "controls",
)


def overview(history: History) -> View:
    return {
        "keys": [[key, history.tracks[key].version] for key in sorted(history.tracks)],
        "terms_version": history.terms_version,
        "n_results": history.n_results,
        "n_dropped": history.n_dropped,
        "n_skipped": history.n_skipped,
        "last_skipped": history.last_skipped,
        "n_dead_letters": history.refusals.count,
        "dead_letters": history.refusals.latest,
    }


def freshness(shown: History, live: History, job: JobStatus | None) -> View:
    """When each model last reported, and why any of them does not follow the stream.

    A pause holds the numbers that are ``shown``, and neither hides trouble nor makes any.
    """
    written = {key: track.written or 0.0 for key, track in shown.tracks.items()}
    stale: list[tuple[str, str, int]] = []
    for key, track in shown.tracks.items():
        now = live.tracks.get(key, track)
        if discard := job and job.discard_of(key, track.latest.n_total, written[key]):
            stale.append((key, discard, 0))
        elif n_refused := live.refusals.unusual_since(key, now.latest, now.written or 0.0):
            stale.append((key, "refused", n_refused))
    return {
        "written": list(written.items()),
        "stale": stale,
        "refusing": live.refusals.are_in_a_row_since(live.last_written),
        "n_just_refused": live.refusals.count_since(time.time() - _JUST_NOW_SECONDS),
    }


def terms(history: History) -> View:
    """All that models can be compared by, and the one to begin with."""
    listed = sorted(history.terms, key=lambda term: _KINDS.index(term.kind))
    marks = Counter(name for track in history.tracks.values() for name in track.latest.confirmed)
    first = listed[0] if listed else None
    if marks and first and first.kind != "effect":
        first = Term("coefficient", marks.most_common(1)[0][0])
    return {"terms": listed, "first": first}


def model(track: Track, n_models: int) -> View:
    """The latest window in full."""
    latest = track.latest
    tables = "groups", "segments", "contrasts", "drift", "references"
    return {
        **{name: getattr(latest, name) for name in (*_OF_EVERY_VIEW, *_OF_ONE_MODEL)},
        **{name: getattr(latest, name).tolist() for name in COLUMNS},
        **{name: list(getattr(latest, name).items()) for name in tables},
        **_marks(track, n_models),
        "control": latest.references.get(latest.treatment or ""),
        "past_warnings": [seen for seen in track.warnings.values() if seen.last < latest.window],
        "stride": track.stride,
        "n_recent": track.n_recent,
        "restart": track.restart,
    }


def excerpt(track: Track, term: Term, n_models: int) -> View:
    """As ``model``, but with only what its line among all models needs, for this term."""
    latest, marks = track.latest, _marks(track, n_models)
    is_listed = term.kind == "coefficient" and term.name in latest.features
    at = [latest.features.index(term.name)] if is_listed else []
    return {
        **{name: getattr(latest, name) for name in _OF_EVERY_VIEW},
        **{name: [float(getattr(latest, name)[of]) for of in at] for name in COLUMNS},
        **marks,
        "confirmed_overall": [of for of in marks["confirmed_overall"] if of == term],
        "features": [term.name] * is_listed,
        "confirmed": [term.name] * (term.name in latest.confirmed),
        "effects": [of for of in latest.effects if ("effect", of.arm, of.segment) == term],
        "contrasts": [of for of in latest.contrasts.items() if of[0] == term.name],
        "references": list(latest.references.items()),
        "control": latest.references.get(latest.treatment or ""),
        "warnings": list(map(name_of, latest.warnings)),
    }


def _marks(track: Track, n_models: int) -> View:
    latest = track.latest
    return {
        "confirmed_overall": confirmed_overall(latest, n_models),
        # An earlier release wrote it, without the p-values that the mark needs.
        "lacks_overall": len(latest.p_confirmed) < len(latest.confirmed),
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
    scalars = (
        "window",
        "n_total",
        "first_time",
        "last_time",
        "lambda_",
        "sigma",
        "prediction_error",
    )
    return {
        **{name: [getattr(frame, name) for frame in frames] for name in scalars},
        **dict(zip(arrays, _rounded(values), strict=True)),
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


def _rounded(values: Floats) -> list[Any]:
    """Estimates, errors and margins to a millionth of the error, which halves a report's size."""
    with np.errstate(divide="ignore", invalid="ignore"):
        digits = 7 + np.ceil(np.log10(np.abs(values) / values[1]))
    digits = np.nan_to_num(digits, nan=7).clip(7, 17).astype(int)
    pairs = zip(values.ravel().tolist(), digits.ravel().tolist(), strict=True)
    rounded = np.array([float(f"{value:.{count}g}") for value, count in pairs])
    return list(rounded.reshape(values.shape).tolist())
