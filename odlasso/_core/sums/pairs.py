"""Which products of projections are kept: each target with itself, and all within a group."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from odlasso._arrays import Bools, Floats, Ints
from odlasso._core.gram.dense import Contrasts
from odlasso._core.sums.moments import Gram
from odlasso._data.features import Targets

_Number = TypeVar("_Number", bound=np.generic)
# The calls for one more block take about as long as so many entries of a matrix.
_ENTRIES_A_CALL = 500


class Pairs:
    """Lays the products out in one vector: the targets first, then each group's square block."""

    def __init__(self, targets: Targets) -> None:
        self.n_targets = self.size = len(targets.columns)
        self._targets, self._groups = targets, targets.groups
        self._starts = {}
        for name, members in targets.groups.items():
            self._starts[name] = self.size
            self.size += len(members) ** 2

    @classmethod
    def of_one_group(cls, size: int) -> "Pairs":
        """Its name is empty."""
        return cls(Targets(np.arange(size), ("",) * size, {"": np.arange(size)}))

    @classmethod
    def apart(cls, size: int) -> "Pairs":
        return cls(Targets(np.arange(size), ("",) * size, {}))

    def laid_out(self, own: Floats, block_of: Callable[[Ints], Floats]) -> Floats:
        """Each group's block is made symmetric."""
        if not self._groups:
            return own
        if self.n_targets**2 < _ENTRIES_A_CALL * (len(self._groups) - 1):
            whole = block_of(np.arange(self.n_targets))
            return np.concatenate([own, (whole + whole.T).take(self._targets.pairs_in_groups) / 2])
        blocks = map(block_of, self._groups.values())
        return np.concatenate([own, *(((block + block.T) / 2).ravel() for block in blocks)])

    def products(self, left: Floats, right: Floats) -> Floats:
        """Inner products of the rows of ``left`` and ``right``."""
        own = np.einsum("ij,ij->i", left, right)
        return self.laid_out(own, lambda members: left[members] @ right[members].T)

    def forms(self, gram: Gram, contrasts: Contrasts, own: Floats | None = None) -> Floats:
        """cᵣᵀ G cₛ. ``own`` is that for r = s, where it is known already."""
        return self.laid_out(
            gram.forms(contrasts) if own is None else own,
            lambda members: contrasts[members] @ gram.times(contrasts[members]).T,
        )

    def outer(self, values: Floats) -> Floats:
        return self.laid_out(values**2, lambda members: values[members, None] * values[members])

    def block(self, values: NDArray[_Number], group: str) -> NDArray[_Number]:
        start, size = self._starts[group], len(self._groups[group])
        return values[start : start + size**2].reshape(size, size)

    def among(self, values: Floats, group: str, marked: Bools) -> Floats:
        """The block of some of its members."""
        return self.block(values, group).compress(marked, axis=0).compress(marked, axis=1)
