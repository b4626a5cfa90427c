"""The level that a cell of an absorbed id names. Saved models depend on its code."""

import re
from datetime import timezone

from odlasso._columns.times import moment_in
from odlasso._data.clusters import code_of

_PADDED = re.compile(r"-?0[0-9]")
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[ T][0-9:]+(?:\.([0-9]+))?[^a-y]*)?")


def level_code(text: str) -> float:
    """As a cluster's, but leading zeros count, and a time's spelling does not.

    >>> level_code("0100") == level_code("100"), level_code("100") == level_code("100.0")
    (False, True)
    """
    if not text[:1].isdigit() and not text.startswith("-"):
        return code_of(text)
    return code_of(f"'{text}" if _PADDED.match(text) else as_instant(text) or text)


def as_instant(text: str) -> str | None:
    """A date or a time in ISO 8601, in one spelling.

    >>> {as_instant(of) for of in ("2020-01-05", "2020-01-05 09:00:00.000+09:00")}
    {'2020-01-05T00:00:00'}
    """
    if not (match := _DATE.fullmatch(text)) or not (moment := moment_in(text)):
        return None
    if moment.tzinfo and 1 < moment.year < 9999:
        moment = moment.astimezone(timezone.utc)
    fraction = f".{match[1] or ''}".rstrip("0").rstrip(".")
    return moment.replace(tzinfo=None).isoformat(timespec="seconds") + fraction
