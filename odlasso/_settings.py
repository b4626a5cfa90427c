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
        Meta(description="The estimator; 'paper' is the published one, exactly."),
    ] = "default"
    lambdas: Annotated[
        tuple[float, ...] | None,
        Meta(description="The penalties of the preset 'paper'; 0.15,0.2,0.25,0.3 unless given."),
    ] = None
    family: Annotated[
        FamilyName,
        Meta(description="The response: 'binomial' is yes or no, or a share; 'poisson' a count."),
    ] = "gaussian"
    method: Annotated[
        Method,
        Meta(description="'auto' gives least squares once the rows allow it; 'lasso' never does."),
    ] = "auto"
    targets: Annotated[
        tuple[Column, ...] | None,
        Meta(description="Infer only these coefficients: names, categories, or indices from 0."),
    ] = None
    level: Annotated[float, Meta(gt=0, lt=1, description="The confidence level.")] = 0.95
    cov_type: Annotated[
        CovType,
        Meta(
            description="Errors: 'hc' allows unequal variances, 'hac' autocorrelation too, and "
            "'clustered' any dependence within clusters."
        ),
    ] = "classical"
    anytime: Annotated[
        bool, Meta(description="Wider intervals and tests, which hold at all windows at once.")
    ] = False
    p_adjust: Annotated[
        Adjustment,
        Meta(description="Multiple testing: Holm, Benjamini–Hochberg or Benjamini–Yekutieli."),
    ] = "holm"
    groups: Annotated[
        dict[str, tuple[Column, ...]],
        Meta(description="Test these coefficients jointly."),
    ] = {}
    contrasts: Annotated[
        dict[str, dict[str, float] | str],
        Meta(description="Estimate these sums of coefficients, as in 'b_c=arm[B] - arm[C]'."),
    ] = {}
    split: Annotated[
        dict[str, float],
        Meta(description="The arms' planned shares, as in A=1,B=1: other shares are warned of."),
    ] = {}
    half_life: Annotated[
        float | str | None,
        Meta(description="Forget the past: a weight halves after so many rows, or a time like 3d."),
    ] = None
    max_rank: Annotated[
        Annotated[int, Meta(ge=1)] | None,
        Meta(description="Keep the past at this rank: a wide model stays small, but approximate."),
    ] = None
    max_model_mb: Annotated[
        float, Meta(gt=0, le=1e9, description="Refuse a model whose state needs more megabytes.")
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
            raise OdlassoError(f"the family {self.family!r} needs the whole past, so no max_rank")
        if self.cov_type == "clustered" and (self.preset == "paper" or self.max_rank):
            raise OdlassoError("clustered errors need the default preset, and no max_rank")
        if self.half_life is not None:
            msgspec.structs.force_setattr(self, "half_life", _half_life(self.half_life))
        if self.targets == ():
            raise OdlassoError("targets is empty; leave it out to infer every coefficient")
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
                "each effect in points, or in counts"
            )
        remedies = {
            "the preset 'paper'": (self.preset == "paper", "use the default preset"),
            "method 'lasso'": (self.method == "lasso", "leave out method"),
            "max_rank": (self.max_rank is not None, "leave it out"),
            "half_life": (
                self.half_life is not None,
                "leave it out, and reset the model to forget",
            ),
            "cov_type 'hac'": (
                self.cov_type == "hac",
                "cluster by the unit whose rows follow each other (--cluster-by, or clusters=)",
            ),
        }
        for name, (is_set, remedy) in remedies.items():
            if is_set:
                raise OdlassoError(f"{what} rule out {name}; {remedy}")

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
        Meta(description="Rows per window; 100 unless given, and no limit with every."),
    ] = None
    first_window: Annotated[
        Annotated[int, Meta(ge=1)] | None,
        Meta(description="Rows in a model's first window, if not the same."),
    ] = None
    every: Annotated[
        str | None, Meta(description="End a window with each such period of event time, as in 1h.")
    ] = None
    max_lateness: Annotated[
        str | None,
        Meta(description="Put rows in the order of their times, if at most so late, as in 10m."),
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
        int, Meta(ge=1, description="The largest message, both as sent and unpacked.")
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
