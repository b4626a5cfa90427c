"""Whether the arms have had their planned shares, by a test that holds at every look.

It is Lindon and Malek's (2022): the chance of the counts under a Dirichlet mixture of shares, over
that under the plan, ever reaches 1/α with chance α at most.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from odlasso._arrays import Floats, Ints
from odlasso._core.watch.repeats import hashes_of
from odlasso._errors import listing

_LEVEL = 0.001
# The mixture is worth so many units, which puts its weight on errors of a few points.
_CONCENTRATION = 100.0
_MOST_CLUSTERS = 2**15
_ARM_BITS = 16
MOST_CLUSTER_BYTES = 8 * _MOST_CLUSTERS


@dataclass
class Units:
    """Those counted under this ``split``: ``rows`` by arm, or else clusters.

    ``clusters`` has the lowest hashes in rising order, each with the arm of its first row in its
    last bits. With more clusters than it holds, it is a sample of them.
    """

    split: dict[str, float]
    rows: Floats
    clusters: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    def add(self, arms: Floats, clusters: Floats | None) -> None:
        """``arms`` has an indicator a row."""
        if clusters is None:
            self.rows += arms.sum(axis=1)
        else:
            self._admit(hashes_of(clusters) << _ARM_BITS | arms.argmax(axis=0))

    def merge(self, other: "Units") -> None:
        self.rows += other.rows
        self._admit(other.clusters)

    def rearranged(self, arms: Ints) -> "Units":
        """Each arm has its earlier place, or -1."""
        places = np.zeros(len(self.rows), np.int64)
        places[arms[arms >= 0]] = np.flatnonzero(arms >= 0)
        clusters = self.clusters - self._arms + places[self._arms]
        return Units(self.split, self.rows[arms] * (arms >= 0), clusters)

    def warnings(self, names: Sequence[str]) -> list[str]:
        counted = self.rows + np.bincount(self._arms, minlength=len(self.rows))
        counts = dict.fromkeys(self.split, 0.0) | dict(zip(names, counted.tolist(), strict=True))
        if strangers := [arm for arm, count in counts.items() if count and arm not in self.split]:
            return [
                f"sample_ratio: some units have the arm {listing(strangers)}, which the setting "
                "split does not list, so no effect is confirmed; check the assignment, or add the "
                "arm to split"
            ]
        if _log_evidence(counts, self.split) < -math.log(_LEVEL):
            return []
        total, unit = sum(counts.values()), "clusters" if len(self.clusters) else "rows"
        shares = ", ".join(
            f"{arm} {counts[arm] / total:.1%} instead of {share:.1%}"
            for arm, share in self.split.items()
        )
        return [
            f"sample_ratio: the arms do not have their planned shares of {total:,.0f} {unit} "
            f"({shares}); the assignment or the logging is broken, so no effect is confirmed"
        ]

    @property
    def _arms(self) -> Ints:
        return np.asarray(self.clusters & (2**_ARM_BITS - 1))

    def _admit(self, marked: Ints) -> None:
        hashes, first = np.unique(marked >> _ARM_BITS, return_index=True)
        places = np.searchsorted(self.clusters, hashes << _ARM_BITS)
        is_new, inside = places < _MOST_CLUSTERS, places < len(self.clusters)
        is_new[inside] = self.clusters[places[inside]] >> _ARM_BITS != hashes[inside]
        if is_new.any():
            self.clusters = np.insert(self.clusters, places[is_new], marked[first[is_new]])
            self.clusters = self.clusters[:_MOST_CLUSTERS]


def shares_of(split: Mapping[str, float]) -> dict[str, float]:
    """Rounded, so that 1:1 and 50:50 are one plan."""
    total = sum(split.values())
    return {arm: float(f"{split[arm] / total:.12g}") for arm in sorted(split)}


def _log_evidence(counts: Mapping[str, float], split: Mapping[str, float]) -> float:
    found = math.lgamma(_CONCENTRATION) - math.lgamma(_CONCENTRATION + sum(counts.values()))
    for arm, share in split.items():
        prior = _CONCENTRATION * share
        found += (
            math.lgamma(prior + counts[arm]) - math.lgamma(prior) - counts[arm] * math.log(share)
        )
    return found
