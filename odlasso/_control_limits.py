"""What a model with absorbed ids or sparse controls cannot take, found before anything changes."""

import msgspec
import numpy as np

from odlasso._arrays import Bools
from odlasso._core.controls.absorbed.ids import Absorbed
from odlasso._core.footprint import refuse_oversize
from odlasso._core.learner import Learner
from odlasso._data.absorbed import MOST_FURTHER_LEVELS, TOO_MANY_LEVELS
from odlasso._data.batch import Batch, ControlKind
from odlasso._errors import OdlassoError
from odlasso._saved.arrays import size_of
from odlasso._settings import ModelSettings

_CALLED = {"absorbed": "absorbed ids", "sparse": "sparse controls", None: "no controls"}
# Every control keeps sums for each feature, so more would leave room for few controls.
_MOST_TARGETS = 250
_MB = 10**6


def refuse_start(settings: ModelSettings, kind: ControlKind | None, n_features: int) -> None:
    if kind is None:
        return
    settings.refuse_controls(_CALLED[kind])
    if kind == "sparse" and n_features > _MOST_TARGETS:
        raise OdlassoError(
            f"a model with sparse controls may have at most {_MOST_TARGETS} features, and this one "
            f"has {n_features:,}; move those that need no interval to sparse_controls"
        )
    # All its features are fitted, whichever are inferred.
    refuse_oversize(msgspec.structs.replace(settings, targets=None, groups={}), n_features)


def refuse_other_kind(own: ControlKind | None, given: ControlKind | None) -> None:
    if own != given:
        hint = " (the sparse_controls matrix may be empty)" * (own == "sparse")
        raise OdlassoError(
            f"the model has {_CALLED[own]}, and these rows have {_CALLED[given]}; every window "
            f"needs the same kind of controls as the first{hint}"
        )


def refuse_full(settings: ModelSettings, n_bytes: int) -> None:
    """Its levels cannot be known ahead, so it is judged by the size that it has reached."""
    if n_bytes > settings.max_model_mb * _MB:
        raise OdlassoError(
            f"the model's levels and controls have grown to {n_bytes / _MB:,.1f} MB, and "
            f"max_model_mb is {settings.max_model_mb:,g}; raise max_model_mb"
        )


def refuse_rows(
    settings: ModelSettings, learner: Learner | None, batch: Batch, n_features: int
) -> None:
    if learner is None:
        refuse_start(settings, batch.control_kind, n_features)
    else:
        refuse_other_kind(learner.control_kind, batch.control_kind)
    if learner and learner.controlled:
        refuse_full(settings, size_of(learner))
    if overflowing(learner, batch).any():
        raise OdlassoError(TOO_MANY_LEVELS)


def overflowing(learner: Learner | None, batch: Batch) -> Bools:
    """The rows whose new levels the model has no room for."""
    if batch.absorbed is None:
        return np.zeros(len(batch.y), np.bool_)
    return (_absorbed(learner) if learner else Absorbed(0, "classical")).overflowing(batch)


def _absorbed(learner: Learner) -> Absorbed:
    assert learner.controlled
    assert isinstance(learner.controlled.controls, Absorbed)
    return learner.controlled.controls


def refuse_merge(ours: Learner | None, theirs: Learner) -> None:
    if "sparse" in (theirs.control_kind, ours and ours.control_kind):
        raise OdlassoError(
            "sparse controls depend on the order of the rows, so models that have them cannot be "
            "merged"
        )
    if ours and ours.control_kind != theirs.control_kind:
        raise OdlassoError("only one of the models has absorbed ids")
    if ours and ours.controlled and theirs.controlled:
        levels = np.union1d(_absorbed(ours).further.keys, _absorbed(theirs).further.keys)
        if len(levels) > MOST_FURTHER_LEVELS:
            raise OdlassoError(TOO_MANY_LEVELS)
        refuse_full(ours.settings, max(size_of(ours), size_of(theirs)))
