"""How the reader talks to its caller."""

from collections.abc import Callable

Note = Callable[[str], None]
Progress = Callable[[str, float], None]


def counted(number: int, noun: str) -> str:
    """
    >>> counted(2067, "row"), counted(1, "row")
    ('2,067 rows', '1 row')
    """
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def tally(counts: dict[str, int], most: int = 10) -> str:
    """
    >>> tally({"a": 1, "b": 2000, "c": 0})
    "'b' (2,000), 'a' (1)"
    """
    ranked = sorted((name for name in counts if counts[name]), key=lambda name: -counts[name])
    shown = ", ".join(f"{name!r} ({counts[name]:,})" for name in ranked[:most])
    return f"{shown} and {len(ranked) - most} more" if len(ranked) > most else shown
