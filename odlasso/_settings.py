"""The model's and the window's settings, declared once.

The library's arguments, the TOML keys, the environment variables and the flags all come from
these fields. Nothing heavy is imported here, so that ``--help`` is quick.
"""

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, TypeVar

import msgspec
from msgspec import Meta

from odlasso._contrast_text import weights_of
from odlasso._durations import as_duration, millis_of
from odlasso._errors import OdlassoError, listing, suggestion

CovType = Literal["classical", "hc", "hac", "clustered"]
FamilyName = Literal["gaussian", "binomial", "poisson"]
Method = Literal["auto", "lasso"]
Adjustment = Literal["holm", "bh", "by"]
Column = str | int

PAPER_LAMBDAS = (0.15, 0.2, 0.25, 0.3)
# With a treatment. People watch an experiment as it runs, and its arms differ in their noise.
EXPERIMENT_DEFAULTS = {"anytime": True, "cov_type": "hc"}

_WINDOW_ROWS = 100
# Where only a period ends a window, the model takes its rows in pieces, so that few have to wait.
_ROWS_WITHIN_PERIOD = 1000

_Settings = TypeVar("_Settings", bound=msgspec.Struct)


class ModelSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    preset: Annotated[
        Literal["default", "paper"],
        Meta(description="'paper' runs the estimator exactly as published, with no intercept."),
    ] = "default"
    lambdas: Annotated[
        tuple[float, ...] | None,
        Meta(
            description="The penalties that the preset 'paper' chooses among. The default is "
            "0.15,0.2,0.25,0.3."
        ),
    ] = None
    family: Annotated[
        FamilyName,
        Meta(
            description="The kind of regression: 'gaussian' for amounts, 'binomial' for yes or no "
            "and for shares, 'poisson' for counts."
        ),
    ] = "gaussian"
    method: Annotated[
        Method,
        Meta(
            description="'auto' switches from the debiased lasso to least squares once there are "
            "enough rows. 'lasso' never switches."
        ),
    ] = "auto"
    targets: Annotated[
        tuple[Column, ...] | None,
        Meta(
            description="Report only these coefficients, which saves time and memory. Give "
            "features, categories, or positions from 0. The other features stay in "
            "the model."
        ),
    ] = None
    level: Annotated[float, Meta(gt=0, lt=1, description="The confidence level.")] = 0.95
    cov_type: Annotated[
        CovType,
        Meta(
            description="The kind of standard errors: 'hc' allows for unequal variances, 'hac' "
            "also for autocorrelation, and 'clustered' for dependence within "
            "clusters."
        ),
    ] = "classical"
    anytime: Annotated[
        bool,
        Meta(
            description="Give wider intervals and p-values that stay valid however often you look."
        ),
    ] = False
    p_adjust: Annotated[
        Adjustment,
        Meta(
            description="How p-values are adjusted for multiple testing: Holm, Benjamini–Hochberg "
            "or Benjamini–Yekutieli."
        ),
    ] = "holm"
    groups: Annotated[
        dict[str, tuple[Column, ...]],
        Meta(description="Test a named group of coefficients jointly, as in weather=wind,rain."),
    ] = {}
    contrasts: Annotated[
        dict[str, dict[str, float] | str],
        Meta(
            description="Estimate a named linear combination of coefficients, as in 'b_c=arm[B] - "
            "arm[C]'."
        ),
    ] = {}
    split: Annotated[
        dict[str, float],
        Meta(
            description="The arms' planned shares, as in A=1,B=1. Results warn if the actual "
            "shares differ."
        ),
    ] = {}
    half_life: Annotated[
        float | str | None,
        Meta(
            description="Forget old rows: a row's weight halves after this many rows, or after a "
            "duration such as 3d."
        ),
    ] = None
    max_rank: Annotated[
        Annotated[int, Meta(ge=1)] | None,
        Meta(
            description="Compress the earlier rows to this rank. A model with very many features "
            "then stays small, but is approximate."
        ),
    ] = None
    max_model_mb: Annotated[
        float,
        Meta(
            gt=0,
            le=1e9,
            description="Refuse rows that would make one model larger than this many megabytes.",
        ),
    ] = 1000.0

    def __post_init__(self) -> None:
        if self.lambdas is not None:
            if self.preset != "paper":
                raise OdlassoError(
                    "lambdas belongs to the preset 'paper'; the default takes its penalties "
                    "from the data"
                )
            if not self.lambdas or not all(0 < value < math.inf for value in self.lambdas):
                raise OdlassoError("lambdas must be one or more positive numbers")
        if self.family != "gaussian" and self.preset == "paper":
            raise OdlassoError(
                f"the preset 'paper' is linear; the family {self.family!r} needs the default preset"
            )
        if self.family != "gaussian" and self.max_rank:
            raise OdlassoError(
                f"the family {self.family!r} cannot be used with max_rank; leave out max_rank"
            )
        if self.cov_type == "clustered" and (self.preset == "paper" or self.max_rank):
            raise OdlassoError("clustered errors need the default preset, and no max_rank")
        if self.half_life is not None:
            msgspec.structs.force_setattr(self, "half_life", _half_life(self.half_life))
        if self.targets == ():
            raise OdlassoError(
                "infer (or targets) is empty; leave it out to infer every coefficient"
            )
        for name, members in self.groups.items():
            if not members:
                raise OdlassoError(f"group {name!r} is empty")
        for contrast in self.contrasts.values():
            weights_of(contrast)
        if len(self.split) == 1 or not all(0 < share < math.inf for share in self.split.values()):
            raise OdlassoError("split must give two or more arms a share above 0, as in A=1,B=1")

    def binding(self) -> dict[str, str]:
        """The settings that a model's sums depend on, and so cannot change, as JSON."""
        values = {
            "preset": self.preset,
            # Unset, as it is in the state of the releases that had only this family.
            "family": None if self.family == "gaussian" else self.family,
            "lambdas": self.penalty_grid if self.preset == "paper" else None,
            "targets": self.targets and [str(target) for target in self.targets],
            "cov_type": self.cov_type,
            "groups": {name: list(map(str, group)) for name, group in self.groups.items()} or None,
            "half_life": self.half_life,
            "max_rank": self.max_rank,
        }
        return {name: canonical(value) for name, value in values.items()}

    def refuse_ordered(self, what: str) -> None:
        """``what`` needs models that can be merged."""
        ordered = {
            "the preset 'paper'": self.preset == "paper",
            "cov_type 'hac'": self.cov_type == "hac",
            "half_life in rows": self.half_life_rows is not None,
            "max_rank": self.max_rank is not None,
        }
        for name in filter(ordered.get, ordered):
            raise OdlassoError(f"{name} depends on the order of the rows, so it rules out {what}")

    def refuse_controls(self, what: str) -> None:
        """``what`` is absorbed ids, or sparse controls."""
        if self.family != "gaussian":
            raise OdlassoError(
                f"{what} need the linear model, and not the family {self.family!r}. For clicks or "
                "counts, leave out family and set cov_type to 'hc' (--cov-type hc), which gives "
                "each effect as a difference in probability or in counts"
            )
        remedies = {
            "the preset 'paper'": (self.preset == "paper", "use the default preset"),
            "method 'lasso'": (self.method == "lasso", "leave out method"),
            "max_rank": (self.max_rank is not None, "leave it out"),
            "half_life": (
                self.half_life is not None,
                "leave it out, and reset the model when you want it to forget",
            ),
            "cov_type 'hac'": (
                self.cov_type == "hac",
                "use clustered errors, by the unit whose rows are a time series (--cluster-by, or "
                "clusters=)",
            ),
        }
        for name, (is_set, remedy) in remedies.items():
            if is_set:
                raise OdlassoError(f"{what} cannot be used with {name}; {remedy}")

    @property
    def half_life_rows(self) -> float | None:
        return None if isinstance(self.half_life, str) else self.half_life

    @property
    def half_life_millis(self) -> int | None:
        return millis_of(self.half_life, "half_life") if isinstance(self.half_life, str) else None

    @property
    def named_features(self) -> list[Column]:
        return [*(self.targets or ()), *(name for of in self.groups.values() for name in of)]

    @property
    def penalty_grid(self) -> tuple[float, ...]:
        """The paper's grid from the largest value down, so that ties go to the largest."""
        return tuple(sorted(set(self.lambdas or PAPER_LAMBDAS), reverse=True))


def _half_life(given: float | str) -> float | str:
    """A number of rows, or the one spelling of a duration."""
    with contextlib.suppress(ValueError):
        given = float(given)
    if isinstance(given, str) and (millis := millis_of(given, "half_life")):
        return as_duration(millis)
    if isinstance(given, str) or not 1 <= given < math.inf:
        raise OdlassoError("half_life must be a number of rows, at least 1, or a time such as '3d'")
    return given


class WindowSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    window: Annotated[
        Annotated[int, Meta(ge=1)] | None,
        Meta(
            description="The number of rows between results. The default is 100, or no limit with "
            "--every."
        ),
    ] = None
    first_window: Annotated[
        Annotated[int, Meta(ge=1)] | None,
        Meta(
            description="The number of rows in each model's first window. The default is --window."
        ),
    ] = None
    every: Annotated[
        str | None,
        Meta(description="Give a result for each period of event time of this length, such as 1h."),
    ] = None
    max_lateness: Annotated[
        str | None,
        Meta(description="Sort rows by event time, waiting this long for late ones, such as 10m."),
    ] = None

    def __post_init__(self) -> None:
        # Reading both durations refuses one that is malformed.
        if self.lateness_millis is not None and self.period_millis == 0:
            raise OdlassoError("every must be longer than 0")

    def size(self, *, first: bool = False) -> int:
        """So many rows wait, and then update the model."""
        if first and self.first_window:
            return self.first_window
        return self.window or (_ROWS_WITHIN_PERIOD if self.every else _WINDOW_ROWS)

    @property
    def ends_by_count(self) -> bool:
        """Whether each such update ends a window. Otherwise only a period or a flush does."""
        return self.window is not None or self.every is None

    @property
    def orders_rows(self) -> bool:
        return self.every is not None or self.max_lateness is not None

    @property
    def period_millis(self) -> int | None:
        return None if self.every is None else millis_of(self.every, "every")

    @property
    def lateness_millis(self) -> int | None:
        """None where the rows keep their order. Periods need them in that of their times."""
        if self.max_lateness is None:
            return None if self.every is None else 0
        return millis_of(self.max_lateness, "max_lateness")


def needing_times(model: ModelSettings, sizes: WindowSettings) -> str | None:
    """The name of a setting that cannot do without the rows' times."""
    given = {
        "every": sizes.every,
        "max_lateness": sizes.max_lateness,
        "half_life as a duration": model.half_life_millis,
    }
    return next((name for name, value in given.items() if value is not None), None)


class Limits(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Past these, a message is refused before memory is set aside for it."""

    max_message_bytes: Annotated[
        int,
        Meta(
            ge=1, description="The most bytes in a message, both as sent and after decompression."
        ),
    ] = 64 * 2**20
    max_rows: Annotated[int, Meta(ge=1, description="The most rows in a message.")] = 1_000_000
    max_features: Annotated[int, Meta(ge=1, description="The most features in a row.")] = 200_000
    max_key_length: Annotated[
        int, Meta(ge=1, description="The longest model key, in characters.")
    ] = 1024
    max_nesting: Annotated[
        int, Meta(ge=3, description="The deepest nesting of lists and objects in JSON.")
    ] = 32

    def check(self, limit: str, found: int, what: str) -> None:
        """``what`` describes the excess, with ``{}`` for the amount."""
        if found > (allowed := getattr(self, limit)):
            raise OdlassoError(f"{what.format(f'{found:,}')}, and {limit} is {allowed:,}")


def canonical(value: Any) -> str:
    """A setting as text that is equal whenever the values are."""
    return msgspec.json.encode(value, order="sorted").decode()


def validated(kind: type[_Settings], values: Mapping[str, Any]) -> _Settings:
    """Build settings from plain values or their text, with an error that names the setting."""
    fields = {field.name: field for field in msgspec.structs.fields(kind)}
    converted = {}
    for name, value in values.items():
        if name not in fields:
            raise OdlassoError(f"unknown setting {name!r}.{suggestion(name, fields)}")
        try:
            converted[name] = msgspec.convert(value, fields[name].type, strict=False)
        except msgspec.ValidationError as error:
            choices = choices_of(fields[name].type)
            cause = f"Choose from {listing(choices, most=10)}" if choices else error
            raise OdlassoError(f"{name} cannot be {value!r}. {cause}.") from None
    return kind(**converted)


def choices_of(annotation: Any) -> Sequence[str]:
    """The values that a ``Literal`` setting may take; none for any other."""
    return [str(value) for value in getattr(shape_of(annotation), "values", ())]


def shape_of(annotation: Any) -> "msgspec.inspect.Type":
    """A setting's type without its description, and without ``| None``."""
    shape = msgspec.inspect.type_info(annotation)
    while isinstance(shape, msgspec.inspect.Metadata | msgspec.inspect.UnionType):
        shape = shape.type if isinstance(shape, msgspec.inspect.Metadata) else shape.types[0]
    return shape
