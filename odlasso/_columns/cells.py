"""What one cell says: a number in either decimal convention, a date, a word, or nothing."""

import functools
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from odlasso._arrays import Floats, Ints

Cell = str | float
Cells = Sequence[Cell] | NDArray[Any]
Decimal = Literal["point", "comma"]

MISSING = frozenset(
    {"", "?", "NA", "na", "N/A", "n/a", "N/a", "N.A.", "n.a.", "<NA>", "NaT", "\\N"}
    | {"NaN", "nan", "NAN", "-nan", "NULL", "Null", "null", "#N/A", "#NA"}
    | {"#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"}
)
# Missing among numbers, but real categories among words.
PLACEHOLDERS = frozenset({"none", "nil", "missing", "-", "--", "---", "–", "—", "."})
BOOLEANS = {"true": 1.0, "false": 0.0}
CURRENCY = "[$€£¥₹₩₽₺]"
# So many of a column's first cells are cheap to fetch.
FEW = 16

BASE64 = (
    "a decimal that a connector wrote in base64, without its schema; set the connector's "
    "decimal.handling.mode=double, or its converter's decimal.format=NUMERIC"
)

_SHORT_BASE64 = re.compile(
    r"([A-Za-z0-9+/]{4}){0,3}[A-Za-z0-9+/]{2}([A-Za-z0-9+/]{2}|[A-Za-z0-9+/]=|==)"
)
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00\u200b\ufeff]")
# Python orders combining marks by insertion, which is quick only for a run of about this many.
_PIECE = 64
_RUN_OF_MARKS = re.compile(rb"[^\0]{%d,}" % _PIECE)
_WITH_UNIT = re.compile(
    rf"(?P<sign>[-+]?)(?P<before>(?:[A-Z]{{0,2}}{CURRENCY}|EUR|USD|GBP|CHF) ?)?"
    r"(?P<digits>[-+]?[.,]?\d(?:[\d.,' ]*\d)?\.?(?:[eE][-+]?\d+)?)(?P<minus>-?)"
    r"(?P<after> ?[^\d\s.,:;+\-_()][^\s]{0,7})?"
)
_NUMBERS = {
    decimal: re.compile(
        rf"[-+]?(?:\d*|[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+"
        rf"|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}})"  # lakhs: 12,34,567
        rf"(?:{mark}\d*)?(?:[eE][-+]?\d+)?"
    )
    for decimal, mark, group in (("point", r"\.", ","), ("comma", ",", r"\."))
}
# Those patterns set memory aside for each group of digits, and match as well without inner ones.
_INNER_GROUPS = {
    decimal: re.compile(
        rf"(?<=[{group}' ]\d{{3}})[{group}' ]\d{{3}}(?=[{group}' ]\d{{3}})"
        rf"|(?<={group}\d\d){group}\d\d(?={group})"
    )
    for decimal, group in (("point", ","), ("comma", r"\."))
}
# More than people write.
_MANY_DIGITS = 100
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLOCK = r"\d{1,3}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?(?: ?(?:z|[a-z]{3,4}|[-+]\d\d:?\d*))?"
_DAY = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d\d|\d{4})"
    r"|(?:19|20)\d\d[-/](?:0?[1-9]|1[0-2])|\d\d?/(?:19|20)\d\d|(?:19|20)\d\d[- ]?(?:q[1-4]|w\d\d)"
    rf"|\d\d?\.?[- ]?{_MONTH}(?:[- ,]*\d{{2,4}})?|{_MONTH}[- ]\d\d?,? \d{{4}}|{_MONTH}[- ]\d{{2,4}}"
    r"|\d{4}年\d\d?月(?:\d\d?日)?"
)
_DATE = re.compile(rf"(?:[a-z]{{3,9}}, )?(?:{_DAY})(?:,?[t ]{_CLOCK})?|{_CLOCK}", re.IGNORECASE)


class Number(NamedTuple):
    """A cell's value under each decimal mark; None where that mark cannot have been meant."""

    point: float | None
    comma: float | None
    unit: str = ""


def label(cell: Cell) -> str:
    """A cell as text, without the differences that nobody sees.

    >>> label(" North\\x00"), label(3.0), label(float("nan"))
    ('North', '3', 'nan')
    """
    if not isinstance(cell, str):
        return str(cell).removesuffix(".0")
    if not (cell.isascii() and cell.isprintable()):
        cell = _INVISIBLE.sub("", cell)
        cell = unicodedata.normalize("NFC", cell) if len(cell) < 4 * _PIECE else _composed(cell)
        cell = cell.translate(_PLAIN_LETTERS)
        cell = cell.replace("\r\n", "\n").replace("\r", "\n")
    return cell.strip()


def _composed(text: str) -> str:
    """NFC in linear time. The check is linear, since it stops at any marks out of order."""
    if unicodedata.is_normalized("NFC", text):
        return text
    # Some characters, such as U+0F73, are marks only once they are decomposed.
    pieces = (text[start : start + _PIECE] for start in range(0, len(text), _PIECE))
    text = "".join(unicodedata.normalize("NFD", piece) for piece in pieces)
    if not unicodedata.is_normalized("NFD", text):
        classes = bytes(map(unicodedata.combining, text))
        codes = np.frombuffer(text.encode("utf-32-le", "surrogatepass"), np.uint32).copy()
        for run in _RUN_OF_MARKS.finditer(classes):
            marks = codes[run.start() : run.end()]
            marks[:] = marks[np.frombuffer(run[0], np.uint8).argsort(kind="stable")]
        text = codes.tobytes().decode("utf-32-le", "surrogatepass")
    return unicodedata.normalize("NFC", text)


def number_in(text: str) -> Number | None:
    """Read a trimmed cell as people write numbers.

    >>> number_in("1,234")
    Number(point=1234.0, comma=1.234, unit='')
    >>> number_in("(1.234,5 €)")
    Number(point=None, comma=-1234.5, unit='€')
    >>> number_in("about 5")
    """
    if not text.isascii():
        # Not NFKC, which would turn 10² into 102.
        text = text.translate(_PLAIN_FORMS)
    bracketed = text.startswith("(") and text.endswith(")")
    match = _WITH_UNIT.fullmatch(text[1:-1].strip() if bracketed else text)
    if match is None:
        infinite = text.lstrip("+-").lower() in ("inf", "infinity", "∞")
        return Number(np.inf, np.inf) if infinite else None
    digits = match["digits"]
    negations = bracketed + (match["sign"] == "-") + bool(match["minus"])
    if negations + digits.startswith("-") > 1 or (match["minus"] and match["after"]):
        return None
    sign = -1.0 if negations else 1.0
    point = comma = None
    is_long = len(digits) > _MANY_DIGITS
    if _NUMBERS["point"].fullmatch(_INNER_GROUPS["point"].sub("", digits) if is_long else digits):
        point = sign * float(digits.translate(_FROM_POINT))
    if _NUMBERS["comma"].fullmatch(_INNER_GROUPS["comma"].sub("", digits) if is_long else digits):
        comma = sign * float(digits.translate(_FROM_COMMA))
    if point is None and comma is None:
        return None
    return Number(point, comma, ((match["before"] or "") + (match["after"] or "")).strip())


_FROM_POINT = str.maketrans("", "", ",' ")
_FROM_COMMA = str.maketrans(",", ".", ".' ")
_PLAIN_LETTERS = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F) if chr(code).isalnum()}
_PLAIN_LETTERS[0xA0] = ord(" ")
_PLAIN_FORMS = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {
    ord(fancy): ord(plain) for fancy, plain in zip("−–’\u202f\u2009", "--'  ", strict=True)
}


def is_date(text: str) -> bool:
    """
    >>> [is_date(text) for text in ("2024-01-31T10:00Z", "31 Jan 2024", "18.00.00", "1.234.567")]
    [True, True, True, False]
    """
    return _DATE.fullmatch(text) is not None


def looks_like_base64(texts: Collection[str]) -> bool:
    """Whether these could be a connector's decimals. Only some have the signs that tell.

    >>> looks_like_base64(["A+g=", "AYag"]), looks_like_base64(["east", "west"])
    (True, False)
    """
    if not all(map(_SHORT_BASE64.fullmatch, texts)):
        return False
    # Three bytes need no padding, and then mix the cases as no words do.
    mixed = sum(bool(re.search(r"[a-z][A-Z]", text)) for text in texts)
    return any(text.endswith("=") for text in texts) or mixed > max(len(texts) / 5, 5)


def is_numeral(text: str) -> bool:
    """Whether it is a number as programs write them."""
    try:
        return "_" not in text and bool(np.isfinite(float(text)))
    except ValueError:
        return False


def is_value(cell: Cell) -> bool:
    """Whether a cell holds a number or a date, as a column's name seldom does."""
    if not isinstance(cell, str):
        return True
    number = number_in(text := label(cell))
    return (number is not None and not number.unit[:1].isalpha()) or is_date(text)


class Plain(NamedTuple):
    """A run of cells that all hold a simple number or nothing, and how many show a decimal mark."""

    values: Floats
    marks: int


class Parsed(Sequence[str]):
    """Cells of text that are fetched only if read. They may be known as numbers with a point."""

    def __init__(self, length: int, plain: Plain | None, fetch: Callable[[int], list[str]]) -> None:
        """``fetch`` gives so many of the first cells."""
        self._length, self.plain, self._fetch = length, plain, functools.cache(fetch)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, which: Any) -> Any:
        return self._fetch(self._length)[which]

    def __iter__(self) -> Iterator[str]:
        # Many a search ends in the first cells.
        parts = (self._fetch(stop)[start:] for start, stop in ((0, FEW), (FEW, self._length)))
        return itertools.chain.from_iterable(parts)

    def __reversed__(self) -> Iterator[str]:
        return reversed(self._fetch(self._length))


class Coded(Parsed):
    """Cells of text as places among their ``levels``, which are in order of appearance."""

    def __init__(self, levels: list[str], codes: Ints) -> None:
        super().__init__(len(codes), None, lambda n: [levels[code] for code in codes[:n].tolist()])
        self.levels, self.codes = levels, codes


def tallied(cells: Cells, lines: Any) -> Iterator[tuple[Cell, int, int]]:
    """Each distinct cell, with its count and its first line."""
    if isinstance(cells, Coded):
        firsts = np.searchsorted(np.maximum.accumulate(cells.codes), np.arange(len(cells.levels)))
        counts = np.bincount(cells.codes).tolist()
        return zip(cells.levels, counts, (lines[row] for row in firsts.tolist()), strict=True)
    line_of = dict(zip(reversed(cells), reversed(lines), strict=True))
    return ((cell, count, line_of[cell]) for cell, count in Counter(cells).items())


def plain_numbers(cells: Cells, decimal: Decimal) -> Plain | None:
    """The fast path, which nearly every numeric column takes."""
    if isinstance(cells, Coded) and not plain_numbers(cells.levels, decimal):
        return None
    if isinstance(cells, Parsed) and cells.plain and (decimal == "point" or not cells.plain.marks):
        return Plain(cells.plain.values.copy(), cells.plain.marks)
    if isinstance(cells, np.ndarray):
        return Plain(cells.astype(np.float64), 0)
    try:
        joined = "\0".join(cells)  # type: ignore[arg-type]
    except TypeError:
        if any(isinstance(cell, str) and cell for cell in cells):
            return None
        return Plain(np.array([np.nan if cell == "" else cell for cell in cells], np.float64), 0)
    mark, other = ".," if decimal == "point" else ",."
    if "_" in joined or other in joined:  # float() would take 2024_01 for a number
        return None
    texts: Sequence[Any] = joined.replace(",", ".").split("\0") if mark == "," else cells
    if len(texts) != len(cells):
        return None
    try:
        values = np.fromiter(map(float, texts), np.float64, len(texts))
    except ValueError:
        try:
            values = np.array([np.nan if text in MISSING else float(text) for text in texts])
        except ValueError:
            return None
    return Plain(values, joined.count(mark))


class Missing:
    """The usual spellings of missing, and the user's. A number matches however it is written."""

    def __init__(self, na_values: Sequence[str], usual: frozenset[str] = MISSING) -> None:
        self._given, self._usual = na_values, usual
        self._words = {label(value).casefold() for value in na_values}
        numbers = [number_in(word) for word in self._words]
        self._numbers = [
            number.comma if number.point is None else number.point
            for number in numbers
            if number and not number.unit
        ]
        with np.errstate(over="ignore"):  # Parquet may hold them in single precision
            self._numbers += np.array(self._numbers, np.float32).tolist()

    def in_text(self, *still: str) -> "Missing":
        """For a column that is known to be text, where NA may be North America."""
        return Missing(self._given, frozenset({"", *still}))

    @property
    def is_for_text(self) -> bool:
        return self._usual is not MISSING

    def spells(self, text: str) -> bool:
        if text in self._usual or text.casefold() in self._words:
            return True
        number = number_in(text) if self._numbers else None
        if number is None or number.unit:
            return False
        return (number.comma if number.point is None else number.point) in self._numbers

    @property
    def numbers(self) -> frozenset[float | None]:
        return frozenset(self._numbers)

    def blanked(self, values: Floats) -> Floats:
        """The values, with NaN for those that are missing or infinite."""
        unusable = np.isinf(values)
        for number in self._numbers:
            unusable |= values == number
        values[unusable] = np.nan
        return values
