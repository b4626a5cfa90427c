"""The errors a user can mend, and the phrasing they share."""

import difflib
from collections.abc import Iterable, Sequence

# An event's longest level, with its category's name.
_LONGEST = 300
# difflib takes time as the square of a name's length, or worse. It passes over far longer others.
_LONGEST_MISSPELT = 2 * _LONGEST


class OdlassoError(ValueError):
    """Bad data, settings or surroundings. The message names the cause."""


class ColumnError(OdlassoError):
    """The fault of one column or field. With ``is_gap``, it is only absent or missing."""

    def __init__(self, message: str, name: str = "", is_gap: bool = False) -> None:
        super().__init__(message)
        self.name, self.is_gap = name, is_gap


def listing(names: Sequence[str], most: int = 5) -> str:
    """Quote the first few names, and count the rest.

    >>> listing(["a", "b", "c"], most=2)
    "'a', 'b' and 1 more"
    """
    shown = ", ".join(repr(name[:_LONGEST]) + "…" * (len(name) > _LONGEST) for name in names[:most])
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence to append to an error about a misspelt name; empty if nothing is close.

    >>> suggestion("windw", ["window", "level"])
    " Did you mean 'window'?"
    """
    if len(name) > _LONGEST_MISSPELT:
        return ""
    close = difflib.get_close_matches(name, list(known), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""
