"""How much memory a model takes, and so which form its Gram matrix has."""

import msgspec

from odlasso._core.covariance.hc import rows_held
from odlasso._core.models.glm.raw import raw_rows_held
from odlasso._core.sums.factored import starts_factored
from odlasso._data.clusters import N_BUCKETS
from odlasso._errors import OdlassoError
from odlasso._settings import ModelSettings

_MB = 10**6
_HEADER_BYTES = 3200
_RAW_EXTRAS = 5
# Per target, or pair of them in a group: its own sums, and with 'hac' those of every bandwidth.
_PAIR_BYTES = {"classical": 64, "hc": 64, "hac": 328, "clustered": 64}
# Per feature, for the watches.
_WATCH_BYTES = 540


def _raw_bytes(settings: ModelSettings, n_features: int) -> int:
    """Those of a GLM's rows, and of the buckets of clusters."""
    rows = 0 if settings.family == "gaussian" else raw_rows_held(n_features) + 8
    rows += 2 * N_BUCKETS if settings.cov_type == "clustered" else 0
    return 8 * (n_features + _RAW_EXTRAS) * rows


def _keeps_meat(settings: ModelSettings) -> bool:
    """Robust errors need a second Gram matrix."""
    return settings.preset == "default" and settings.cov_type in ("hc", "hac")


def state_bytes(settings: ModelSettings, n_features: int, n_rows: float = float("inf")) -> int:
    """After so many rows; by default, at its largest. docs/operations.md says what is left out.

    The estimate may never rise, or a model that a release accepted could be refused its next rows.
    """
    width, n_targets = n_features + 1, len(settings.targets or range(n_features))
    rank = width
    if starts_factored(settings, n_features):
        rank = int(min(n_rows, settings.max_rank or width, width))
    rank *= 1 + _keeps_meat(settings)
    pairs = n_targets
    for members in settings.groups.values():
        pairs += len(members) ** 2
    sums = width * (8 * rank + 9 * n_targets + 80) + pairs * _PAIR_BYTES[settings.cov_type]
    return sums + _raw_bytes(settings, n_features)


def saved_bytes(settings: ModelSettings, n_features: int, window: int) -> int:
    """About the most that ``to_bytes`` gives. One that grows with its rows counts one window."""
    width, n_targets = n_features + 1, len(settings.targets or range(n_features))
    watched = n_targets if starts_factored(settings, n_features) else n_features
    fixed = _HEADER_BYTES + _WATCH_BYTES * (watched + 1)
    if starts_factored(settings, n_features):
        return fixed + state_bytes(settings, n_features, settings.max_rank or window)
    if settings.preset == "paper":
        return fixed + state_bytes(settings, n_features) - 4 * width**2 + 120 * width
    triangles = 2 + _keeps_meat(settings) + (settings.half_life is not None)
    rows = 8 * (width + 1) * rows_held(width) if settings.cov_type == "hc" else 0
    rows += _raw_bytes(settings, n_features)
    return fixed + width * (4 * width * triangles + n_targets + 200) + rows


def refuse_oversize(settings: ModelSettings, n_features: int, n_rows: int) -> None:
    if (needed := state_bytes(settings, n_features, n_rows)) > settings.max_model_mb * _MB:
        rows = f" and {n_rows:,} rows" if starts_factored(settings, n_features) else ""
        raise OdlassoError(
            f"a model of {n_features:,} features{rows} needs {needed / _MB:,.1f} MB, and "
            f"max_model_mb is {settings.max_model_mb:,g}. {_remedies(settings, n_features)}"
        )


def outgrows(settings: ModelSettings, n_features: int) -> str | None:
    """A warning, for a model that fits today and one day will not."""
    grows = starts_factored(settings, n_features)
    if not grows or state_bytes(settings, n_features) <= settings.max_model_mb * _MB:
        return None
    return (
        f"memory_limit: this model grows with its rows, and will refuse those past "
        f"{_largest_rank(settings, n_features):,}. {_remedies(settings, n_features)}"
    )


def _largest_rank(settings: ModelSettings, n_features: int) -> int:
    fixed = state_bytes(msgspec.structs.replace(settings, max_rank=1), n_features, 0)
    per_rank = 8 * (n_features + 1) * (1 + _keeps_meat(settings))
    return int(settings.max_model_mb * _MB - fixed) // per_rank


def _remedies(settings: ModelSettings, n_features: int) -> str:
    rank = _largest_rank(settings, n_features)
    enough = state_bytes(settings, n_features) // _MB + 1
    if settings.targets is None or rank < 1:
        smaller = "list a few coefficients in infer (targets), with max_rank if need be"
    else:
        smaller = f"start with max_rank at {rank:,} or less"
    return f"Raise max_model_mb to {enough:,}, or {smaller}."
