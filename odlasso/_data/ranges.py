"""The values that a response, a weight or an offset may take."""

from dataclasses import dataclass

import numpy as np

from odlasso._data.batch import EXTRAS, Batch, Floats
from odlasso._errors import OdlassoError
from odlasso._settings import FamilyName, ModelSettings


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


WEIGHT = Range(0.0, 1e30, "a weight must be from 0 to 1e30")
EXPOSURE = Range(1e-30, 1e30, "an exposure must be positive, from 1e-30 to 1e30")
_LOG_OFFSET = Range(-100.0, 100.0, "an offset is a logarithm here, and must be within ±100")
_RESPONSES = {
    "binomial": Range(0.0, 1.0, "a binomial response must be from 0 to 1: a yes or no, or a share"),
    "poisson": Range(0.0, 1e30, "a count must be from 0 to 1e30"),
}


def ranges_in(family: FamilyName) -> dict[str, Range]:
    """By a batch's attribute."""
    if family == "gaussian":
        return {"weights": WEIGHT}
    return {"weights": WEIGHT, "y": _RESPONSES[family], "offsets": _LOG_OFFSET}


def refuse_unsuited(batch: Batch, settings: ModelSettings) -> None:
    if settings.cov_type == "clustered" and batch.clusters is None and len(batch.y):
        raise OdlassoError(
            "cov_type is 'clustered', and the rows have no clusters; give clusters, or --cluster-by"
        )
    for name, allowed in ranges_in(settings.family).items():
        if (values := getattr(batch, name)) is not None:
            allowed.refuse(values, EXTRAS.get(name, name))
