"""The running sums of the data: the paper's S, U and yᵀy, as one Gram matrix of [X y]."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from odlasso._arrays import Bools, Floats, Ints
from odlasso._core.gram.dense import SMALL, DenseGram, add_small
from odlasso._core.gram.factored import FactoredGram
from odlasso._core.jit import inner_kernel
from odlasso._core.solvers.active_set import Signs
from odlasso._core.solvers.lassos import Lassos
from odlasso._core.state.axes import COLUMNS
from odlasso._core.state.fields import field, gram_field
from odlasso._core.state.rules import Holds, Merge
from odlasso._core.state.stateful import Stateful, Swap
from odlasso._core.sums.forgetting import Ageing
from odlasso._core.sums.values import Values
from odlasso._core.sums.window import Window

Gram = DenseGram | FactoredGram


@inner_kernel
def _varies(squares: float, mean: float, total_weight: float) -> bool:
    return squares > total_weight * ((1e-14 * mean) ** 2 + 1e-140)


@inner_kernel
def find_norms(
    squares: Floats, mean: Floats, total_weight: float, varying: Bools, inverse_norm: Floats
) -> int:
    """Fills those two properties of ``Moments``, and counts the features that vary."""
    count = 0
    for j in range(len(squares)):
        varying[j] = _varies(squares[j], mean[j], total_weight)
        usable = varying[j] and j < len(squares) - 1
        inverse_norm[j], count = 1 / math.sqrt(squares[j]) if usable else 0.0, count + usable
    return count


@inner_kernel
def _find_shares_high(
    squares: Floats, mean: Floats, weight: float, ends: tuple[Floats, Floats], shares: Floats
) -> None:
    """Of the columns that take two values: no other has so large a variance for its range."""
    for j in range(len(shares)):
        low, high = ends[0][j], ends[1][j]
        largest = weight * (mean[j] - low) * (high - mean[j])
        is_two = _varies(squares[j], mean[j], weight) and (
            abs(squares[j] - largest) < 1e-9 * squares[j]
        )
        shares[j] = (mean[j] - low) / (high - low) if is_two else np.nan


class _Norms(NamedTuple):
    of: Floats
    varying: Bools
    inverse_norm: Floats
    n_varying: int


@dataclass(frozen=True)
class Growth:
    """The Gram matrix grew by D Dᵀ for these ``deviations``. ``increment`` is that, if kept.

    The means moved by ``shift``.
    """

    window: Window
    deviations: Floats
    increment: Floats | None
    shift: Floats


class Moments(Stateful):
    """Sums of products of the p features and the response.

    ``standardised`` sums are centred, and their lassos are penalised on the correlation scale.
    They are also taken about ``origin``, the first window's medians, which keeps every digit of a
    column near 1e9 and makes a constant column exactly zero.

    ``total_weight`` adds up the rows' weights. ``n_recent`` adds up only their recency, and so is
    the number of rows where nothing is forgotten. With ``unit_noise``, a row's variance is known to
    be the inverse of its precision. What must hold at every look multiplies each variance by
    ``bias_allowance``.
    """

    bias_allowance = 1.0

    n_rows: int = field("moments.n_rows", merge=Merge.ADD, start=0)
    total_weight: float = field("moments.weight", merge=Merge.ADD, fades=1)
    n_recent: float = field("moments.n_recent", merge=Merge.ADD, fades=1)
    squared_recency: float = field("moments.squared_weight", merge=Merge.ADD, fades=2)
    origin: Floats = field("moments.origin", COLUMNS, merge=Merge.KEEP)
    mean: Floats = field("moments.mean", COLUMNS, merge=Merge.CUSTOM, holds=Holds.POSITIONS)
    squares: Floats = field("moments.squares", COLUMNS, merge=Merge.CUSTOM, fades=1)
    truncated: bool = field("moments.truncated", merge=Merge.KEEP, start=False)
    gram: Gram = gram_field("moments.gram", merge=Merge.CUSTOM, fades=1)

    def __init__(
        self,
        n_features: int,
        *,
        standardised: bool,
        factored: bool,
        forgets: bool = False,
        max_rank: int | None = None,
        truncated: bool = False,
        unit_noise: bool = False,
    ) -> None:
        super().__init__(n_features=n_features, rank=0 if factored else None)
        self.n_features = self.response = n_features
        self.width = n_features + 1
        self.standardised = standardised
        self.unit_noise = unit_noise
        self.forgets = forgets
        self._cap = max_rank if max_rank and max_rank <= n_features else 0
        self.truncated = truncated
        # Only the default reads these, and only while the Gram matrix is whole.
        self.values = Values(n_features=n_features) if standardised and not truncated else None
        self._known_norms: _Norms | None = None

    def window_of(
        self,
        X: Floats,
        y: Floats,
        precisions: Floats | None = None,
        clusters: Floats | None = None,
        ageing: Ageing | None = None,
    ) -> Window:
        """These rows as the next window."""
        columns, origin = np.empty((self.width, len(y))), self.origin
        columns[:-1], columns[-1] = X.T, y
        if self.standardised:
            if self.n_rows == 0:
                origin = np.partition(columns, middle := (len(y) - 1) // 2)[:, middle].copy()
            columns -= origin[:, None]
        precisions = np.ones(len(y)) if precisions is None else precisions
        decay, recency = ageing or Ageing.by_rows(None, len(y))
        past = decay * self.total_weight
        return Window(
            columns, origin, precisions, recency, decay, past, self.standardised, clusters
        )

    def add(self, window: Window, keep_increment: bool = False) -> Growth:
        """Absorb a window. Returns what it added, from which other sums grow too."""
        recency, decay, increment = window.recency, window.decay, None
        self.origin = window.origin
        self.n_rows += window.n_rows
        self.total_weight = window.past_weight + float(window.weights.sum())
        self.n_recent = decay * self.n_recent + float(recency.sum())
        self.squared_recency = decay**2 * self.squared_recency + float(recency @ recency)
        if self.values:
            self.values.add(window)
        earlier_mean = self.mean
        self.mean, deviations = window.merged(window.columns, earlier_mean)
        if isinstance(self.gram, FactoredGram):
            self._extend(self.gram, window.independent(deviations), decay)
        elif keep_increment:
            increment = self.gram.add_apart(deviations, decay)
        elif self.width <= SMALL and self.standardised and decay == 1:
            add_small(self.gram.matrix.copy(), deviations, self.gram.matrix)
        else:
            self.gram.add(deviations, decay)
        self.squares = self.gram.diagonal()
        return Growth(window, deviations, increment, self.mean - earlier_mean)

    def _combine(self, other: "Moments", context: None) -> None:
        """As for a window, no large sums are subtracted."""
        if not other.n_rows:
            return
        share = other.total_weight / (self.total_weight + other.total_weight)
        shift, self.gram = other.mean - self.mean, other.gram.added_to(self.gram)
        self.mean = self.mean + share * shift
        if self.n_rows:
            self.gram.add(np.sqrt(self.total_weight * share) * shift[:, None], 1.0)
        if isinstance(self.gram, FactoredGram) and self.gram.rank > self.width:
            self.gram = self.gram.dense()
        self.squares = self.gram.diagonal()

    def after_swap(self, moments: "Moments", swap: Swap) -> None:
        self.origin[swap.column], self.squares = swap.origin, self.gram.diagonal()

    def after_mixing(self, moments: "Moments", columns: Ints) -> None:
        self.squares = self.gram.diagonal()

    def would_truncate(self, window: Window) -> bool:
        # Centring takes one dimension from the first window.
        added = window.n_rows - (window.centred and not window.past_weight)
        return isinstance(self.gram, FactoredGram) and 0 < self._cap < self.gram.rank + added

    def _extend(self, gram: FactoredGram, deviations: Floats, decay: float) -> None:
        gram.add(deviations, decay)
        if 0 < (cap := self._cap) < gram.rank:
            self.squares = gram.diagonal()
            gram.truncate(cap, self.inverse_norm)
            self.truncated, self.values = True, None
        elif gram.rank > self.n_features + 1:
            self.gram = gram.dense()

    @property
    def usual_recency(self) -> float:
        """Σf² / Σf, the recency f of a typical row."""
        return self.squared_recency / self.n_recent

    @property
    def effective_rows(self) -> float:
        """N; with forgetting, the number of equally recent rows that are as informative."""
        return self.n_recent * (self.n_recent / self.squared_recency)

    @property
    def gram_rows(self) -> float:
        """The rows that the Gram matrix is worth, which a rank cap limits."""
        return min(self.effective_rows, self._cap + 1) if self.truncated else self.effective_rows

    @property
    def gram_weight(self) -> float:
        return self.n_recent * (self.gram_rows / self.effective_rows if self.truncated else 1.0)

    @property
    def varying(self) -> Bools:
        """The columns whose sum of squares is more than the rounding of their mean."""
        return self._norms().varying

    def _norms(self) -> _Norms:
        """Much reads these, and none may change them. ``squares`` is replaced when it changes."""
        if self._known_norms is None or self._known_norms.of is not self.squares:
            found = np.empty(self.width, np.bool_), np.empty(self.width)
            count = find_norms(self.squares, self.mean, self.total_weight, *found)
            self._known_norms = _Norms(self.squares, *found, count)
        return self._known_norms

    @property
    def n_varying(self) -> int:
        """Of the features."""
        return self._norms().n_varying

    @property
    def n_candidates(self) -> int:
        """The p of the penalties. A column that has not varied changes nothing by being there."""
        return self.n_features if self.truncated else max(self.n_varying, 1)

    @property
    def two_valued(self) -> Bools:
        """Where the range is not kept, the two are taken to be 0 and 1."""
        return np.asarray(np.isfinite(self._shares_high()))

    @property
    def share_high(self) -> Floats:
        """For a two-valued column, the share of the weight at its higher value. Else NaN."""
        return self._shares_high() if self.values else np.full(self.width, np.nan)

    def _shares_high(self) -> Floats:
        values, shares = self.values, np.empty(self.width)
        ends = (values.lowest, values.highest) if values else (-self.origin, 1 - self.origin)
        _find_shares_high(self.squares, self.mean, self.total_weight, ends, shares)
        return shares

    @property
    def indicator_rows(self) -> Floats:
        """For a two-valued column, (Σ x²)² / Σ x⁴ about its mean: a rare level's rows. Else NaN."""
        share = self.share_high
        variance = share * (1 - share)
        return np.asarray(self.effective_rows * variance / (1 - 3 * variance))

    @property
    def scale(self) -> Floats:
        """What each coefficient is multiplied by before it is penalised."""
        if self.standardised:
            return np.asarray(np.sqrt(self.squares / self.gram_weight))
        return np.full(self.width, self.total_weight / self.n_recent)

    @property
    def inverse_norm(self) -> Floats:
        """1/√S[j, j] for a feature that varies; zero for one that does not, and for y."""
        return self._norms().inverse_norm

    def lassos(
        self, responses: Ints, penalties: Floats, signs: Signs, *, scaled: bool = False
    ) -> Lassos:
        """Regress each column in ``responses`` on the other features, minimising

            RSS / (2N) + penalty · Σ scale[j] |coefficient[j]|

        With ``scaled``, each penalty is multiplied by its own fit's √(RSS / N). ``signs`` is the
        warm start, with a row per response.
        """
        levels = penalties * (np.sqrt(self.gram_weight) if scaled else self.gram_weight)
        max_size = min(self.n_rows, self.n_features)
        return self.gram.solve(
            self.scale, self.inverse_norm, responses, levels, signs.copy(), scaled, max_size
        )
