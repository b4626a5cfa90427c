"""An experiment's effects as the cells of a table."""

import math
from collections.abc import Iterable, Sequence

from odlasso._result.fields import Effect, ResultFields

# Past these, plain decimals are no easier to read than an exponent.
_MOST_PLACES, _LARGEST, _LARGEST_PERCENT = 8, 1e10, 1e4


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
    """Each column with its heading. The effects over all rows decide the decimal places."""
    overall, tail = [of for of in effects if of.segment is None], (1 - level) / 2
    places = _places(of.std_error for of in overall)
    if places is None:
        places = _places(abs(mean) / 100 for of in overall for mean in (of.mean, of.control_mean))
    # A quarter of a 95% interval is about one standard error.
    lift_places = _places(100 * (of.lift_upper - of.lift_lower) / 4 for of in overall)
    lift_places = min(max((lift_places or 0) - 1, 1), 4)

    def amounts(field: str, sign: str = "+") -> list[str]:
        return [_number(getattr(of, field), sign, places, _LARGEST) for of in effects]

    def percents(field: str) -> list[str]:
        values = (100 * getattr(of, field) for of in effects)
        return [_number(of, "+", lift_places, _LARGEST_PERCENT, "%") for of in values]

    lower, upper = f"[{tail:.4g}", f"{1 - tail:.4g}]"
    return [
        # First, where a narrow terminal does not cut it off.
        ("", ["**" if of.confirmed else "" for of in effects]),
        ("mean", amounts("mean", "")),
        ("control", amounts("control_mean", "")),
        ("difference", amounts("difference")),
        (lower, amounts("ci_lower")),
        (upper, amounts("ci_upper")),
        ("lift", percents("lift")),
        (lower, percents("lift_lower")),
        (upper, percents("lift_upper")),
    ]


def _places(errors: Iterable[float]) -> int | None:
    """The decimal places that give the smallest error two digits.

    >>> _places([0.5, 0.0031, math.nan]), _places([420.0]), _places([0.0, math.inf])
    (4, 0, None)
    """
    known = [error for error in errors if 0 < error < math.inf]
    return max(1 - math.floor(math.log10(min(known))), 0) if known else None


def _number(value: float, sign: str, places: int | None, largest: float, unit: str = "") -> str:
    if not math.isfinite(value):
        return "-" if math.isnan(value) else format(value, sign)
    if abs(value) >= largest:
        return f"{value:{sign}.{1 if unit else 5}e}{unit}"
    if places is None or places > _MOST_PLACES:
        return f"{value:{sign}.6g}{unit}"
    return f"{value:{sign}.{places}f}{unit}"
