"""What a field's axes run over, and so how long they are."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple


class Dimensions(NamedTuple):
    """``rank`` is that of a factored Gram matrix, and None for a dense one."""

    n_features: int = 0
    n_targets: int = 0
    n_pairs: int = 0
    n_watched: int = 0
    n_penalties: int = 0
    rank: int | None = None


@dataclass(frozen=True, eq=False)
class Axis:
    """One that ``grows`` starts empty, and ``length`` is the most that it reaches."""

    length: Callable[[Dimensions], int]
    grows: bool = False


FEATURES = Axis(lambda of: of.n_features)
# The features, and then y or a constant.
COLUMNS = Axis(lambda of: of.n_features + 1)
TARGETS = Axis(lambda of: of.n_targets)
# The products of targets that ``Pairs`` lays out.
PAIRS = Axis(lambda of: of.n_pairs)
# The features that are watched, and then y or a constant.
WATCHED = Axis(lambda of: of.n_watched)
PENALTIES = Axis(lambda of: of.n_penalties)
