"""A response of two labels: which is the event, and how a label is read."""

from collections.abc import Collection

_PAIRS = (
    ("no", "yes"),
    ("n", "y"),
    ("false", "true"),
    ("f", "t"),
    ("off", "on"),
    ("failure", "success"),
    ("negative", "positive"),
    ("absent", "present"),
    ("nein", "ja"),
    ("non", "oui"),
)
ANSWERS = {word: float(value) for pair in _PAIRS for value, word in enumerate(pair)}


def outcome_labels(seen: Collection[str]) -> tuple[str, ...] | None:
    """The label for 0, and that for 1 if it is known. None if there are too many.

    >>> outcome_labels({"No", "NO"}), outcome_labels({"spam", "ham"}), outcome_labels({"ham"})
    (('no', 'yes'), ('ham', 'spam'), ('ham',))
    """
    words = {label.casefold() for label in seen}
    if words <= ANSWERS.keys():
        return next(pair for pair in _PAIRS if words.intersection(pair))
    if len(seen) > 2:
        return None
    ranks = ANSWERS | {"+": 1.0}
    return tuple(sorted(seen, key=lambda label: (ranks.get(label.casefold(), 0.5), label)))


def outcome_of(label: str, labels: tuple[str, ...]) -> float | None:
    """Words for yes and no stand for each other, in any letter case."""
    if label in labels:
        return float(labels.index(label))
    return ANSWERS.get(label.casefold()) if labels in _PAIRS else None


def which_is_which(name: str, labels: tuple[str, ...]) -> str:
    event = repr(labels[1]) if labels[1:] else "the next label that appears"
    return f"Read {name!r} as 1 for {event} and 0 for {labels[0]!r}."
