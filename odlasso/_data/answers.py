"""A response of two labels: which is the event, and how a label is read."""

import re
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
_NOT = frozenset(
    {"no", "not", "non", "none", "never", "without", "nothing", "didnt", "doesnt", "hasnt", "isnt"}
    | {"wasnt", "wont", "cannot", "nicht", "kein", "keine", "ohne", "pas", "sans"}
)
_PREFIXES = ("no", "not", "non", "un", "in", "im", "il", "ir", "dis", "ab")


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
    if (negation := _negation(*seen)) is not None:
        return tuple(sorted(seen, key=negation.__ne__))
    ranks = ANSWERS | {"+": 1.0}
    return tuple(sorted(seen, key=lambda label: (ranks.get(label.casefold(), 0.5), label)))


def _negation(one: str, other: str) -> str | None:
    """The label that says that the other's event did not happen, if one does.

    >>> _negation("click", "no click"), _negation("unpaid", "paid"), _negation("north", "south")
    ('no click', 'unpaid', None)
    """
    words = {}
    for label in (one, other):
        parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub("['’]", "", label))
        words[label] = re.findall(r"[^\W_]+", parted.casefold())
    found = [
        label
        for label, rest in ((one, other), (other, one))
        # "No 1" is a name.
        if (_NOT.intersection(words[label]) and not "".join(words[label][1:]).isdecimal())
        or "".join(words[label]) in [prefix + "".join(words[rest]) for prefix in _PREFIXES]
    ]
    return found[0] if len(found) == 1 else None


def is_self_evident(labels: tuple[str, ...]) -> bool:
    """Whether the labels themselves say which is the event."""
    return is_yes_and_no(labels) or _negation(*labels) is not None


def is_reversed(labels: tuple[str, ...]) -> bool:
    """Whether a model that was saved with these has the negation as its event."""
    return _negation(*labels) == labels[1]


def is_yes_and_no(labels: tuple[str, ...]) -> bool:
    return labels in _PAIRS


def outcome_of(label: str, labels: tuple[str, ...]) -> float | None:
    """Words for yes and no stand for each other, in any letter case."""
    if label in labels:
        return float(labels.index(label))
    return ANSWERS.get(label.casefold()) if is_yes_and_no(labels) else None


def which_is_which(name: str, labels: tuple[str, ...]) -> str:
    return f"Read {name!r} as 1 for {labels[1]!r} and 0 for {labels[0]!r}."
