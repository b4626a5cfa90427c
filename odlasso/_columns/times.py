"""Times, as milliseconds since 1970. Only spellings that can mean one thing are read."""

import contextlib
import re
from collections.abc import Sequence
from datetime import datetime, timedelta, timezone
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from odlasso._arrays import Floats
from odlasso._errors import OdlassoError

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_ISO = re.compile(
    r"(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d(?:[.,]\d+)?)?)? ?(Z|UTC|[-+]\d\d(?::?\d\d)?)?",
    re.IGNORECASE | re.ASCII,
)
_USUAL = r"[12]\d{3}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,6})?"
# From 1990 to 2100, the size of a count tells its unit, and 20260131 is in no unit's range.
_FIRST_SECOND, _LAST_SECOND = 631_152_000, 4_102_444_800
_PER_SECOND = (1, 10**3, 10**6, 10**9)
_LIMITS = -62_135_596_800_000, 253_402_300_799_999


def millis_in(cell: object) -> int | None:
    """ISO 8601, in UTC unless it says otherwise, or a count of s, ms, µs or ns.

    >>> {millis_in(t) for t in ("2026-01-01T01:00+01", "2026-01-01", 1767225600, "1767225600000")}
    {1767225600000}
    >>> millis_in("01/02/2026"), millis_in(20260102), millis_in(True)
    (None, None, None)
    """
    if isinstance(cell, str):
        if (moment := moment_in(cell.strip())) is not None:
            moment = moment if moment.tzinfo else moment.replace(tzinfo=timezone.utc)
            millis = (moment - _EPOCH) // timedelta(milliseconds=1)
            return millis if is_in_range(millis) else None
        cell = float(cell) if re.fullmatch(r"\s*\d+(\.\d+)?([eE]\+?\d+)?\s*", cell) else None
    if isinstance(cell, int | float):
        for unit in _PER_SECOND:
            if _FIRST_SECOND * unit <= cell < _LAST_SECOND * unit:
                return round(float(_in_millis(cell, unit)))
    return None


def millis_of_counts(counts: Floats) -> Floats:
    """``millis_in`` of each, with NaN for no time."""
    millis = np.full(len(counts), np.nan)
    for unit in _PER_SECOND:
        own = (float(_FIRST_SECOND * unit) <= counts) & (counts < float(_LAST_SECOND * unit))
        millis[own] = np.rint(_in_millis(counts[own], unit))
    return millis


def _in_millis(count: Any, unit: int) -> Any:
    """With one rounding, so that a whole number and its double give the same."""
    return count * 1000 if unit == 1 else count / (unit // 1000)


def millis_of_iso(cells: list[Any]) -> Floats:
    """``millis_in`` of those in the usual spellings, and NaN for the others."""
    import pyarrow as pa
    import pyarrow.compute as pc

    try:
        array = pa.array(cells, pa.large_string())
    except pa.ArrowTypeError:
        array = pa.array([of if type(of) is str else None for of in cells], pa.large_string())
    millis = np.full(len(cells), np.nan)
    for zone, kind in ((r"(Z|[-+]\d\d:\d\d)", pa.timestamp("us", "UTC")), ("", pa.timestamp("us"))):
        fits = pc.match_substring_regex(array, f"^{_USUAL}{zone}$").fill_null(False)
        # It takes all or none, and February 30 is none.
        with contextlib.suppress(pa.ArrowInvalid):
            micros = array.filter(fits).cast(kind).cast(pa.int64()).to_numpy()
            millis[fits.to_numpy(zero_copy_only=False)] = micros // 1000
        if not np.isnan(millis).any():
            break
    return millis


def is_in_range(millis: int) -> bool:
    """From the year 1 to the year 9999."""
    return _LIMITS[0] <= millis <= _LIMITS[1]


def moment_in(text: str) -> datetime | None:
    with contextlib.suppress(msgspec.ValidationError, UnicodeEncodeError):
        return msgspec.convert(text, datetime)
    if parts := _ISO.fullmatch(text):
        day, clock, seconds, zone = parts.groups()
        zone = zone.ljust(5, "0") if zone and zone[0] in "+-" else "Z"
        whole = f"{day}T{clock or '00:00'}{(seconds or ':00').replace(',', '.')}{zone}"
        with contextlib.suppress(msgspec.ValidationError):
            return msgspec.convert(whole, datetime)
    return None


def no_time(name: str, cell: object) -> str:
    return (
        f"{name!r} is {str(cell)[:40]!r}, which is not a time; write it like 2026-01-31T10:00:00Z, "
        "or as seconds or milliseconds since 1970"
    )


def times_in(labels: NDArray[Any], name: str, lines: Sequence[int]) -> Floats:
    """A file's column, with NaN for what is missing."""
    times = np.full(len(labels), np.nan)
    for index, text in enumerate(labels):
        if text:
            if (millis := millis_in(text)) is None:
                raise OdlassoError(f"on line {lines[index]:,}, {no_time(name, text)}")
            times[index] = millis
    return times


def as_text(millis: int) -> str:
    """
    >>> as_text(1767225600000)
    '2026-01-01T00:00:00.000Z'
    """
    moment = _EPOCH + timedelta(milliseconds=min(max(millis, _LIMITS[0]), _LIMITS[1]))
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
