"""A result as a JSON message. docs/messages.md describes it."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import msgspec
import numpy as np

from odlasso._errors import OdlassoError
from odlasso._result import GroupTest, Result
from odlasso._result.fields import COLUMNS
from odlasso._result.text import leading

SCHEMA = 1


class _Group(msgspec.Struct):
    statistic: float | None
    df: int
    p_value: float | None


class _Message(msgspec.Struct, rename={"lambda_": "lambda"}, kw_only=True):
    """msgspec writes NaN and infinity as null, which keeps the JSON strict."""

    schema: int
    key: str
    window: int
    n_window: int
    n_total: int
    n_skipped: int | None = None
    first_time: str | None = None
    last_time: str | None = None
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
    drift: dict[str, int] = {}
    groups: dict[str, _Group] = {}
    warnings: tuple[str, ...]


_DECODER = msgspec.json.Decoder(_Message)


def encode(key: str, result: Result, *, without: Iterable[str] = ()) -> bytes:
    values = vars(result) | {name: getattr(result, name).tolist() for name in COLUMNS}
    values |= dict.fromkeys(without, msgspec.UNSET)
    return msgspec.json.encode(_Message(schema=SCHEMA, key=key, selected=result.selected, **values))


def encode_within(key: str, result: Result, limit: int) -> bytes:
    """If the message would pass ``limit`` bytes, keep the coefficients with the largest |t|."""
    message = encode(key, result)
    count = total = len(result.features)
    warning = (
        "result_cut: only the {:,} largest |t| of {:,} are listed, as the result has "
        f"{len(message):,} bytes; raise the topic's max.message.bytes, or set infer (targets)"
    )
    while len(message) > limit and count:
        count = int(0.95 * count * limit / len(message))
        kept = leading(result, count)
        names = tuple(result.features[index] for index in kept)
        cut = dataclasses.replace(
            result,
            features=names,
            confirmed=tuple(filter(set(names).__contains__, result.confirmed)),
            groups=result.groups if count else {},
            drift=result.drift if count else {},
            intercept_estimate=result.intercept_estimate if count else math.nan,
            intercept_std_error=result.intercept_std_error if count else math.nan,
            warnings=(warning.format(count, total), *(result.warnings if count else ())),
            **{name: getattr(result, name)[kept] for name in COLUMNS},
        )
        message = encode(key, cut, without=() if count else ("response", "references"))
    return message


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
    values["groups"] = {
        name: GroupTest(**_with_nan(msgspec.structs.asdict(test)))
        for name, test in values["groups"].items()
    }
    nullable = "n_skipped", "first_time", "last_time", "response"
    optional = {name: values.pop(name) for name in nullable}
    return key, Result(**_with_nan(values), **optional)


def _with_nan(values: dict[str, Any]) -> dict[str, Any]:
    return {name: math.nan if value is None else value for name, value in values.items()}
