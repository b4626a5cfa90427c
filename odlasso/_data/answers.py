"""The words for no and yes, and which of two labels is the event."""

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
