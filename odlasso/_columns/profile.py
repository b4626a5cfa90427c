"""What a column holds, counted in memory that does not grow with its rows."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from odlasso._arrays import Floats
from odlasso._columns.cells import (
    BOOLEANS,
    MISSING,
    PLACEHOLDERS,
    Cell,
    Cells,
    Decimal,
    Missing,
    Number,
    is_date,
    label,
    number_in,
    plain_numbers,
    tallied,
)

MOST_CATEGORIES = 500
_MOST_UNITS = 50
# More than a category may have levels.
_MOST_SPELLINGS = 10_000
_COULD_BE_THOUSANDS = re.compile(r"\s*[-+]?[1-9]\d{0,2}[.,]\d{3}\s*")

# What a source's own types say of a column. "codes" are a category of numbers, "numerals" are
# numbers that were written as text, and "connector" marks the fields of a change stream's envelope.
Declared = Literal["category", "codes", "text", "numerals", "time", "connector"]


@dataclass
class Profile:
    """Counts of the cells of one column that are not missing.

    ``levels`` are those of a category in its declared order. ``spellings`` is kept only if it
    starts as a set, for a column whose numbers may be a category's levels.
    """

    name: str
    declared: Declared | None = None
    levels: tuple[str, ...] = ()
    spellings: set[str] | None = None
    most_distinct: float = MOST_CATEGORIES
    units: Counter[str] = field(default_factory=Counter)  # numbers, by unit; "" for none
    marks: Counter[str] = field(default_factory=Counter)  # numbers, by the decimal mark they prove
    dates: int = 0
    booleans: int = 0
    words: int = 0
    placeholders: int = 0
    distinct: Counter[str] = field(default_factory=Counter)  # in chunks of more than numbers
    odd_cells: dict[str, str] = field(default_factory=dict)  # the first of each kind, and its line
    unsettled: dict[str, str] = field(default_factory=dict)  # such as 1,234, by their separator
    like_missing: Counter[str] = field(default_factory=Counter)  # such as NA, unless it is text
    is_text: bool = False
    whole: bool = True
    smallest: float = np.inf
    latest: float = np.nan  # followed only while the values rise
    rises: bool = True
    counts_up: bool = True

    @property
    def numbers(self) -> int:
        return self.units.total()

    @property
    def present(self) -> int:
        return self.numbers + self.dates + self.booleans + self.words

    def add(self, cells: Cells, lines: Any, missing: Missing) -> None:
        if self.spellings is not None and len(self.spellings) < _MOST_SPELLINGS:
            listed = np.unique(cells).tolist() if isinstance(cells, np.ndarray) else set(cells)
            self.spellings.update(map(label, listed))
        decimal: Decimal = "comma" if self.marks["comma"] > self.marks["point"] else "point"
        plain = plain_numbers(cells, decimal)
        if plain is None or (plain.marks and not self._proves_mark(cells, decimal)):
            self.add_each(cells, lines, missing)
            return
        self.marks[decimal] += plain.marks
        values = missing.blanked(plain.values)
        self.units[""] += (count := int(np.count_nonzero(values == values)))
        self._add_values(values)
        if not count and not isinstance(cells, np.ndarray):
            for cell, times in Counter(cells).items():
                self._add_missing(cell, times, missing)

    def take_as_text(self) -> None:
        """What only looks like a missing value becomes a word."""
        if not self.is_text:
            self.is_text, self.words = True, self.words + self.like_missing.total()
            self.distinct += self.like_missing

    def _add_missing(self, cell: Cell, count: int, missing: Missing) -> None:
        if (
            isinstance(cell, str)
            and (text := label(cell)) in MISSING
            and not missing.in_text().spells(text)
        ):
            self.like_missing[text] += count

    def _proves_mark(self, cells: Cells, decimal: Decimal) -> bool:
        mark = "." if decimal == "point" else ","
        return self.marks[decimal] > 0 or any(
            mark in str(cell) and not _COULD_BE_THOUSANDS.fullmatch(str(cell)) for cell in cells
        )

    def _add_values(self, values: Floats) -> None:
        values = values[np.isfinite(values)]
        if not len(values):
            return
        self.whole = self.whole and bool((values == np.floor(values)).all())
        self.smallest = min(self.smallest, values.min())
        if self.rises:
            before = values[0] - 1 if np.isnan(self.latest) else self.latest
            with np.errstate(over="ignore"):
                steps = np.diff(values, prepend=before)
            self.rises = bool((steps >= 0).all())
            self.counts_up &= bool((steps == 1).all())
            self.latest = values[-1]

    def add_each(self, cells: Cells, lines: Any, missing: Missing) -> None:
        """Slowly, and with every spelling noted in ``distinct``."""
        values = []
        for cell, count, line in tallied(cells, lines):
            text = label(cell)
            if missing.spells(text):
                self._add_missing(cell, count, missing)
                continue
            if len(self.distinct) <= self.most_distinct:
                self.distinct[text] += count
            number = number_in(text) if isinstance(cell, str) else Number(cell, cell)
            if number and not (number.unit and is_date(text)):
                self._add_number(number, text, count, line)
                values.append(number.comma if number.point is None else number.point)
                self.counts_up &= count == 1
            elif text.lower() in PLACEHOLDERS:
                self.placeholders += count
            else:
                self._add_text(text, count, line)
        self._add_values(np.array(values, np.float64))

    def _add_number(self, number: Number, text: str, count: int, line: int) -> None:
        if number.unit not in self.units and len(self.units) >= _MOST_UNITS:
            self._add_text(text, count, line)
            return
        self.units[number.unit] += count
        _remember(self.odd_cells, f"unit {number.unit}", text, line)
        if number.point is None or number.comma is None:
            mark = "comma" if number.point is None else "point"
            self.marks[mark] += count
            _remember(self.odd_cells, mark, text, line)
        elif number.point != number.comma:
            _remember(self.unsettled, "," if "," in text else ".", text, line)

    def _add_text(self, text: str, count: int, line: int) -> None:
        if text.lower() in BOOLEANS:
            self.booleans += count
            _remember(self.odd_cells, "boolean", text, line)
            return
        if is_date(text):
            self.dates += count
        else:
            self.words += count
        _remember(self.odd_cells, "word", text, line)


def _remember(examples: dict[str, str], kind: str, text: str, line: int) -> None:
    if kind not in examples:
        examples[kind] = f"{text[:40]!r} on line {line:,}"
