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
        f"late_control: the arm {arm!r} first appeared after the first window, so the effects are "
        f"measured against {layout.arm_names[0]!r}; if the late arm is the control, name it in "
        "reference (--reference) and start a new model"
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
        hint = (
            "; the linear model (family 'gaussian') needs no events" if evidence == "events" else ""
        )
        told.append(
            f"no_effect: the arm or the control has too few {evidence} for {listing(few)}{hint}"
        )
    if unlike:
        told.append(
            f"no_effect: for {listing(unlike)}, the arms have too few rows, or covariates too "
            "different, to be compared; wait for more rows, or take interactions out of the formula"
        )
    overall = effects[: layout.n_arms - 1]
    if any(
        (math.isinf(of.lift_upper) or of.control_mean == 0) and math.isfinite(of.ci_upper)
        for of in overall
    ):
        told.append(
            "no_lift: the control's mean may be 0, so the lift has no finite interval; use the "
            "difference"
        )
    if any(of.control_mean < 0 and math.isfinite(of.lift_upper) for of in effects):
        told.append(
            "no_lift: the control's mean is negative, so an increase shows as a negative lift; use "
            "the difference"
        )
    if is_logarithm(coding):
        told.append(
            "no_lift: the response is a logarithm, so a lift of its mean would be meaningless. The "
            "difference is the logarithm of the ratio of the arms' geometric means. For a lift, "
            "fit the response without the logarithm"
        )
    return told
