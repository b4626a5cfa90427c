"""What the rows' times add to a result: when drift began, and whether their order misleads."""

import math
import time

import numpy as np

from odlasso._arrays import Floats
from odlasso._columns.times import as_text
from odlasso._core.event_clock import NEVER
from odlasso._core.inference.alarms import drift_warning
from odlasso._core.learner import Learner
from odlasso._core.sums.forgetting import retention_of
from odlasso._core.watch.timeline import Timeline
from odlasso._durations import rounded_up
from odlasso._errors import listing
from odlasso._result import Result
from odlasso._result.fields import INTERCEPT

# With this share of the rows misplaced, an error or a half-life is off by about as much.
_MISPLACED = 0.05
# Rows that are this many half-lives behind the latest have a thousandth of its weight.
_OUTWEIGHED, _FEW_ROWS = 10, 5


def follow(timeline: Timeline, times: Floats, learner: Learner) -> None:
    """The learner has taken these rows, as one window or part of one, or as several."""
    settings, size = learner.settings, learner.n_window
    memory = 1.0 if settings.cov_type == "hac" else settings.half_life_rows or math.inf
    starts = range(0, len(times), size)
    for window, start in enumerate(starts, learner.n_windows + 1 - len(starts)):
        own = times[start : start + size]
        decay = learner.ageing.decay if learner.time_decay else 1.0
        decay *= retention_of(settings.half_life_rows) ** len(own)
        timeline.add(own, window, memory, decay)
    keep_dated(timeline, learner)


def keep_dated(timeline: Timeline, learner: Learner) -> None:
    """Keep the windows that drift is dated at, or may yet be."""
    watch = learner.watch
    dates = watch.drift.starts, watch.drift.since, watch.scales.since
    timeline.keep_marks(np.concatenate(dates))


def complete(result: Result, timeline: Timeline, learner: Learner) -> None:
    """The result is new, so nobody sees it change."""
    values, doubtful = vars(result), _explained_by_order(result, timeline, learner)
    if result.drift:
        values["drift"] = {name: at for name, at in result.drift.items() if name not in doubtful}
        values["drift_times"] = dates = {
            name: as_text(int(began))
            for name, window in result.drift.items()
            if (began := timeline.time_of(window)) is not None
        }
        values["warnings"] = tuple(
            drift_warning(learner, result.drift, dates) if of.startswith("drift:") else of
            for of in result.warnings
            if result.drift or not of.startswith("drift:")
        )
    values["warnings"] += (*_out_of_order(timeline, learner, doubtful), *_future(timeline, learner))


def _explained_by_order(result: Result, timeline: Timeline, learner: Learner) -> list[str]:
    """The coefficients that seem to drift, by no more than the misplaced rows could make them."""
    if not (result.drift and timeline.lateness):
        return []
    watch = learner.watch
    lags = timeline.lags_since(watch.drift.starts)
    stands = watch.drift_beyond(lags, learner.regression, learner.n_windows)
    names = (*learner.features, INTERCEPT)
    return [names[at] for at in watch.columns[~stands].tolist() if names[at] in result.drift]


def _out_of_order(timeline: Timeline, learner: Learner, doubtful: list[str]) -> list[str]:
    settings, harms = learner.settings, []
    if timeline.misplaced > _MISPLACED * timeline.n_recent:
        if settings.half_life_rows:
            harms.append("a half_life in rows forgets the wrong rows (a duration would not)")
        if settings.cov_type == "hac":
            harms.append("the 'hac' standard errors miss autocorrelation and can be far too small")
    if doubtful:
        harms.append(f"the order alone may explain what looks like drift in {listing(doubtful)}")
    if not harms:
        return []
    lateness = rounded_up(timeline.lateness)
    return [
        f"out_of_order: times run backwards by up to {lateness}, so {', and '.join(harms)}; sort "
        "the rows by time, or give the job or `odlasso fit` a max_lateness (--max-lateness) as "
        "long as the largest delay within the file or within one partition"
    ]


def _future(timeline: Timeline, learner: Learner) -> list[str]:
    if not (forgetting := learner.time_decay):
        return []
    told = []
    if timeline.n_absurd:
        told.append(
            f"future_time: {timeline.n_absurd:,} of the rows had a time more than a day ahead, and "
            "were weighted as if they had the latest time seen before them; check the clock at the "
            "source"
        )
    is_alone = learner.model.n_rows and learner.regression.moments.effective_rows < _FEW_ROWS
    current, half_life = timeline.clock[1:].min(), forgetting.half_life
    is_far = timeline.n_rows > _FEW_ROWS and forgetting.latest - current > _OUTWEIGHED * half_life
    is_yet_to_be = NEVER < current <= 1000 * time.time() < forgetting.latest - half_life
    if (is_alone and is_far) or is_yet_to_be:
        told.append(
            f"future_time: a row dated {as_text(int(forgetting.latest))} is so far ahead that the "
            "other rows have lost most of their weight; if its time is wrong, reset the model"
        )
    return told
