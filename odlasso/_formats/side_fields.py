"""Where a message has its weights, offsets and clusters.

They stand within y, or beside it under a name that the job's settings give. Any other field beside
y is ignored, since one called offset may well be Kafka's.
"""

from collections.abc import Collection, Mapping
from typing import Any

from odlasso._data.batch import EXTRAS, Batch
from odlasso._data.clusters import ids_of
from odlasso._errors import OdlassoError, listing

VALUE = "value"
# The role of each name within y.
WITHIN = {
    "sample_weight": "weight",
    "offset": "offset",
    "exposure": "exposure",
    "clusters": "cluster_by",
}
# The name of a field beside y, by its role.
Names = Mapping[str, str]


def located(
    beside: Collection[str], within: Collection[str] | None, names: Names
) -> tuple[dict[str, tuple[bool, str]], tuple[str, ...]]:
    """For each role, whether it is within y, and its name. Then the fields passed over."""
    if within is not None and (VALUE not in within or set(within) - {VALUE, *WITHIN}):
        raise OdlassoError(
            f"y as an object needs {VALUE!r}, and may have {listing(list(WITHIN))}; it has "
            f"{listing(list(within)) or 'nothing'}"
        )
    found = {WITHIN[name]: (True, name) for name in within or () if name != VALUE}
    for role, name in names.items():
        if name in beside:
            if role in found:
                raise OdlassoError(f"the message has both {name!r} and y's {found[role][1]!r}")
            found[role] = False, name
        # An exposure that was read from a file is part of the offset by now.
        elif role not in (*found, "cluster_by") and not (
            role == "exposure" and "offset" in (within or ())
        ):
            raise OdlassoError(f"the message lacks {name[:80]!r}, which --{role} names")
    used = set(names.values())
    unread = (name for name in WITHIN if name in beside and name not in used and name != "clusters")
    return found, tuple(unread)


def response_of(batch: Batch) -> dict[str, Any]:
    """The parts of y, or none if it is plain."""
    parts = {EXTRAS[name]: values for name, values in batch.extras.items()}
    if batch.clusters is not None:
        parts["clusters"] = ids_of(batch.clusters)
    return {VALUE: batch.y, **parts} if parts else {}
