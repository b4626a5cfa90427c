"""Whether the noise is larger in the very rows that a coefficient rests on."""

import math

import numpy as np

from odlasso._core.watch.seen import Seen
from odlasso._data.batch import Floats, Ints

# Errors that should be a fifth larger make a 95% interval cover 0.90.
_CLEARLY_LARGER = 1.2
_CAUTION = 10.0
# With more entries in the contrasts, projecting would slow a window, and x stands in for z.
_AFFORDABLE = 2**17


class Spread:
    """With a row's leverage h = w z², scaled to a mean of one, and its squared residual q = w e².

    Per target, ``leverage`` is Σ h, ``observed`` Σ h q, and ``doubt`` Σ (h q)². ``totals`` is the
    number of rows, and Σ q.
    """

    def __init__(self, targets: Ints) -> None:
        self._targets = targets
        self.leverage = np.zeros(len(targets))
        self.observed = np.zeros(len(targets))
        self.doubt = np.zeros(len(targets))
        self.totals = np.zeros(2)

    def add(self, seen: Seen) -> None:
        moments, decay = seen.moments, seen.decay
        if seen.fit and seen.contrasts.size <= _AFFORDABLE:
            z, squares = seen.contrasts @ seen.centred, seen.fit.squares[: len(self._targets)]
        else:
            z, squares = seen.centred[self._targets], moments.squares[self._targets]
        scale = moments.n_recent / np.where(squares > 0, squares, np.inf)
        q = seen.information * seen.residuals**2
        z *= z
        z *= scale[:, None]
        self.leverage = decay * self.leverage + z @ seen.information
        self.observed = decay * self.observed + z @ (weighted := seen.information * q)
        z *= z
        self.doubt = decay**2 * self.doubt + z @ weighted**2
        self.totals = decay * self.totals + (len(q), q.sum())

    def ratios(self, unit_noise: bool) -> Floats:
        """Robust errors over classical ones, where they are larger beyond doubt. Else zero."""
        assumed = self.leverage * (1.0 if unit_noise else self.totals[1] / self.totals[0])
        bar = math.sqrt(2 * math.log(_CAUTION * (len(assumed) + 10)))
        ratios = np.sqrt(self.observed / assumed)
        sure = self.observed - assumed > bar * np.sqrt(self.doubt)
        return np.where(sure & (ratios > _CLEARLY_LARGER), ratios, 0.0)
