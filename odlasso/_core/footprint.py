"""How much memory a model takes, from its declared fields, and the limit on that."""

import bisect
import functools
from collections.abc import Callable

import msgspec

from odlasso._core.gram.factored import starts_factored
from odlasso._core.learner import Learner
from odlasso._core.released_limit import was_accepted
from odlasso._core.state.axes import Dimensions
from odlasso._core.state.fields import Field
from odlasso._core.state.stateful import add_optional_parts, declared
from odlasso._errors import OdlassoError
from odlasso._settings import ModelSettings

_MB = 10**6
# In a saved model: the settings, and each array's entry in the header.
_SETTINGS_BYTES, _ENTRY_BYTES = 600, 50
_ENDLESS = 2**62


def state_bytes(
    settings: ModelSettings, n_features: int, n_rows: int = _ENDLESS, *, saved: bool = False
) -> int:
    """The most that its arrays take within so many rows: in memory, or when ``saved``."""
    width, n_targets = n_features + 1, len(settings.targets or range(n_features))
    n_pairs = n_targets + sum(len(members) ** 2 for members in settings.groups.values())
    n_watched, rank, is_cut = width, None, False
    if factored := starts_factored(settings, n_features):
        n_watched, rank = n_targets + 1, min(n_rows, settings.max_rank or width, width)
        is_cut = rank < min(n_rows, width)
    kind = settings.preset, settings.lambdas, settings.family, settings.cov_type, settings.half_life
    dimensions = Dimensions(n_features, n_targets, n_pairs, n_watched, 0, rank)
    uncut = _bytes(kind, factored, False, dimensions, saved)
    return max(uncut, _bytes(kind, True, True, dimensions, saved)) if is_cut else uncut


@functools.lru_cache(4096)
def _bytes(
    kind: tuple[object, ...], factored: bool, truncated: bool, dimensions: Dimensions, saved: bool
) -> int:
    # A factor as large as the matrix turns dense.
    is_dense = dimensions.rank in (None, dimensions.n_features + 1)
    fields, n_penalties = _fields(kind, factored, truncated, is_dense)
    rank = None if is_dense else dimensions.rank
    dimensions = dimensions._replace(n_penalties=n_penalties, rank=rank)
    arrays = sum(field.most_bytes(dimensions, saved=saved) for field in fields)
    return arrays + saved * (_SETTINGS_BYTES + _ENTRY_BYTES * len(fields))


@functools.lru_cache(64)
def _fields(
    kind: tuple[object, ...], factored: bool, truncated: bool, is_dense: bool
) -> tuple[list[Field], int]:
    """Read off a model of one feature, with the number of its penalties."""
    names = "preset", "lambdas", "family", "cov_type", "half_life"
    settings = msgspec.structs.replace(ModelSettings(), **dict(zip(names, kind, strict=True)))
    learner = Learner(settings, ("x",), truncated, factored)
    add_optional_parts(learner, 1, lambda _: is_dense)
    return [field for _, _, field in declared(learner)], len(learner.path.slopes)


def _fits(settings: ModelSettings, n_features: int, n_rows: int) -> bool:
    limit = settings.max_model_mb * _MB
    return state_bytes(settings, n_features, n_rows) <= limit or was_accepted(
        settings, n_features, n_rows
    )


def refuse_oversize(settings: ModelSettings, n_features: int, n_rows: int = _ENDLESS) -> None:
    if not _fits(settings, n_features, n_rows):
        needed = state_bytes(settings, n_features, n_rows) / _MB
        rows = f" and {n_rows:,} rows" if starts_factored(settings, n_features) else ""
        raise OdlassoError(
            f"a model of {n_features:,} features{rows} needs {needed:,.1f} MB, and "
            f"max_model_mb is {settings.max_model_mb:,g}. {_remedies(settings, n_features)}"
        )


def outgrows(settings: ModelSettings, n_features: int) -> str | None:
    """A warning, for a model that fits today and one day will not."""
    if not starts_factored(settings, n_features) or _fits(settings, n_features, _ENDLESS):
        return None
    n_rows = _last_true(lambda n_rows: _fits(settings, n_features, n_rows), n_features + 1)
    return (
        "memory_limit: this model grows with every row, and will refuse new rows after row "
        f"{n_rows:,}. {_remedies(settings, n_features)}"
    )


def _remedies(settings: ModelSettings, n_features: int) -> str:
    def is_enough(rank: int) -> bool:
        capped = msgspec.structs.replace(settings, max_rank=rank)
        return state_bytes(capped, n_features) <= settings.max_model_mb * _MB

    can_cap = (
        settings.targets and settings.family == "gaussian" and settings.cov_type != "clustered"
    )
    if can_cap and (rank := _last_true(is_enough, n_features)):
        smaller = f"start with max_rank at {rank:,} or less"
    else:
        smaller = (
            "list only the coefficients that you need in infer (--infer), and set max_rank if that "
            "is not enough"
        )
    return f"Raise max_model_mb to {state_bytes(settings, n_features) // _MB + 1:,}, or {smaller}."


def _last_true(holds: Callable[[int], bool], most: int) -> int:
    """Of the numbers from 1 to ``most``, or 0."""
    return bisect.bisect(range(1, most + 1), False, key=lambda number: not holds(number))
