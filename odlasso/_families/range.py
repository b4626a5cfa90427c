"""The values that a number may take, and the rule to quote where it does not."""

from dataclasses import dataclass

import numpy as np

from odlasso._data.batch import Floats
from odlasso._errors import OdlassoError


@dataclass(frozen=True)
class Range:
    low: float
    high: float
    rule: str

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high

    def outside(self, values: Floats) -> list[int]:
        """A missing value is no concern here."""
        places: list[int] = np.flatnonzero((values < self.low) | (values > self.high)).tolist()
        return places

    def refuse(self, values: Floats, what: str) -> None:
        for row in self.outside(values)[:1]:
            raise OdlassoError(f"{what} has {values[row]:g} at row {row}; {self.rule}")
