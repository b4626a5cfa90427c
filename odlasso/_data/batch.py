"""Rows on their way to a model, whichever file or message they came from."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from odlasso._encoding.coding import Coding

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

DEFAULT_KEY = "default"
# What else a row may bring: each attribute of a batch, and its name in the library and in messages.
EXTRAS = {"weights": "sample_weight", "offsets": "offset", "clusters": "clusters"}
# What a row has that does not bring them.
PLAIN = {"weights": 1.0, "offsets": 0.0, "clusters": 0.0}


@dataclass(frozen=True)
class Batch:
    """Any number of rows for one model.

    ``X`` has shape (n, p) and ``y`` shape (n,). ``features`` names the columns, and ``key`` the
    model; either is None where the source does not say. ``groups`` asks for joint tests, and
    ``flush`` for the rows left over to fire a short window. ``times`` has each row's milliseconds
    since 1970, and ``coding`` says how the rows were encoded. Rows without ``weights`` weigh one,
    and those without ``offsets`` have none. ``clusters`` are the codes of ``clusters.py``.
    ``ignored`` names a message's fields that look like one of these three, and were not read.
    """

    X: Floats
    y: Floats
    features: tuple[str, ...] | None = None
    key: str | None = None
    groups: dict[str, tuple[str, ...]] = field(default_factory=dict)
    flush: bool = False
    times: Floats | None = None
    coding: "Coding | None" = None
    weights: Floats | None = None
    offsets: Floats | None = None
    clusters: Floats | None = None
    ignored: tuple[str, ...] = ()

    def __getitem__(self, which: Bools | Ints | slice) -> "Batch":
        """Some of the rows."""
        given = {name: getattr(self, name) for name in ("X", "y", "times", *EXTRAS)}
        return replace(self, **{name: of[which] for name, of in given.items() if of is not None})

    @property
    def extras(self) -> dict[str, Floats]:
        if self.weights is self.offsets is self.clusters is None:
            return {}
        return {name: values for name in EXTRAS if (values := getattr(self, name)) is not None}

    def every_extra(self) -> list[Floats]:
        given = self.extras
        return [
            given[name] if name in given else np.full(len(self.y), PLAIN[name]) for name in EXTRAS
        ]
