"""How a column's cells become numbers or labels, decided once for the whole file."""

import re
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from odlasso._arrays import Floats
from odlasso._columns.cells import (
    BOOLEANS,
    CURRENCY,
    MISSING,
    Cell,
    Cells,
    Coded,
    Decimal,
    Missing,
    Parsed,
    label,
    number_in,
    plain_numbers,
)
from odlasso._columns.column import Column
from odlasso._columns.feedback import Note, counted, tally
from odlasso._columns.levels import level_code
from odlasso._columns.names import as_flag
from odlasso._columns.profile import Profile
from odlasso._data.answers import outcome_of
from odlasso._data.clusters import code_of, codes_of_whole
from odlasso._errors import OdlassoError

LARGEST_ID = 1e300
# They take about 30 MB.
_MOST_KNOWN_IDS = 2**18
# Up to this share of a column, words are slips among numbers; beyond it, the user must say.
_STRAY_SHARE = 0.05


@dataclass(frozen=True)
class Labels:
    missing: Missing

    def __call__(self, cells: Cells) -> NDArray[Any]:
        """Text, with "" for what is missing."""
        if isinstance(cells, Coded):
            return self(cells.levels)[cells.codes]
        listed = cells.tolist() if isinstance(cells, np.ndarray) else cells
        texts = {cell: label(cell) for cell in set(listed)}
        texts |= {cell: "" for cell, text in texts.items() if self.missing.spells(text)}
        return np.array([texts[cell] for cell in listed], dtype=object)


@dataclass(frozen=True)
class Numbers:
    missing: Missing
    decimal: Decimal = "point"
    unit: str = ""
    boolean: bool = False

    def __call__(self, cells: Cells) -> Floats:
        """Values, with NaN for what is missing or no number."""
        if plain := plain_numbers(cells, self.decimal):
            return self.missing.blanked(plain.values)
        values = {cell: self._value(cell) for cell in set(cells)}
        return self.missing.blanked(np.array([values[cell] for cell in cells], np.float64))

    def _value(self, cell: Cell) -> float:
        if not isinstance(cell, str):
            return cell
        text = label(cell)
        if self.missing.spells(text):
            return np.nan
        number = number_in(text)
        if number is None or number.unit not in ("", self.unit):
            return BOOLEANS.get(text.lower(), np.nan) if self.boolean else np.nan
        value = number.point if self.decimal == "point" else number.comma
        return np.nan if value is None else value


@dataclass(frozen=True)
class TwoLabels:
    """A response of two labels."""

    missing: Missing
    labels: tuple[str, ...]

    def __call__(self, cells: Cells) -> Floats:
        texts = Labels(self.missing)(cells).tolist()
        values = {text: outcome_of(text, self.labels) for text in set(texts)}
        return np.array([values[text] for text in texts], np.float64)


@dataclass(frozen=True)
class ClusterCodes:
    """Ids come again and again, so it keeps the codes of those that it has met."""

    ids: Labels
    code: Callable[[str], float] = code_of
    _known: dict[Cell, float] = field(default_factory=dict, compare=False)

    def __call__(self, cells: Cells) -> Floats:
        if isinstance(cells, Coded):
            return self(cells.levels)[cells.codes]
        is_whole = isinstance(cells, np.ndarray) and cells.dtype.kind == "i"
        if is_whole and not self.ids.missing.numbers:
            return codes_of_whole(np.asarray(cells))
        listed = cells.tolist() if isinstance(cells, np.ndarray) else list(cells)
        codes = np.fromiter(map(self._known.get, listed, repeat(-1.0)), np.float64, len(listed))
        is_new = codes < 0
        new = [listed[at] for at in np.flatnonzero(is_new).tolist()]
        codes[is_new] = [*map(self.code, self.ids(new).tolist())]
        if len(self._known) < _MOST_KNOWN_IDS:
            self._known.update(zip(new, codes[is_new].tolist(), strict=True))
        return codes


@dataclass(frozen=True)
class Unread:
    """For a column in which a model has had only gaps."""

    def __call__(self, cells: Cells) -> Floats:
        return np.full(len(cells), np.nan)


def id_numbers(cells: Cells) -> Floats:
    if isinstance(cells, np.ndarray):
        return cells.astype(np.float64)
    if isinstance(cells, Parsed) and cells.plain:
        return cells.plain.values
    return np.fromiter(map(id_number, cells), np.float64, len(cells))


def id_number(cell: object) -> float:
    """Equal ids get equal numbers, and a gap NaN. Two ids may rarely share one."""
    if isinstance(cell, str):
        if not (cell.isdecimal() and len(cell) < 20):
            return np.nan if cell in MISSING else float(zlib.crc32(cell.encode(errors="replace")))
        return float(cell)
    return float(cell) if isinstance(cell, int | float) and abs(cell) < LARGEST_ID else np.nan


Reading = Labels | Numbers | TwoLabels | ClusterCodes | Unread


def reading_of(column: Column, missing: Missing) -> Reading:
    if column.labels:
        return TwoLabels(missing, column.labels)
    if column.holds_labels or column.kind == "id":
        labels = Labels(missing.in_text() if column.text else missing)
        return ClusterCodes(labels, level_code) if column.kind == "id" else labels
    return Numbers(missing, column.decimal or "point", column.unit, column.kind == "boolean")


def settle_typed_text(profiles: Iterable[Profile]) -> None:
    """For a format with a null of its own, in which a column of words is known to be text."""
    for profile in profiles:
        if profile.words:
            settle_text(profile)


def settle_text(profile: Profile) -> None:
    """Among numbers, NA is missing whatever the column is called."""
    if not is_numeric(profile):
        profile.take_as_text()


def labels_for(profile: Profile, missing: Missing, note: Note) -> Labels:
    note_text(profile, note)
    return Labels(missing.in_text() if profile.is_text else missing)


def note_text(profile: Profile, note: Note) -> None:
    if profile.is_text and profile.like_missing:
        note(
            f"Kept {tally(profile.like_missing)} in {profile.name!r} as text. If that means "
            f"missing, give {as_flag('--na-values', list(profile.like_missing))}"
        )


def unit_of(profile: Profile) -> str:
    """The unit that the column's numbers share. Codes such as 1Fam and 2Story have none."""
    units = [unit for unit, _ in profile.units.most_common() if unit]
    if not units:
        return ""
    unit, count = units[0], profile.units[units[0]]
    if re.search(CURRENCY, unit):
        return unit
    others, distinct = profile.present - count - profile.units[""], len(profile.distinct)
    like_codes = unit[0].isalpha() and others > (1 if distinct > 3 else 0) and distinct <= 20
    return unit if count > profile.present / 2 and not like_codes else ""


def readable_numbers(profile: Profile) -> int:
    booleans = profile.booleans if is_boolean(profile) else 0
    return booleans + sum(profile.units[unit] for unit in {"", unit_of(profile)})


def merged_by_reading(profile: Profile) -> list[str]:
    """Two spellings that would be read as one number, such as 3.1 and 3.10, but not 3 and 3.0."""
    first: dict[float | None, str] = {}
    decimal = own_mark(profile)
    for text in sorted(profile.spellings or ()):
        if (number := number_in(text)) and not number.unit:
            value = number.comma if decimal == "comma" else number.point
            digits = re.sub(r",0+$" if decimal == "comma" else r"\.0+$", "", text)
            if value and np.isfinite(value) and first.setdefault(value, digits) != digits:
                return [first[value], digits]
    return []


def is_boolean(profile: Profile) -> bool:
    return profile.booleans > profile.present / 2


def is_numeric(profile: Profile) -> bool:
    """Whether numbers prevail, or are too varied to be codes among a few words."""
    numbers = readable_numbers(profile)
    if numbers and 2 * numbers >= profile.present:
        return True
    distinct = sum(
        bool((number := number_in(text)) and not number.unit) for text in profile.distinct
    )
    return distinct > 20 and len(profile.distinct) - distinct <= 3


@dataclass(frozen=True)
class Conventions:
    """What the user, the other columns and the format say about the decimal mark."""

    given: Decimal | None
    proven: Decimal | None
    usual: Decimal | None

    @classmethod
    def of(
        cls, profiles: Iterable[Profile], given: Decimal | None, usual: Decimal | None
    ) -> "Conventions":
        marks = {own_mark(profile) for profile in profiles if is_numeric(profile)} - {None}
        return cls(given, marks.pop() if len(marks) == 1 else None, usual)

    def decimal(self, profile: Profile, note: Note) -> Decimal:
        if self.given or not profile.unsettled:
            return self.given or own_mark(profile) or "point"
        example = next(iter(profile.unsettled.values()))
        decimal = own_mark(profile) or self.proven
        if decimal is None:
            if self.usual != "point" or "," in profile.unsettled:
                raise OdlassoError(
                    f"in {profile.name!r}, {example} could hold a decimal mark or a thousands "
                    "separator. Give --decimal point or --decimal comma."
                )
            note(
                f"Read {profile.name!r} with a decimal point, as in {example}. If the point "
                "separates thousands, give --decimal comma."
            )
            return "point"
        if grouped := profile.unsettled.get("," if decimal == "point" else "."):
            note(
                f"Read {profile.name!r} with thousands separators, as in {grouped}, because other "
                f"cells have a decimal {decimal}. If that is wrong, give --decimal."
            )
        return decimal


def own_mark(profile: Profile) -> Decimal | None:
    if not profile.marks.total():
        return None
    return "comma" if profile.marks["comma"] > profile.marks["point"] else "point"


def as_numbers(
    profile: Profile, missing: Missing, conventions: Conventions, note: Note, *, is_target: bool
) -> Numbers:
    """Settle a numeric column's spelling, and tell what in it cannot be read."""
    name, unit = profile.name, unit_of(profile)
    decimal = conventions.decimal(profile, note)
    other = "comma" if decimal == "point" else "point"
    limit = max(1, _STRAY_SHARE * profile.present)
    if misfits := profile.marks[other]:
        example = profile.odd_cells.get(other)
        fault = f"{counted(misfits, 'number')} with a decimal {other}"
        fault += f", such as {example}," if example else ""
        if misfits > limit:
            remedy = "Check --decimal" if conventions.given else "Use one mark throughout"
            raise OdlassoError(
                f"{name!r} has {fault} where a decimal {decimal} is expected. {remedy}, "
                "or leave the column out with --drop."
            )
        note(f"{name!r} has {fault} where a decimal {decimal} is expected; taken as missing.")
    if strays := profile.present - readable_numbers(profile):
        expected = {"point", "comma", "unit ", f"unit {unit}"}
        expected |= {"boolean"} if is_boolean(profile) else set()
        example = next(cell for kind, cell in profile.odd_cells.items() if kind not in expected)
        fault = (
            f"{name!r} holds numbers but also {counted(strays, 'other value')}, such as {example}"
        )
        if strays > limit:
            otherwise = "" if is_target else f", {as_flag('--categorical', [name])}, or --drop"
            raise OdlassoError(f"{fault}. Give --na-values if they mean missing{otherwise}.")
        note(f"{fault}; taken as missing.")
    if unit:
        note(f"Read {name!r} as numbers, without the unit {unit!r}.")
    if is_boolean(profile):
        note(f"Read {name!r} as 1 for true and 0 for false.")
    return Numbers(missing, decimal, unit, is_boolean(profile))
