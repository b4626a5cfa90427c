"""The values that come beside a row's x and y, by the role that the settings give them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from odlasso._data.batch import Batch, Floats
from odlasso._data.ranges import EXPOSURE, ranges_in
from odlasso._families.range import Range
from odlasso._settings import FamilyName

Sides = Mapping[str, Floats]


def with_sides(batch: Batch, sides: Sides) -> Batch:
    if not sides:
        return batch
    offsets = sides.get("offset")
    if "exposure" in sides:
        EXPOSURE.refuse(sides["exposure"], "exposure")
        offsets = np.log(sides["exposure"]) + (0.0 if offsets is None else offsets)
    weights, clusters = sides.get("weight"), sides.get("cluster_by")
    return replace(batch, weights=weights, offsets=offsets, clusters=clusters)


def ranges_of_sides(family: FamilyName) -> dict[str, Range]:
    ranges = ranges_in(family)
    offset = {"offset": ranges["offsets"]} if "offsets" in ranges else {}
    return {"weight": ranges["weights"], "exposure": EXPOSURE, **offset}
