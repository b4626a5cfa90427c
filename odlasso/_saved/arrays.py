"""A learner's state as arrays, under the names that its parts declare."""

from odlasso._core.learner import Learner
from odlasso._core.state.fields import Lengths, checked
from odlasso._core.state.stateful import add_optional_parts, declared
from odlasso._saved.container import Arrays
from odlasso._settings import ModelSettings

# A migration adds the array PREFIX.blank for fields that an older format did not keep.
_BLANK = "blank"


def state_of(learner: Learner) -> Arrays:
    return dict(field.saved(getattr(part, name)) for part, name, field in declared(learner))


def size_of(learner: Learner) -> int:
    """About the bytes of ``state_of``, without making it."""
    return sum(field.saved_bytes(getattr(part, name)) for part, name, field in declared(learner))


def restored(settings: ModelSettings, features: tuple[str, ...], arrays: Arrays) -> Learner:
    """Fill a new learner, whose own arrays say what shapes to expect."""
    learner = Learner(settings, features, checked(arrays, "moments.truncated", (), bool))
    add_optional_parts(learner, len(features), lambda field: field.is_in(arrays))
    blank = tuple(name.removesuffix(_BLANK) for name in arrays if name.endswith(f".{_BLANK}"))
    lengths: Lengths = {}
    for part, name, field in declared(learner):
        if not field.name.startswith(blank):
            setattr(part, name, field.restored(getattr(part, name), arrays, lengths))
    return learner
