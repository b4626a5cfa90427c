"""The controls in use, and the regression of the features and y on them."""

from collections.abc import Iterable
from itertools import compress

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
# Most controls are no members, which a nearly empty index tells at once.
_SLOTS = 2**13
# As a share of the diagonal. Members may be copies of each other, or add up to a constant.
_RIDGE = 1e-10
# A new member's earlier rows count by this share in its own fit. They show its effect together
# with that of any control that it comes with, but without them a few new rows would decide it.
PAST_SHARE = 0.1


@inner_kernel
def _part(rows: WideRows, places: Ints, inside: WideRows, outside: WideRows) -> None:
    n_in = n_out = np.uint64(0)
    for i in range(len(rows.dense)):
        inside.controls[n_in], inside.values[n_in] = 0, 1.0
        n_in += np.uint64(1)
        for entry in range(np.uint64(rows.starts[i]), np.uint64(rows.starts[i + 1])):
            # A branch here would be guessed wrong half of the time.
            inside.controls[n_in], outside.controls[n_out] = places[entry], rows.controls[entry]
            inside.values[n_in] = outside.values[n_out] = rows.values[entry]
            n_in += np.uint64(places[entry] >= 0)
            n_out += np.uint64(places[entry] < 0)
        inside.starts[i + 1], outside.starts[i + 1] = n_in, n_out


class WorkingSet(Stateful):
    """In the ``gram`` matrix, a member has its mean in the rows from before it joined.

    ``counts`` are their rows, and ``coefficients`` those of the last refit.
    ``text`` has the names, each ended by a zero.
    """

    codes: Ints = field("sparse.members.codes", CONTROLS, merge=Merge.NEVER, start=0)
    counts: Floats = field("sparse.members.counts", CONTROLS, merge=Merge.NEVER)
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
        self.counts, self._index = np.zeros(1), HashIndex(_SLOTS)

    @property
    def size(self) -> int:
        """Without the intercept."""
        return len(self.codes) - 1

    @property
    def names(self) -> list[str]:
        return self.text.tobytes().decode(errors="replace").split("\0")[:-1]

    def parted(self, rows: WideRows) -> tuple[WideRows, WideRows]:
        """From rows whose controls are codes: the members by their places, and the others."""
        size = len(rows.dense) + len(rows.values) + 1
        inside, outside = (
            WideRows(rows.dense, np.zeros_like(rows.starts), np.empty(size, int), np.empty(size))
            for _ in range(2)
        )
        _part(rows, self._index.find(self.codes, rows.controls), inside, outside)
        return inside.before(len(rows.dense)), outside.before(len(rows.dense))

    def add(self, rows: WideRows, weights: Floats) -> None:
        self.gram.add_squares(rows, weights)
        self.counts += np.bincount(rows.controls, minlength=len(self.counts))

    def join(self, codes: Ints, names: list[str], past: Centred) -> None:
        """The ``past`` has the scores of the columns themselves, and not of y's residual."""
        self.gram.append_constants(past.means)
        new = slice(len(self.codes), None)
        self.gram.triangle[self.gram.diagonal_places()[new]] += PAST_SHARE * past.squares
        self.gram.cross[new] += PAST_SHARE * past.scores
        self.coefficients = np.vstack([self.coefficients, np.zeros_like(past.scores)])
        self.codes, self.counts = np.append(self.codes, codes), np.append(self.counts, past.counts)
        self.text, self._index = np.append(self.text, _as_text(names)), HashIndex(_SLOTS)

    def keep_only(self, kept: Bools) -> None:
        self.gram.keep_only(kept)
        self.coefficients = self.coefficients[kept]
        self.codes, self.counts = self.codes[kept], self.counts[kept]
        self.text, self._index = _as_text(compress(self.names, kept[1:])), HashIndex(_SLOTS)

    def strengths(self, coefficients: Floats, variances: Floats) -> Floats:
        """About the squared t of each, given the ``variances`` of the residuals."""
        squares = self.gram.triangle[self.gram.diagonal_places(), None]
        return np.asarray(squares * coefficients**2 / np.where(variances > 0, variances, np.inf))


def _as_text(names: Iterable[str]) -> NDArray[np.int8]:
    text = "".join(name.replace("\0", " ") + "\0" for name in names)
    return np.frombuffer(text.encode(errors="replace"), np.int8)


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
