"""A running job's own metrics, as a few lines for whoever watches it."""

import json
from collections import Counter
from dataclasses import dataclass, field

from job._flink.rest import Rest
from odlasso._runtime import counted

_OURS = ("rows", "windows", "deadLetters", "waitingKeys", "waitingRows", "deadLetterReasons")
_LAG = "pendingRecords"
_REASONS_SHOWN = 3


@dataclass(frozen=True)
class Status:
    """``counts`` is by the metric's name, over all subtasks."""

    counts: Counter[str] = field(default_factory=Counter)
    reasons: Counter[str] = field(default_factory=Counter)

    @classmethod
    def of(cls, rest: Rest, job_id: str) -> "Status":
        status = cls()
        for name, value in rest.metrics(job_id, (_LAG, *(f"odlasso.{own}" for own in _OURS))):
            if name.endswith("Reasons"):
                status.reasons.update(json.loads(value))
            else:
                status.counts[name.removeprefix("odlasso.")] += int(value)
        return status

    def __str__(self) -> str:
        """
        >>> counts = Counter(rows=1200, windows=12, deadLetters=1, waitingKeys=3, waitingRows=40)
        >>> print(Status(counts, Counter({"the field 'y' is missing": 1})))
        Status: 1,200 rows, 12 results, lag 0, 1 dead letter
          waiting for a first window: 3 keys, with 40 rows
          1 dead letter: the field 'y' is missing
        """
        counts = self.counts
        lines = [
            f"Status: {counted(counts['rows'], 'row')}, {counted(counts['windows'], 'result')}, "
            f"lag {counts[_LAG]:,}, {counted(counts['deadLetters'], 'dead letter')}"
        ]
        if counts["waitingKeys"]:
            keys, rows = (
                counted(counts["waitingKeys"], "key"),
                counted(counts["waitingRows"], "row"),
            )
            lines.append(f"waiting for a first window: {keys}, with {rows}")
        shown = dict(self.reasons.most_common(_REASONS_SHOWN))
        lines += [f"{counted(count, 'dead letter')}: {reason}" for reason, count in shown.items()]
        if others := self.reasons.total() - sum(shown.values()):
            lines.append(f"{counted(others, 'dead letter')} for other reasons")
        return "\n  ".join(lines)
