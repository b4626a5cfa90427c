"""Telling whoever runs the job when dead letters begin, and why."""

import re
from collections import Counter

from odlasso._runtime import DeadLetter, printable

# Past this many kinds of reason, all others count as one.
_MOST_KINDS = 20
# A kind is told at its first letter, and again each time that it has grown by this factor.
_FACTOR = 100
_LONGEST_REASON, _LONGEST_LABEL = 500, 90
_QUOTED_OR_NUMBER = re.compile(r"""'[^']*'|"[^"]*"|\d[\d,.e+-]*""")
_FIELD = re.compile(r"field '[^']*'")
_FIELD_OR_VALUE = re.compile(
    rf"""(?P<field>{_FIELD.pattern})|\B'[^']*'|"[^"]*"|\b\d(?:[\d,.e+-]*\d)?"""
)


class DeadLetterNotices:
    """It counts from the subtask's start, and is no part of the saved state."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._next: dict[str, int] = {}
        self._labels: dict[str, str] = {"": "other reasons"}

    def counts(self) -> Counter[str]:
        """The letters so far, by their reason."""
        by_label = Counter[str]()
        for kind, count in self._counts.items():
            by_label[self._labels[kind]] += count
        return by_label

    def of(self, letter: DeadLetter) -> str | None:
        reason = letter.reason[:_LONGEST_REASON]
        kind = "".join(_FIELD.findall(reason)[:1]) + _QUOTED_OR_NUMBER.sub("", reason)[:60]
        kind = kind if kind in self._counts or len(self._counts) < _MOST_KINDS else ""
        if kind not in self._labels:
            self._labels[kind] = _label(reason)
        self._counts[kind] += 1
        if (count := self._counts[kind]) < self._next.get(kind, 1):
            return None
        self._next[kind] = _FACTOR * count
        whose = "" if letter.key is None else f", key {letter.key[:80]!r}"
        where = f"{letter.topic}, partition {letter.partition}, offset {letter.offset}{whose}"
        start = "dead letters begin at" if count == 1 else f"{count:,} similar dead letters, up to"
        return printable(f"{start} {where}: {reason}")


def _label(reason: str) -> str:
    """What like reasons share.

    >>> _label("the field 'x2' is 'abc' at byte 17, which is no number")
    "the field 'x2' is … at byte …, which is no number"
    """
    label = _FIELD_OR_VALUE.sub(lambda found: found["field"] or "…", reason)
    return label if len(label) <= _LONGEST_LABEL else label[:_LONGEST_LABEL] + "…"
