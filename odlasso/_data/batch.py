"""Rows on their way to a model, whichever file or message they came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from odlasso._arrays import Bools, Floats, Ints
from odlasso._data.roles import ROLES, STORED_ROLES
from odlasso._data.sparse_rows import SparseRows

DEFAULT_KEY = "default"
# In the metadata of a file's rows that have been put in order, their places in time.
TURNS = "turns"
ControlKind = Literal["absorbed", "sparse"]


@dataclass(frozen=True)
class Batch:
    """Any number of rows for one model.

    ``X`` has shape (n, p) and ``y`` shape (n,). ``features`` names the columns, and ``key`` the
    model; either is None where the source does not say. ``groups`` asks for joint tests, and
    ``flush`` for the rows left over to fire a short window. ``metadata`` is as in ``roles.py``, and
    ``ignored`` names a message's fields that look like metadata, and were not read. ``ids`` has a
    column of numbers for each of a coding's, and ``absorbed`` one of codes for each absorbed id.
    ``sparse`` has the sparse controls.
    """

    X: Floats
    y: Floats
    features: tuple[str, ...] | None = None
    key: str | None = None
    groups: dict[str, tuple[str, ...]] = field(default_factory=dict)
    flush: bool = False
    metadata: dict[str, Floats] = field(default_factory=dict)
    ignored: tuple[str, ...] = ()
    ids: Floats | None = None
    absorbed: Floats | None = None
    sparse: SparseRows | None = None

    def __getitem__(self, which: Bools | Ints | slice) -> "Batch":
        """Some of the rows."""
        metadata = {name: values[which] for name, values in self.metadata.items()}
        ids = None if self.ids is None else self.ids[which]
        absorbed = None if self.absorbed is None else self.absorbed[which]
        sparse = None if self.sparse is None else self.sparse[which]
        X, y = self.X[which], self.y[which]
        return replace(self, X=X, y=y, metadata=metadata, ids=ids, absorbed=absorbed, sparse=sparse)

    @property
    def control_kind(self) -> ControlKind | None:
        if self.sparse is not None:
            return "sparse"
        return None if self.absorbed is None else "absorbed"

    @property
    def weights(self) -> Floats | None:
        return self.metadata.get("weights")

    @property
    def offsets(self) -> Floats | None:
        return self.metadata.get("offsets")

    @property
    def clusters(self) -> Floats | None:
        """The codes of ``clusters.py``."""
        return self.metadata.get("clusters")

    @property
    def times(self) -> Floats | None:
        """Milliseconds since 1970."""
        return self.metadata.get("times")

    @property
    def stored_metadata(self) -> dict[str, Floats]:
        """That which waits with the rows, and goes into a message of them."""
        return {name: self.metadata[name] for name in STORED_ROLES if name in self.metadata}

    def or_default(self, name: str) -> Floats:
        given = self.metadata.get(name)
        return np.full(len(self.y), STORED_ROLES[name].default) if given is None else given


def tells_nothing(exposures: Floats, y: Floats) -> Bools:
    """A row with no exposure could not have had an event."""
    return np.asarray((exposures == 0) & (y == 0))


def with_idle_rows_unweighted(batch: Batch, by_role: Mapping[str, Floats]) -> Batch:
    """``with_metadata``, for a message or a table, which is taken whole or not at all."""
    exposures = by_role.get("exposure")
    if exposures is not None and (idle := tells_nothing(exposures, batch.y)).any():
        weights = by_role.get("weight", batch.or_default("weights"))
        by_role = {**by_role, "exposure": exposures + idle, "weight": weights * ~idle}
    return with_metadata(batch, by_role)


def with_metadata(batch: Batch, by_role: Mapping[str, Floats]) -> Batch:
    if not by_role:
        return batch
    metadata: dict[str, Floats] = {}
    for name, values in by_role.items():
        role = ROLES[name]
        if role.is_logged:
            assert role.allowed
            role.allowed.refuse(values, role.argument)
            values = np.log(values)
        earlier = metadata.get(role.metadata)
        metadata[role.metadata] = values if earlier is None else earlier + values
    return replace(batch, metadata=batch.metadata | metadata)
