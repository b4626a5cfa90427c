"""The rows of one key that could not be used, and the warning that they call for."""

from collections.abc import Collection

import msgspec

from odlasso._columns.feedback import tally

# Fewer can seldom move an estimate by much.
_SHARE_TO_WARN = 0.02
_MOST_NAMES = 100
OTHER_REASONS = "(other reasons)"


class Skips(msgspec.Struct, omit_defaults=True):
    """``n_rows`` has the skipped ones too. By column, ``gaps`` were missing, and ``faults`` bad."""

    n_rows: int = 0
    n_skipped: int = 0
    gaps: dict[str, int] = {}
    faults: dict[str, int] = {}

    def blame(self, name: str, count: int, *, is_gap: bool) -> None:
        counts, name = self.gaps if is_gap else self.faults, name[:200]
        name = name if name in counts or len(counts) < _MOST_NAMES else OTHER_REASONS
        if count:
            counts[name] = counts.get(name, 0) + count

    def warnings(self, required: Collection[str]) -> list[str]:
        """No indicator can stand in for the ``required`` columns."""
        if self.n_skipped <= _SHARE_TO_WARN * self.n_rows:
            return []
        causes = [f"missing values in {_by_count(self.gaps)}"] if self.gaps else []
        causes += [f"unusable values in {_by_count(self.faults)}"] if self.faults else []
        remedy = "fix those values at their source"
        if self.gaps.keys() - set(required):
            remedy = (
                "set missing to 'indicator' (--missing indicator) to keep rows with missing values"
            )
        return [
            f"skipped_rows: {self.n_skipped:,} of {self.n_rows:,} rows "
            f"({self.n_skipped / self.n_rows:.0%}) were skipped, for {' and '.join(causes)}. If "
            f"the skipped rows differ from the rest, the estimates are biased; {remedy}"
        ]


def _by_count(counts: dict[str, int]) -> str:
    """Ties go by name, since the order in which faults are found depends on the bundles."""
    return tally(dict(sorted(counts.items())))
