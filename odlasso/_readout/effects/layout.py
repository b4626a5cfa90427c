"""What a coding says of an experiment: its arms and segments, and a row's features in each arm."""

import functools
import itertools
import math
from typing import Any

import numpy as np
from scipy import sparse

from odlasso._arrays import Floats, Ints
from odlasso._encoding.coding import GAP, POOL, Block, Coding, Experiment, Factor, Part
from odlasso._readout import monomials

# A segment is a category with one of its levels. That of all rows comes first.
Segment = tuple[str, str]
EVERYONE: Segment = ("", "")


class Layout:
    """``arms`` are all the treatment's levels. The first ``n_arms`` are real, led by the control.

    A row is its features and a 1. ``members`` times a row gives its indicators of the ``segments``
    and then of the arms. Each of ``in_arm`` times a row gives that row in one real arm.
    """

    def __init__(self, coding: Coding, width: int) -> None:
        assert coding.experiment
        places = {factor.code: at for at, factor in enumerate(coding.factors)}
        place = places[coding.experiment.treatment]
        factor, of_arms = coding.factors[place], monomials.levels(coding, place)
        assert factor.levels
        self.treatment, control = factor.name, coding.references.get(factor.name, factor.levels[0])
        self.arms = sorted(factor.levels, key=lambda of: (of != control, of in (GAP, POOL)))
        self.n_arms = 1 + sum(arm not in (GAP, POOL) for arm in self.arms[1:])
        self.arm_names = [
            _shown(coding, place, arm)[len(factor.name) + 1 : -1] for arm in self.arms
        ]

        self.segments, indicators = [EVERYONE], [monomials.ONE]
        self.segment_names: list[str | None] = [None]
        self.categories: dict[str, Ints] = {}
        for at in map(places.__getitem__, coding.experiment.segments):
            if levels := coding.factors[at].levels:
                name, of_levels = coding.factors[at].name, monomials.levels(coding, at)
                self.categories[name] = len(self.segments) + np.arange(len(levels))
                self.segments += [(name, level) for level in levels]
                self.segment_names += [_shown(coding, at, level) for level in levels]
                indicators += map(of_levels.__getitem__, levels)
        indicators += map(of_arms.__getitem__, self.arms)

        features = monomials.features(coding)
        row = [*features, *[{}] * (width - len(features)), monomials.ONE]
        moved = [
            monomials.at_level(coding, feature, place, arm)
            for arm in self.arms[: self.n_arms]
            for feature in row
        ]
        solved, is_exact = monomials.solve(features, indicators + moved, width)
        # An indicator must be exactly 0 or 1, or a segment without rows would seem to have some.
        solved.data = np.where(
            np.abs(solved.data - solved.data.round()) < 1e-9, solved.data.round(), solved.data
        )
        self.is_exact = bool(is_exact.all())
        self.members: Floats = solved[: len(indicators)].toarray()
        self._in_arms: Any = sparse.csr_array(solved[len(indicators) :])
        starts = np.arange(self.n_arms + 1) * len(row)
        self.in_arm = [self._in_arms[start:end] for start, end in itertools.pairwise(starts)]

        design = {place, *map(places.__getitem__, coding.experiment.segments)}
        factors = [
            {part.factor for part in block.parts}
            for block in coding.all_blocks
            for _ in coding.features_of(block)
        ]
        self.design = np.flatnonzero([of <= design for of in factors])
        self.plain_arms = self._plain_arms(width + 1)
        self.of_treatment = np.flatnonzero([place in of for of in factors])

    def rows_in_arms(self, rows: Floats) -> Floats:
        """From rows as columns, to an array by arm, feature and row."""
        return np.asarray(self._quickest @ rows).reshape(self.n_arms, *rows.shape)

    def slopes_in_arms(self, coefficients: Floats) -> Floats:
        """For each arm, those that give a row's prediction in it from the row as it is."""
        return np.asarray(self._transposed @ coefficients).reshape(self.n_arms, -1)

    def spans_in_arms(self, spans: Floats) -> Floats:
        """The most that each feature can vary by in any arm, if a row's vary by these."""
        return np.asarray((abs(self._quickest) @ spans).reshape(self.n_arms, -1).max(axis=0))

    def _plain_arms(self, width: int) -> dict[int, int]:
        """The arms whose difference from the control is one coefficient, with its feature."""
        found = {}
        for arm in range(1, self.n_arms):
            rows, columns, values = sparse.find(self.in_arm[arm] - self.in_arm[0])
            if columns.tolist() == [width - 1] and values[0] == 1:
                found[arm] = int(rows[0])
        return found

    @functools.cached_property
    def _quickest(self) -> Any:
        return _dense_if_small(self._in_arms)

    @functools.cached_property
    def _transposed(self) -> Any:
        return _dense_if_small(sparse.vstack([of.T for of in self.in_arm], "csr"))


def _dense_if_small(matrix: Any) -> Any:
    """A sparse product has a fixed cost of about so many multiplications."""
    return matrix.toarray() if math.prod(matrix.shape) < 2**14 else matrix


def layout_of(coding: Coding) -> Layout:
    assert coding.experiment
    return _shared(coding.factors, coding.blocks, coding.experiment, len(coding.model_features))


@functools.lru_cache(maxsize=32)
def _shared(
    factors: tuple[Factor, ...], blocks: tuple[Block, ...], experiment: Experiment, width: int
) -> Layout:
    """A job opens many models of one coding, and each of them again and again."""
    return Layout(Coding((), "", factors, blocks, experiment=experiment), width)


def _shown(coding: Coding, place: int, level: str) -> str:
    levels = coding.factors[place].levels or ()
    return coding.names_of(Part(place))[levels.index(level)]
