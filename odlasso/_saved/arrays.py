"""A learner's state as arrays, under the names that its parts declare."""

import weakref
from typing import NamedTuple

from odlasso._core.learner import Learner
from odlasso._core.models.protocol import Model
from odlasso._core.state.fields import Lengths, checked
from odlasso._core.state.stateful import Stateful, add_optional_parts, declared
from odlasso._data.batch import ControlKind
from odlasso._errors import OdlassoError
from odlasso._saved.container import Arrays
from odlasso._settings import ModelSettings

# A migration adds the array PREFIX.blank for fields that an older format did not keep.
_BLANK = "blank"
# An array that only a model with such controls has.
_CONTROLS: dict[ControlKind, str] = {"absorbed": "absorbed.fitted_rss", "sparse": "sparse.rss"}


class _FixedSize(NamedTuple):
    """Of a learner whose arrays all keep their size. Only its ``optional`` parts come and go."""

    n_bytes: int
    optional: list[tuple[Stateful, str]]


# The job asks for the size after every window.
_FIXED_SIZES: "weakref.WeakKeyDictionary[Model, _FixedSize]" = weakref.WeakKeyDictionary()


def state_of(learner: Learner) -> Arrays:
    return dict(field.saved(getattr(part, name)) for part, name, field in declared(learner))


def size_of(learner: Learner) -> int:
    """About the bytes of ``state_of``, without making it."""
    if fixed := _FIXED_SIZES.get(learner.model):
        return fixed.n_bytes + _optional_bytes(fixed.optional)
    total, is_fixed, optional = 0, True, []
    for part in learner.walk():
        total += part.saved_bytes()
        is_fixed = is_fixed and part.keeps_size()
        optional += [(part, name) for name in part.optional_parts]
    if is_fixed:
        _FIXED_SIZES[learner.model] = _FixedSize(total - _optional_bytes(optional), optional)
    return total


def _optional_bytes(places: list[tuple[Stateful, str]]) -> int:
    total = 0
    for owner, name in places:
        if part := getattr(owner, name):
            total += part.saved_bytes()
    return total


def restored(settings: ModelSettings, features: tuple[str, ...], arrays: Arrays) -> Learner:
    """Fill a new learner, whose own arrays say what shapes to expect."""
    kind = next((of for of, name in _CONTROLS.items() if name in arrays), None)
    truncated = checked(arrays, "moments.truncated", (), bool)
    learner = Learner(settings, features, truncated, controls=kind)
    add_optional_parts(learner, len(features), lambda field: field.is_in(arrays))
    blank = tuple(name.removesuffix(_BLANK) for name in arrays if name.endswith(f".{_BLANK}"))
    for part in learner.walk():
        lengths: Lengths = {}
        for name, field in part.fields.items():
            if not field.name.startswith(blank):
                setattr(part, name, field.restored(getattr(part, name), arrays, lengths))
    if learner.controlled and not learner.controlled.controls.is_sound():
        raise OdlassoError("the saved model is malformed: the arrays of its controls do not agree")
    return learner
