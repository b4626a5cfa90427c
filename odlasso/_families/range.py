"""The values that a number may take, and the rule to quote where it does not."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from odlasso._errors import OdlassoError

if TYPE_CHECKING:
    from odlasso._arrays import Floats


@dataclass(frozen=True)
class Range:
    low: float
    high: float
    rule: str

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high

    def outside(self, values: "Floats") -> list[int]:
        """A missing value is no concern here."""
        places: list[int] = ((values < self.low) | (values > self.high)).nonzero()[0].tolist()
        return places

    def refuse(self, values: "Floats", what: str) -> None:
        for row in self.outside(values)[:1]:
            raise OdlassoError(f"{what} has {values[row]:g} at row {row}; {self.rule}")
