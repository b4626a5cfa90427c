"""Holding a job's messages against those that were expected."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

from scripts.soaking.workload import Expected, Message


def verdict(
    results: Sequence[Message], dead_letters: Sequence[Message], expected: Expected
) -> dict[str, Counter[str]]:
    """How many were lost, doubled and wrong, under a heading for each topic."""
    return {
        f"{len(expected.results):,} results": _faults_in(
            results, expected.results, ("key", "window")
        ),
        f"{len(expected.dead_letters):,} dead letters": _faults_in(
            dead_letters, expected.dead_letters, ("partition", "offset")
        ),
    }


def _faults_in(
    found: Sequence[Message], expected: Sequence[Message], identity: Sequence[str]
) -> Counter[str]:
    """Messages are matched by the fields in ``identity``, and must agree in the others."""

    def name(message: Message) -> tuple[Any, ...]:
        return tuple(message[field] for field in identity)

    wanted, seen = {name(message): message for message in expected}, Counter(map(name, found))
    return Counter(
        lost=len(wanted.keys() - seen.keys()),
        doubled=seen.total() - len(seen),
        wrong=sum(not _agrees(message, wanted.get(name(message))) for message in found),
    )


def _agrees(found: Message, wanted: Message | None) -> bool:
    return wanted is not None and all(
        field in found and _same(found[field], value) for field, value in wanted.items()
    )


def _same(found: Any, wanted: Any) -> bool:
    """Up to rounding, at any depth."""
    if isinstance(found, dict) and isinstance(wanted, dict):
        return found.keys() == wanted.keys() and _agrees(found, wanted)
    if isinstance(found, list) and isinstance(wanted, list):
        return len(found) == len(wanted) and all(map(_same, found, wanted))
    if isinstance(found, float) and isinstance(wanted, float):
        return math.isclose(found, wanted, rel_tol=1e-8, abs_tol=1e-10)
    return bool(found == wanted)
