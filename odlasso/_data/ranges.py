"""The values that a response, a weight or an offset may take."""

import functools
from collections.abc import Mapping

from odlasso._data.batch import EXTRAS, Batch
from odlasso._errors import OdlassoError
from odlasso._families.family import FAMILIES
from odlasso._families.range import Range
from odlasso._settings import FamilyName, ModelSettings

WEIGHT = Range(0.0, 1e30, "a weight must be from 0 to 1e30")
EXPOSURE = Range(1e-30, 1e30, "an exposure must be positive, from 1e-30 to 1e30")


@functools.cache
def ranges_in(family: FamilyName) -> Mapping[str, Range]:
    """By a batch's attribute."""
    own = FAMILIES[family]
    ranges = {"weights": WEIGHT, "y": own.range, "offsets": own.link.offsets}
    return {name: allowed for name, allowed in ranges.items() if allowed}


def refuse_unsuited(batch: Batch, settings: ModelSettings) -> None:
    if settings.cov_type == "clustered" and batch.clusters is None and len(batch.y):
        raise OdlassoError(
            "cov_type is 'clustered', and the rows have no clusters; give clusters, or --cluster-by"
        )
    for name, allowed in ranges_in(settings.family).items():
        if (values := getattr(batch, name)) is not None:
            allowed.refuse(values, EXTRAS.get(name, name))
