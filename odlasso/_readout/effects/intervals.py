"""From the estimates to the effects: intervals, lifts and the mark ``confirmed``."""

import numpy as np

from odlasso._arrays import Floats
from odlasso._core.inference import significance
from odlasso._core.inference.anytime import EveryLook
from odlasso._core.inference.summary import looks_of
from odlasso._core.learner import Learner
from odlasso._readout.effects.estimates import Estimates
from odlasso._readout.effects.layout import Layout
from odlasso._result import Effect

_N_NUMBERS = 10


def effects_of(
    learner: Learner, layout: Layout, found: Estimates, has_lift: bool
) -> tuple[Effect, ...]:
    n_arms, level, looks = layout.n_arms, learner.settings.level, looks_of(learner)
    control, mean, difference = found.estimate[0], found.estimate[1:n_arms], found.estimate[n_arms:]
    # A control that has had only zeros must not be divided by its rounding.
    control = np.where(control**2 < 1e-18 * found.cautious[0], 0.0, control)
    of_control, of_difference = found.cautious[0], found.cautious[n_arms:]
    error, df = np.sqrt(of_difference), np.fmax(found.df[n_arms:].ravel(), 1.0)
    critical = looks.critical_values(level, df).reshape(error.shape)
    statistics = (difference / error).ravel()
    p_value = at_every_look = looks.p_values(statistics, df)
    if not learner.settings.anytime:
        at_every_look = EveryLook.at(learner.regression.moments).p_values(statistics, df)

    covariance = found.with_control
    numbers = np.empty((_N_NUMBERS, *error.shape))
    numbers[0], numbers[1], numbers[2] = mean, control, difference
    numbers[3], numbers[6] = np.sqrt(found.variance[n_arms:]), difference / control
    numbers[4], numbers[5] = difference - critical * error, difference + critical * error
    numbers[7:9] = _fieller(difference, control, of_difference, covariance, of_control, critical)
    numbers[6:9, :, (control == 0) | (not has_lift)] = np.nan
    numbers[9] = p_value.reshape(error.shape)
    return _listed(layout, numbers, significance.confirmed(at_every_look, level))


def unknown_effects(layout: Layout) -> tuple[Effect, ...]:
    shape = layout.n_arms - 1, len(layout.segments)
    return _listed(layout, np.full((_N_NUMBERS, *shape), np.nan), {})


def _fieller(
    top: Floats,
    bottom: Floats,
    of_top: Floats,
    covariance: Floats,
    of_bottom: Floats,
    critical: Floats,
) -> tuple[Floats, Floats]:
    """All ratios r for which top − r · bottom may be 0. They are endless if the bottom may be."""
    squared = critical**2
    clear, centre = bottom**2 - squared * of_bottom, top * bottom - squared * covariance
    margin = np.sqrt((centre**2 - clear * (top**2 - squared * of_top)).clip(min=0))
    is_open = (clear <= 0) & np.isfinite(top)
    return (
        np.where(is_open, -np.inf, (centre - margin) / clear),
        np.where(is_open, np.inf, (centre + margin) / clear),
    )


def _listed(layout: Layout, numbers: Floats, confirmed: dict[int, float]) -> tuple[Effect, ...]:
    """``confirmed`` counts the effects arm by arm, and within an arm by segment."""
    arms, segments = layout.arm_names[1 : layout.n_arms], layout.segment_names
    effects = []
    for column, (segment, of_arms) in enumerate(zip(segments, numbers.T.tolist(), strict=True)):
        for row, (arm, own) in enumerate(zip(arms, of_arms, strict=True)):
            p_confirmed = confirmed.get(row * len(segments) + column)
            effects.append(Effect(arm, segment, *own, p_confirmed is not None, p_confirmed))  # type: ignore[call-arg]
    return tuple(effects)
