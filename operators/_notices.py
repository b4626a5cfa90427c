"""Telling whoever runs the job when dead letters begin, and why."""

import re
from collections import Counter

from odlasso._runtime import DeadLetter, printable

# Past this many kinds of reason, all others count as one.
_MOST_KINDS = 20
# A kind is told at its first letter, and again each time that it has grown by this factor.
_FACTOR = 100
_LONGEST_REASON = 500
_QUOTED_OR_NUMBER = re.compile(r"""'[^']*'|"[^"]*"|\d[\d,.e+-]*""")
_FIELD = re.compile(r"field '[^']*'")


class DeadLetterNotices:
    """It counts from the subtask's start, and is no part of the saved state."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._next: dict[str, int] = {}

    def of(self, letter: DeadLetter) -> str | None:
        reason = letter.reason[:_LONGEST_REASON]
        kind = "".join(_FIELD.findall(reason)[:1]) + _QUOTED_OR_NUMBER.sub("", reason)[:60]
        kind = kind if kind in self._counts or len(self._counts) < _MOST_KINDS else ""
        self._counts[kind] += 1
        if (count := self._counts[kind]) < self._next.get(kind, 1):
            return None
        self._next[kind] = _FACTOR * count
        whose = "" if letter.key is None else f", key {letter.key[:80]!r}"
        where = f"{letter.topic}, partition {letter.partition}, offset {letter.offset}{whose}"
        start = "dead letters begin at" if count == 1 else f"{count:,} like dead letters, up to"
        return printable(f"{start} {where}: {reason}")
