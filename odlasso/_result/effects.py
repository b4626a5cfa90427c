"""An experiment's effects as the cells of a table."""

import math
from collections.abc import Iterable, Sequence

from odlasso._result.digits import limit_headings, rounded
from odlasso._result.fields import Effect, ResultFields

# A larger lift has a control's mean near 0, and its digits say nothing.
_LARGEST_PERCENT = 1e4


def leading_effects(result: ResultFields, most: int) -> list[Effect]:
    """Those over all rows, and ``most`` of the segments': the confirmed, then by |t|."""

    def rank(at: int) -> tuple[bool, float]:
        effect = result.effects[at]
        t = effect.difference / effect.std_error if effect.std_error > 0 else 0.0
        return not effect.confirmed, -abs(t)

    in_segments = [at for at, effect in enumerate(result.effects) if effect.segment is not None]
    hidden = set(sorted(in_segments, key=rank)[most:])
    return [effect for at, effect in enumerate(result.effects) if at not in hidden]


def voiding(result: ResultFields) -> tuple[str, ...]:
    """The warnings under which no effect can be trusted."""
    return tuple(of for of in result.warnings if of.startswith("sample_ratio:"))


def comparison(result: ResultFields) -> str:
    control = result.references.get(result.treatment or "", "the control")
    return f"{result.treatment} against {control}"


def label_of(effect: Effect) -> str:
    return effect.arm if effect.segment is None else f"{effect.arm} in {effect.segment}"


def effect_cells(effects: Sequence[Effect], level: float) -> list[tuple[str, list[str]]]:
    """Each column with its heading.

    So that the rows line up, each has at least the decimal places of the effects over all rows.
    """
    overall = [of for of in effects if of.segment is None]
    error = _least(of.std_error for of in overall)
    if math.isnan(error):
        error = _least(abs(mean) / 100 for of in overall for mean in (of.mean, of.control_mean))
    lifts = [lift_cells(of, overall) for of in effects]

    def amounts(field: str, sign: str = "+") -> list[str]:
        return [rounded(getattr(of, field), _least([error, of.std_error]), sign) for of in effects]

    lower, upper = limit_headings(level)
    return [
        # First, where a narrow terminal does not cut it off.
        ("", ["**" if of.confirmed else "" for of in effects]),
        ("mean", amounts("mean", "")),
        ("control", amounts("control_mean", "")),
        ("difference", amounts("difference")),
        (lower, amounts("ci_lower")),
        (upper, amounts("ci_upper")),
        ("lift", [cells[0] for cells in lifts]),
        (lower, [cells[1] for cells in lifts]),
        (upper, [cells[2] for cells in lifts]),
    ]


def lift_cells(effect: Effect, beside: Iterable[Effect] = ()) -> list[str]:
    """The lift and its limits, with at least the decimal places of the lifts ``beside`` it."""
    errors = list(map(_lift_error, (effect, *beside)))
    return [_percent(of, errors) for of in (effect.lift, effect.lift_lower, effect.lift_upper)]


def _least(errors: Iterable[float]) -> float:
    """
    >>> _least([0.5, 0.0031, math.nan]), _least([0.0, math.inf])
    (0.0031, nan)
    """
    return min((error for error in errors if 0 < error < math.inf), default=math.nan)


def _lift_error(effect: Effect) -> float:
    """A quarter of a 95% interval is about one standard error."""
    return (effect.lift_upper - effect.lift_lower) / 4


def _percent(lift: float, errors: Iterable[float]) -> str:
    """To the first digit of the least error, since people quote a lift, and to 0.1% at least."""
    percent = 100 * lift
    if _LARGEST_PERCENT <= abs(percent) < math.inf:
        return f"{percent:+.1e}%"
    shown = rounded(percent, 1000 * _least([*errors, 0.001]), "+")
    return f"{shown}%" if math.isfinite(percent) else shown
