"""Completing a result with an experiment's effects, tests and warnings."""

import numpy as np

from odlasso._core.inference.diagnostics import has_no_fit
from odlasso._core.inference.errors import StandardErrors
from odlasso._core.inference.joint import NO_TEST
from odlasso._core.learner import Learner
from odlasso._encoding.coding import Coding
from odlasso._readout.effects import cautions
from odlasso._readout.effects.estimates import estimates_of
from odlasso._readout.effects.experiment import Experiment
from odlasso._readout.effects.intervals import effects_of, unknown_effects
from odlasso._readout.effects.segment_test import segment_test
from odlasso._result import Effect, Result
from odlasso._result.fields import confirmed_among, unconfirmed


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def add_effects(
    result: Result,
    errors: StandardErrors | None,
    learner: Learner,
    coding: Coding,
    experiment: Experiment,
) -> None:
    """``result`` is new, and has these ``errors``."""
    layout, told = experiment.layout(coding), []
    effects: tuple[Effect, ...] = ()
    segments = dict.fromkeys(layout.categories, NO_TEST)
    if layout.n_arms < 2:
        told = [
            f"no_effect: {layout.treatment!r} has had only the arm {layout.arm_names[0]!r}, so "
            "there is nothing to compare yet"
        ]
    elif not layout.is_exact:
        effects = unknown_effects(layout)
        told = [
            "no_effect: the formula's terms do not determine what a row's features would be in "
            "another arm, so the arms cannot be compared; simplify the terms that contain the "
            "treatment"
        ]
    elif errors is None or has_no_fit(result.warnings):
        effects = unknown_effects(layout)
    else:
        found = estimates_of(learner, errors, layout, *experiment.sums)
        effects = effects_of(learner, layout, found, not cautions.is_logarithm(coding))
        evidence = "events" if learner.model.linearises else "rows"
        told = cautions.of_effects(effects, found, layout, coding, evidence)
        for name, levels in layout.categories.items():
            segments[name] = segment_test(learner, found, layout.n_arms, levels)
    if experiment.has_late_control:
        told += cautions.late_control(layout)

    units = experiment.units_under(learner.settings.split)
    if broken := units.warnings(layout.arm_names) if units else []:
        effects = unconfirmed(effects)
        vars(result).update(confirmed_among(result, ()))
    warnings = (*broken, *result.warnings, *told)
    vars(result).update(
        treatment=layout.treatment, effects=effects, segments=segments, warnings=warnings
    )
