"""The running means of many groups of rows, from which each new row's deviation is taken."""

from typing import NamedTuple

import numpy as np

from odlasso._arrays import Floats, Ints, ShortInts
from odlasso._core.controls.table import KeyedTable, Lists, Table, column
from odlasso._core.controls.wide_rows import WideRows
from odlasso._core.jit import inner_kernel
from odlasso._core.state.axes import COLUMNS
from odlasso._core.state.rules import Holds

# Shares of a group that differ by less are equal but for rounding.
_ROUNDING = 1e-13


class Deviations(NamedTuple):
    """Some ``rows`` less the means of their ``groups``, whose weights were ``earlier``.

    Each has an entry for every one of its group's ``pairs``. ``sources`` are the new rows' own
    entries there, or -1.
    """

    rows: WideRows
    groups: Ints
    earlier: Floats
    added: Floats
    pairs: Ints
    sources: Ints

    @property
    def weights(self) -> Floats:
        """With these, their squares add up to those within the groups (Welford, 1962)."""
        return np.asarray(self.added * (self.earlier / (self.earlier + self.added)))


class Pairs(Table):
    """The weight of a group's rows at one level of a further id, which is a control."""

    groups: ShortInts = column("groups", start=np.int32(0))
    controls: ShortInts = column("controls", start=np.int32(0))
    weights: Floats = column("weights")


class _Arrays(NamedTuple):
    weights: Floats
    means: Floats
    first: ShortInts
    following: ShortInts
    pair_groups: ShortInts
    pair_controls: ShortInts
    pair_weights: Floats


@inner_kernel
def _deviate(kept: _Arrays, n_pairs: int, new: WideRows, out: Deviations, at: Ints) -> Ints:
    """``at`` is scratch with a place for each control, and ends with two results."""
    rows, end, i, n_controls = out.rows, 0, 0, len(at) - 2
    while i < len(out.groups) and end + n_controls <= len(rows.values):
        group, weight, start = out.groups[i], out.added[i], end
        earlier = out.earlier[i] = kept.weights[group]
        kept.weights[group] += weight
        for j in range(new.dense.shape[1]):
            deviation = new.dense[i, j] - kept.means[group, j]
            kept.means[group, j] += deviation * (weight / kept.weights[group])
            rows.dense[i, j] = deviation if earlier else 0.0
        pair = kept.first[group]
        while pair >= 0:
            rows.controls[end], out.pairs[end], out.sources[end] = (
                kept.pair_controls[pair],
                pair,
                -1,
            )
            rows.values[end], at[rows.controls[end]] = -kept.pair_weights[pair] / earlier, end
            pair, end = kept.following[pair], end + 1
        for source in range(new.starts[i], new.starts[i + 1]):
            control = new.controls[source]
            if not start <= at[control] < end:
                kept.pair_groups[n_pairs], kept.pair_controls[n_pairs] = group, control
                kept.following[n_pairs], kept.first[group] = kept.first[group], n_pairs
                rows.controls[end], rows.values[end], out.pairs[end] = control, 0.0, n_pairs
                at[control], end, n_pairs = end, end + 1, n_pairs + 1
            entry = at[control]
            value, out.sources[entry] = rows.values[entry] + new.values[source], source
            rows.values[entry] = value if earlier and abs(value) > _ROUNDING else 0.0
            kept.pair_weights[out.pairs[entry]] += weight * new.values[source]
        i += 1
        rows.starts[i] = end
    at[-2], at[-1] = i, n_pairs
    return at


@inner_kernel
def _count_pairs(first: ShortInts, following: ShortInts, groups: Ints, starts: Ints) -> None:
    for i, group in enumerate(groups):
        pair, starts[i + 1] = first[group], starts[i]
        while pair >= 0:
            pair, starts[i + 1] = following[pair], starts[i + 1] + 1


@inner_kernel
def _list_pairs(first: ShortInts, following: ShortInts, groups: Ints, pairs: Ints) -> None:
    end = 0
    for group in groups:
        pair = first[group]
        while pair >= 0:
            pairs[end], pair, end = pair, following[pair], end + 1


def members(lists: Lists, owners: Ints) -> tuple[Ints, Ints]:
    """Where each owner's rows start, and all those rows."""
    starts = np.zeros(len(owners) + 1, np.int64)
    _count_pairs(lists.first, lists.following, owners, starts)
    _list_pairs(lists.first, lists.following, owners, rows := np.empty(starts[-1], np.int64))
    return starts, rows


class Groups(KeyedTable):
    """Each has the ``weights`` and the ``means`` of its rows. Those of the controls are sparse."""

    weights: Floats = column("weights")
    means: Floats = column("means", COLUMNS, holds=Holds.POSITIONS)

    def __init__(self, name: str, n_features: int) -> None:
        super().__init__(name, n_features)
        self.pairs = Pairs(f"{name}.pairs")
        self._lists = Lists()

    def add(
        self, groups: Ints, rows: WideRows, weights: Floats, n_controls: int, most_entries: int
    ) -> Deviations:
        """As many of the first rows as have about so many entries. ``groups`` are from ``admit``.

        A row may stand for many, by their means.
        """
        pairs, lists, n_pairs = self.pairs, self._linked(), self.pairs.n_rows
        pairs.resize(n_pairs + len(rows.controls))
        lists.reserve(self.n_rows, pairs.n_rows)
        size = min(len(groups) * n_controls, most_entries)
        entries = np.empty((3, size), np.int64)
        starts, dense = np.zeros(len(groups) + 1, np.int64), np.empty_like(rows.dense)
        out = WideRows(dense, starts, entries[0], np.empty(size))
        earlier = np.empty(len(groups))
        of_pairs = pairs.groups, pairs.controls, pairs.weights
        kept = _Arrays(self.weights, self.means, lists.first, lists.following, *of_pairs)
        deviations = Deviations(out, groups, earlier, weights, entries[1], entries[2])
        done, lists.n_linked = _deviate(
            kept, n_pairs, rows, deviations, np.full(n_controls + 2, -1)
        )[-2:].tolist()
        pairs.resize(lists.n_linked)
        controls, own_pairs, sources = entries[:, : (end := starts[done])]
        pairs.mark(own_pairs[sources >= 0])
        out = WideRows(dense[:done], starts[: done + 1], controls, out.values[:end])
        return Deviations(out, groups[:done], earlier[:done], weights[:done], own_pairs, sources)

    def as_rows(self, groups: Ints) -> tuple[WideRows, Ints]:
        """Their means, and the pair of each entry."""
        starts, pairs = members(self._linked(), groups)
        shares = self.pairs.weights[pairs] / self.weights[groups].repeat(np.diff(starts))
        controls = self.pairs.controls[pairs].astype(np.int64)
        return WideRows(self.means[groups], starts, controls, shares), pairs

    def is_sound(self, n_controls: int) -> bool:
        groups, controls = self.pairs.groups, self.pairs.controls
        return bool(
            (
                (groups >= 0) & (groups < self.n_rows) & (controls >= 0) & (controls < n_controls)
            ).all()
            and np.bincount(groups).max(initial=0) <= n_controls
        )

    def _linked(self) -> Lists:
        self._lists.link(self.pairs.groups[self._lists.n_linked :].astype(np.int64), self.n_rows)
        return self._lists
