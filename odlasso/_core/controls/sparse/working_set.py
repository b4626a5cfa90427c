"""The controls in use, and the regression of the features and y on them."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf, dpotrs

from odlasso._arrays import Bools, Floats, Ints
from odlasso._core.controls.hash_index import HashIndex
from odlasso._core.controls.products import CONTROLS, Products
from odlasso._core.controls.sparse.candidates import Centred
from odlasso._core.controls.wide_rows import WideRows
from odlasso._core.jit import inner_kernel
from odlasso._core.state.axes import COLUMNS, Axis
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Merge
from odlasso._core.state.stateful import Stateful

_TEXT = Axis(lambda _: 0, grows=True)
# No control has this code. It stands for the intercept, which is the first member.
_INTERCEPT = -1
# As a share of the diagonal. Members may be copies of each other, or add up to a constant.
_RIDGE = 1e-10
# A new member's earlier rows count by this share in its own fit. They show its effect together
# with that of any control that it comes with, but without them a few new rows would decide it.
PAST_SHARE = 0.1


@inner_kernel
def _select(starts: Ints, places: Ints, values: Floats, out: WideRows) -> None:
    end = 0
    for i in range(len(starts) - 1):
        out.controls[end], out.values[end], end = 0, 1.0, end + 1
        for entry in range(starts[i], starts[i + 1]):
            if places[entry] >= 0:
                out.controls[end], out.values[end], end = places[entry], values[entry], end + 1
        out.starts[i + 1] = end


class WorkingSet(Stateful):
    """In the ``gram`` matrix, a member has its mean in the rows from before it joined.

    ``coefficients`` are those of the last refit. ``text`` has the names, each ended by a zero.
    """

    codes: Ints = field("sparse.members.codes", CONTROLS, merge=Merge.NEVER, start=0)
    coefficients: Floats = field(
        "sparse.members.coefficients", CONTROLS, COLUMNS, merge=Merge.NEVER
    )
    text: NDArray[np.int8] = field(
        "sparse.members.names", _TEXT, merge=Merge.NEVER, start=np.int8(0)
    )

    def __init__(self, n_features: int) -> None:
        super().__init__(n_features=n_features)
        self.gram = Products("sparse.gram", n_features)
        self.gram.grow(1)
        self.codes, self.coefficients = np.array([_INTERCEPT]), np.zeros((1, n_features + 1))
        self._index = HashIndex()

    @property
    def size(self) -> int:
        """Without the intercept."""
        return len(self.codes) - 1

    @property
    def names(self) -> list[str]:
        return self.text.tobytes().decode(errors="replace").split("\0")[:-1]

    def has(self, codes: Ints) -> Bools:
        return self._index.find(self.codes, codes) >= 0

    def rows_of(self, rows: WideRows) -> WideRows:
        """From rows whose controls are codes, those with only the members, by their places."""
        places = self._index.find(self.codes, rows.controls)
        size = len(rows.dense) + int(np.count_nonzero(places >= 0))
        out = WideRows(rows.dense, np.zeros_like(rows.starts), np.empty(size, int), np.empty(size))
        _select(rows.starts, places, rows.values, out)
        return out

    def join(self, codes: Ints, names: list[str], past: Centred) -> None:
        """The ``past`` has the scores of the columns themselves, and not of y's residual."""
        self.gram.append_constants(past.means)
        new = slice(len(self.codes), None)
        self.gram.triangle[self.gram.diagonal_places()[new]] += PAST_SHARE * past.squares
        self.gram.cross[new] += PAST_SHARE * past.scores
        self.coefficients = np.vstack([self.coefficients, np.zeros_like(past.scores)])
        self._set_members(np.append(self.codes, codes), self.names + names)

    def keep_only(self, kept: Bools) -> None:
        self.gram.keep_only(kept)
        self.coefficients = self.coefficients[kept]
        names = [name for name, stays in zip(self.names, kept[1:], strict=True) if stays]
        self._set_members(self.codes[kept], names)

    def strengths(self, coefficients: Floats, variances: Floats) -> Floats:
        """About the squared t of each, given the ``variances`` of the residuals."""
        squares = self.gram.triangle[self.gram.diagonal_places(), None]
        return np.asarray(squares * coefficients**2 / np.where(variances > 0, variances, np.inf))

    def _set_members(self, codes: Ints, names: list[str]) -> None:
        text = "".join(name.replace("\0", " ") + "\0" for name in names).encode(errors="replace")
        self.codes, self.text, self._index = codes, np.frombuffer(text, np.int8), HashIndex()


def solved(gram: Products, right: Floats) -> Floats:
    """The inverse of the members' Gram matrix, times these columns."""
    ridge = _RIDGE
    while True:
        matrix, diagonal = gram.upper(), np.diag_indices(gram.n_controls)
        matrix[diagonal] = (matrix[diagonal] * (1 + ridge)).clip(min=1e-300)
        factor, failed = dpotrf(matrix, overwrite_a=1, clean=0)
        if not failed or ridge > 1:
            return np.ascontiguousarray(dpotrs(factor, right)[0])
        ridge *= 100
