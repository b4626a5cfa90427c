"""Where a message has its weights, offsets and clusters.

They stand within y, or beside it under a name that the job's settings give. Any other field beside
y is ignored, since one called offset may well be Kafka's.
"""

from collections.abc import Collection, Mapping
from typing import Any

from odlasso._data.batch import Batch
from odlasso._data.clusters import ids_of
from odlasso._data.roles import MODEL_ROLES, ROLES, STORED_ROLES
from odlasso._errors import OdlassoError, listing

VALUE = "value"
# The role of each name within y.
WITHIN = {role.argument: name for name, role in MODEL_ROLES.items()}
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
        elif ROLES[role].kind != "id" and role not in found and not _is_summed_in(role, within):
            raise OdlassoError(f"the message lacks {name[:80]!r}, which --{role} names")
    used = set(names.values())
    unread = (
        name
        for name, role in WITHIN.items()
        if name in beside and name not in used and ROLES[role].kind != "id"
    )
    return found, tuple(unread)


def _is_summed_in(role: str, within: Collection[str] | None) -> bool:
    """An exposure that was read from a file is part of the offset by now."""
    return STORED_ROLES[ROLES[role].metadata].argument in (within or ())


def response_of(batch: Batch) -> dict[str, Any]:
    """The parts of y, or none if it is plain."""
    parts = {
        role.argument: ids_of(batch.metadata[name]) if role.kind == "id" else batch.metadata[name]
        for name, role in STORED_ROLES.items()
        if name in batch.metadata
    }
    return {VALUE: batch.y, **parts} if parts else {}
