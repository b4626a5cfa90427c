"""Which products of projections are kept: each target with itself, and all within a group."""

import functools
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from odlasso._arrays import Bools, Floats, Ints
from odlasso._core.gram.dense import Contrasts
from odlasso._core.jit import inner_kernel
from odlasso._core.sums.moments import Gram
from odlasso._data.features import Targets

_Number = TypeVar("_Number", bound=np.generic)
# The calls for one more block take about as long as so many entries of a matrix.
_ENTRIES_A_CALL = 500


@inner_kernel
def _from_matrix(matrix: Floats, places: Ints, members: Ints, ends: Ints, out: Floats) -> None:
    for at, j in enumerate(places):
        out[at] = matrix[j, j]
    at, start = len(places), 0
    for end in ends:
        for i in range(start, end):
            for k in range(start, end):
                row, column = places[members[i]], places[members[k]]
                out[at], at = (matrix[row, column] + matrix[column, row]) / 2, at + 1
        start = end


@inner_kernel
def _outer(values: Floats, members: Ints, ends: Ints, out: Floats) -> None:
    for place, value in enumerate(values):
        out[place] = value * value
    place, start = len(values), 0
    for end in ends:
        for i in range(start, end):
            for k in range(start, end):
                out[place], place = values[members[i]] * values[members[k]], place + 1
        start = end


class Pairs:
    """Lays the products out in one vector: the targets first, then each group's square block."""

    def __init__(self, targets: Targets) -> None:
        self.n_targets = self.size = len(targets.columns)
        self.targets, self._groups = targets, targets.groups
        # Then one product of all targets is quicker than one for each group.
        self._are_few = self.n_targets**2 < _ENTRIES_A_CALL * len(self._groups)
        self._starts = {}
        for name, members in targets.groups.items():
            self._starts[name] = self.size
            self.size += len(members) ** 2

    @staticmethod
    @functools.lru_cache(64)
    def of_one_group(size: int) -> "Pairs":
        """Its name is empty."""
        return Pairs(Targets(np.arange(size), ("",) * size, {"": np.arange(size)}))

    @staticmethod
    @functools.lru_cache(64)
    def apart(size: int) -> "Pairs":
        return Pairs(Targets(np.arange(size), ("",) * size, {}))

    @functools.cached_property
    def _members(self) -> tuple[Ints, Ints]:
        """Those of all groups in a row, and where each group ends."""
        groups = list(self._groups.values())
        ends = np.cumsum([len(members) for members in groups], dtype=np.int64)
        return np.concatenate([np.empty(0, np.int64), *groups]), ends

    def of_matrix(self, matrix: Floats, places: Ints | None = None) -> Floats:
        """From a matrix of the targets, or one that has them at these ``places``."""
        out, places = np.empty(self.size), np.arange(self.n_targets) if places is None else places
        _from_matrix(matrix, places, *self._members, out)
        return out

    def laid_out(self, own: Floats, block_of: Callable[[Ints], Floats]) -> Floats:
        """Each group's block is made symmetric."""
        if not self._groups:
            return own
        if self._are_few:
            out = self.of_matrix(np.ascontiguousarray(block_of(np.arange(self.n_targets))))
            out[: self.n_targets] = own
            return out
        blocks = map(block_of, self._groups.values())
        return np.concatenate([own, *(((block + block.T) / 2).ravel() for block in blocks)])

    def products(self, left: Floats, right: Floats) -> Floats:
        """Inner products of the rows of ``left`` and ``right``."""
        if self._are_few:
            return self.of_matrix(left @ right.T)
        own = np.einsum("ij,ij->i", left, right)
        return self.laid_out(own, lambda members: left[members] @ right[members].T)

    def forms(self, gram: Gram, contrasts: Contrasts, own: Floats | None = None) -> Floats:
        """cᵣᵀ G cₛ. ``own`` is that for r = s, where it is known already."""
        if self._are_few and own is None:
            return self.of_matrix(np.ascontiguousarray(contrasts @ gram.times(contrasts).T))
        return self.laid_out(
            gram.forms(contrasts) if own is None else own,
            lambda members: contrasts[members] @ gram.times(contrasts[members]).T,
        )

    def outer(self, values: Floats) -> Floats:
        assert len(values) == self.n_targets
        out = np.empty(self.size)
        _outer(values, *self._members, out)
        return out

    def block(self, values: NDArray[_Number], group: str) -> NDArray[_Number]:
        start, size = self._starts[group], len(self._groups[group])
        return values[start : start + size**2].reshape(size, size)

    def among(self, values: Floats, group: str, marked: Bools) -> Floats:
        """The block of some of its members."""
        block = self.block(values, group)
        if all(marked.tolist()):
            return block
        return block.compress(marked, axis=0).compress(marked, axis=1)
