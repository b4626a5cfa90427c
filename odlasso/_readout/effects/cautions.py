"""The warnings that say why an effect or a lift is missing."""

import math
import re

from odlasso._encoding.coding import Coding
from odlasso._encoding.experiment import is_called_control
from odlasso._errors import listing
from odlasso._readout.effects.estimates import Estimates
from odlasso._readout.effects.layout import Layout
from odlasso._result import Effect
from odlasso._result.effects import label_of

_LOGARITHM = re.compile(r"(?:np\.)?log\w*\(")


def is_logarithm(coding: Coding) -> bool:
    return bool(coding.formula and _LOGARITHM.match(coding.response))


def late_control(layout: Layout) -> list[str]:
    return [
        f"late_control: the arm {arm!r} came after the first window, so the effects are against "
        f"{layout.arm_names[0]!r}; if it is the control, name it in reference and start afresh"
        for arm in layout.arms[1:]
        if is_called_control(arm)
    ]


def of_effects(
    effects: tuple[Effect, ...], found: Estimates, layout: Layout, coding: Coding, evidence: str
) -> list[str]:
    """``evidence`` is what a cell needs: rows, or events."""
    told, few, unlike = [], list[str](), list[str]()
    is_unmatched = found.is_unmatched[layout.n_arms :].T.ravel().tolist()
    for effect, is_unlike in zip(effects, is_unmatched, strict=True):
        if math.isnan(effect.p_value):
            (unlike if is_unlike else few).append(label_of(effect))
    if few:
        hint = "; the linear model needs none" if evidence == "events" else ""
        told.append(
            f"no_effect: the arm or the control has too few {evidence} for {listing(few)}{hint}"
        )
    if unlike:
        told.append(
            f"no_effect: for {listing(unlike)}, the arms' rows are too few or too unlike in their "
            "covariates to be compared; wait for more, or take interactions out of the formula"
        )
    overall = effects[: layout.n_arms - 1]
    if any(
        (math.isinf(of.lift_upper) or of.control_mean == 0) and math.isfinite(of.ci_upper)
        for of in overall
    ):
        told.append(
            "no_lift: the control's mean may be 0, so a lift has no bounds; use the difference"
        )
    if any(of.control_mean < 0 and math.isfinite(of.lift_upper) for of in effects):
        told.append(
            "no_lift: the control's mean is negative, so a gain is a negative lift; use the "
            "difference"
        )
    if is_logarithm(coding):
        told.append(
            "no_lift: a share of the mean of a logarithm means nothing; the difference is the "
            "logarithm of the ratio of geometric means. For a lift, model y itself"
        )
    return told
