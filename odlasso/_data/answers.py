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


def outcome_labels(seen: Collection[str], *, strays: bool = False) -> tuple[str, ...] | None:
    """The labels for 0 and 1, if these tell them. ``strays`` may stand beside a yes and a no.

    >>> outcome_labels({"No", "NO"}), outcome_labels({"spam", "ham"}), outcome_labels({"F", "N"})
    (('no', 'yes'), ('ham', 'spam'), ('F', 'N'))
    """
    words = {label.casefold() for label in seen}
    known = words & ANSWERS.keys()
    both = len({ANSWERS[word] for word in known}) == 2
    # Words with one meaning and different initials are likelier to be other things' names.
    if (both and (strays or known == words)) or (
        known == words and len({word[0] for word in words}) == 1
    ):
        return next(pair for pair in _PAIRS if known.intersection(pair))
    if len(seen) != 2:
        return None
    ranks = ANSWERS | {"+": 1.0}
    return tuple(sorted(seen, key=lambda label: (ranks.get(label.casefold(), 0.5), label)))


def is_yes_and_no(labels: tuple[str, ...]) -> bool:
    return labels in _PAIRS


def outcome_of(label: str, labels: tuple[str, ...]) -> float | None:
    """Words for yes and no stand for each other, in any letter case."""
    if label in labels:
        return float(labels.index(label))
    return ANSWERS.get(label.casefold()) if is_yes_and_no(labels) else None


def which_is_which(name: str, labels: tuple[str, ...]) -> str:
    return f"Read {name!r} as 1 for {labels[1]!r} and 0 for {labels[0]!r}."
