"""A result as a JSON message. docs/reference/messages.md describes it."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import msgspec
import numpy as np

from odlasso._errors import OdlassoError
from odlasso._result import Contrast, Effect, GroupTest, Result
from odlasso._result.effects import leading_effects, voiding
from odlasso._result.fields import COLUMNS, confirmed_among
from odlasso._result.text import leading

SCHEMA = 1


class _Group(msgspec.Struct):
    statistic: float | None
    df: int
    p_value: float | None


class _Contrast(msgspec.Struct):
    estimate: float | None
    std_error: float | None
    ci_lower: float | None
    ci_upper: float | None
    p_value: float | None


class _Effect(msgspec.Struct):
    arm: str
    segment: str | None
    mean: float | None
    control_mean: float | None
    difference: float | None
    std_error: float | None
    ci_lower: float | None
    ci_upper: float | None
    lift: float | None
    lift_lower: float | None
    lift_upper: float | None
    p_value: float | None
    confirmed: bool
    p_confirmed: float | None = None


class _Message(msgspec.Struct, rename={"lambda_": "lambda"}, kw_only=True):
    """msgspec writes NaN and infinity as null, which keeps the JSON strict."""

    schema: int
    key: str
    window: int
    n_window: int
    n_total: int
    n_skipped: int | None = None
    n_late: int | None = None
    first_time: str | None = None
    last_time: str | None = None
    period_end: str | None = None
    lambda_: float | None
    sigma: float | None
    level: float
    family: str = "gaussian"
    method: str = "debiased_lasso"
    cov_type: str
    anytime: bool = False
    intercept: float | None
    intercept_estimate: float | None = None
    intercept_std_error: float | None = None
    prediction_error: float | None = None
    response: str | None = None
    references: dict[str, str] = {}
    treatment: str | None = None
    effects: tuple[_Effect, ...] = ()
    segments: dict[str, _Group] = {}
    contrasts: dict[str, _Contrast] = {}
    features: tuple[str, ...]
    lasso: list[float | None]
    estimate: list[float | None]
    std_error: list[float | None]
    ci_lower: list[float | None]
    ci_upper: list[float | None]
    p_value: list[float | None]
    p_adjusted: list[float | None]
    selected: tuple[str, ...] = ()
    confirmed: tuple[str, ...] = ()
    p_confirmed: dict[str, float] = {}
    drift: dict[str, int] = {}
    drift_times: dict[str, str] = {}
    groups: dict[str, _Group] = {}
    controls: tuple[str, ...] = ()
    warnings: tuple[str, ...]


_DECODER = msgspec.json.Decoder(_Message)
# The estimate that each interval belongs to, by the start of its ends' names.
_CENTRES = {Contrast: {"ci": "estimate"}, Effect: {"ci": "difference", "lift": "lift"}}
# What a message can do without, once it lists nothing.
_OPTIONAL = "response", "references", "treatment", "effects", "segments", "contrasts"
# A message has these only where they say something.
_SELDOM = "n_late", "period_end", "drift_times", "controls", "p_confirmed"


def encode(key: str, result: Result, *, without: Iterable[str] = ()) -> bytes:
    values = vars(result).copy()
    for name in COLUMNS:
        values[name] = values[name].tolist()
    for name in (*without, *(of for of in _SELDOM if values[of] in (None, {}, ()))):
        values[name] = msgspec.UNSET
    return msgspec.json.encode(_Message(schema=SCHEMA, key=key, selected=result.selected, **values))


def encode_within(key: str, result: Result, limit: int) -> bytes:
    """If the message would pass ``limit`` bytes, keep the coefficients with the largest |t|.

    Effects and contrasts outlast them all. The segments' effects are the next to go.
    """
    if len(message := encode(key, result)) <= limit:
        return message
    if result.controls:
        told = f"result_cut: the {len(result.controls):,} sparse controls in use are not listed"
        cut = dataclasses.replace(result, controls=(), warnings=(*result.warnings, told))
        return encode_within(key, cut, limit)
    count = total = len(result.features)
    warning = (
        "result_cut: only {} are listed, as the result has "
        f"{len(message):,} bytes; raise the topic's max.message.bytes, or set infer (targets)"
    )
    while len(message) > limit and count:
        count = int(0.95 * count * limit / len(message))
        listed = f"the {count:,} largest |t| of {total:,}"
        message = encode(key, _with_coefficients(result, count, warning.format(listed)))
    count = sum(effect.segment is not None for effect in result.effects)
    while len(message) > limit and count:
        count = int(0.95 * count * limit / len(message))
        effects = tuple(leading_effects(result, count))
        listed = f"{len(effects):,} of {len(result.effects):,} effects, and no coefficients,"
        cut = _with_coefficients(result, 0, warning.format(listed))
        message = encode(key, dataclasses.replace(cut, effects=effects))
    if len(message) > limit:
        bare = _with_coefficients(result, 0, warning.format(f"the 0 largest |t| of {total:,}"))
        bare = dataclasses.replace(bare, warnings=bare.warnings[:1])
        message = encode(key, bare, without=_OPTIONAL)
    return message


def _with_coefficients(result: Result, count: int, warning: str) -> Result:
    kept = leading(result, count)
    names = tuple(result.features[index] for index in kept)
    cut = dataclasses.replace(
        result,
        features=names,
        warnings=(warning, *(result.warnings if count else voiding(result))),
        **confirmed_among(result, set(names)),
        **{name: getattr(result, name)[kept] for name in COLUMNS},
    )
    if count:
        return cut
    return dataclasses.replace(
        cut,
        groups={},
        drift={},
        drift_times={},
        intercept_estimate=math.nan,
        intercept_std_error=math.nan,
        references={name: of for name, of in result.references.items() if name == result.treatment},
    )


def decode(message: bytes) -> tuple[str, Result]:
    try:
        values = msgspec.structs.asdict(_DECODER.decode(message))
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise OdlassoError(f"not a result: {error}") from None
    key, schema, _ = values.pop("key"), values.pop("schema"), values.pop("selected")
    if schema != SCHEMA:
        raise OdlassoError(f"the result has schema {schema}, and this release reads {SCHEMA}")
    for name in COLUMNS:
        values[name] = np.array(values[name], np.float64)
        if len(values[name]) != len(values["features"]):
            raise OdlassoError(f"not a result: {name} and features differ in length")
    for table in ("groups", "segments"):
        values[table] = {name: _restored(GroupTest, of) for name, of in values[table].items()}
    contrasts = values["contrasts"].items()
    values["contrasts"] = {name: _restored(Contrast, of) for name, of in contrasts}
    values["effects"] = tuple(_restored(Effect, of) for of in values["effects"])
    nullable = (
        "n_skipped",
        "n_late",
        "first_time",
        "last_time",
        "period_end",
        "response",
        "treatment",
    )
    optional = {name: values.pop(name) for name in nullable}
    return key, Result(**_with_nan(values), **optional)


def _restored(kind: type[Any], decoded: msgspec.Struct) -> Any:
    """An end that is null, beside an estimate and its error, was infinite."""
    values = msgspec.structs.asdict(decoded)
    for ends, centre in _CENTRES.get(kind, {}).items():
        for end, infinity in ((f"{ends}_lower", -math.inf), (f"{ends}_upper", math.inf)):
            if values[end] is None and None not in (values[centre], values["std_error"]):
                values[end] = infinity
    optional = {name: values[name] for name in ("segment", "p_confirmed") if name in values}
    return kind(**_with_nan(values) | optional)


def _with_nan(values: dict[str, Any]) -> dict[str, Any]:
    return {name: math.nan if value is None else value for name, value in values.items()}
