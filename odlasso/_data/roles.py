"""Row metadata: the values that come with a row, and are neither a feature nor the response.

Every source reads them by this table, and the windows carry them by it. It loads no NumPy, so that
``--help`` is quick.
"""

from dataclasses import dataclass
from typing import Literal

from odlasso._families.range import Range
from odlasso._settings import FamilyName

_WEIGHTS = Range(0.0, 1e30, "a weight must be from 0 to 1e30")
_EXPOSURES = Range(1e-30, 1e30, "an exposure must be positive, from 1e-30 to 1e30")


@dataclass(frozen=True)
class Role:
    """``setting`` names its column, and ``argument`` is its name in messages and in the library.

    Its values, or if it ``is_logged`` their logarithms, add to the batch's ``metadata`` of that
    name. ``default`` is what a row without it has. Only a role that has one is part of the model.
    """

    setting: str
    argument: str
    metadata: str
    kind: Literal["number", "id", "time"]
    default: float | None
    allowed: Range | None = None
    is_logged: bool = False

    @property
    def is_offset(self) -> bool:
        """Whether it adds to the linear predictor, and so to predictions."""
        return self.metadata == "offsets"

    def range_in(self, family: FamilyName) -> Range | None:
        from odlasso._families.family import FAMILIES

        return self.allowed or (FAMILIES[family].link.offsets if self.is_offset else None)


ROLES = {
    role.setting: role
    for role in (
        Role("weight", "sample_weight", "weights", "number", 1.0, _WEIGHTS),
        Role("offset", "offset", "offsets", "number", 0.0),
        Role("exposure", "exposure", "offsets", "number", 0.0, _EXPOSURES, is_logged=True),
        Role("cluster_by", "clusters", "clusters", "id", 0.0),
        Role("time", "times", "times", "time", None),
    )
}
MODEL_ROLES = {name: role for name, role in ROLES.items() if role.default is not None}
PREDICTING_ROLES = {name: role for name, role in ROLES.items() if role.is_offset}
# By their metadata, in the order in which waiting rows are saved with them.
STORED_ROLES = {role.metadata: role for role in MODEL_ROLES.values() if not role.is_logged}
