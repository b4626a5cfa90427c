"""Column names: making them distinct, and finding the one a user means."""

import bisect
import functools
import re
import shlex
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from odlasso._columns.cells import Cell, label
from odlasso._columns.feedback import Note
from odlasso._errors import ColumnError, OdlassoError, listing, suggestion

# What Debezium adds to a row when it takes its envelope off.
CONNECTOR_FIELD = re.compile(
    r"__(op|deleted|db|schema|table|collection|name|connector|version|snapshot|sequence|lsn|xmin"
    r"|tx_?id|ts_[mun]s|file|pos|row|gtid|server_id|thread|query|scn|change_lsn"
    r"|(source|transaction|commit|dbz)_.*)",
    re.IGNORECASE,
)
_UNNAMED = re.compile(r"\(column \d+\)|Unnamed: \d+(\.\d+)?|__index_level_\d+__|\.\.\.\d+")


def tidy(name: Cell) -> str:
    return " ".join(label(name).split())


def folded(name: Cell) -> str:
    return _folded(name) if isinstance(name, str) and len(name) < 200 else _folded.__wrapped__(name)


@functools.lru_cache(maxsize=4096)
def _folded(name: Cell) -> str:
    return tidy(name).casefold().replace(", ", ",")


def is_unnamed(name: str) -> bool:
    """Whether the name is one that we, pandas or R made up."""
    return _UNNAMED.fullmatch(name) is not None


def column_names(header: Sequence[Cell], note: Note) -> list[str]:
    names: dict[str, None] = {}
    renamed = []
    for position, cell in enumerate(header, 1):
        name = tidy(cell) or f"(column {position})"
        while name in names:
            name = f"{name} (column {position})"
            renamed.append(name)
        names[name] = None
    if renamed:
        note(f"Some columns share a name; the later ones are called {listing(renamed)}.")
    return list(names)


def matching(wanted: str, names: Sequence[str]) -> list[str]:
    if tidy(wanted) in names:
        return [tidy(wanted)]
    key = folded(wanted)
    return [name for name in names if folded(name) == key]


class NameIndex:
    """For many searches among the same names, which are then read only once."""

    def __init__(self, names: Collection[str]) -> None:
        self._names = names
        self._by_folded: dict[str, list[str]] | None = None
        self._sorted: list[str] | None = None

    def matching(self, wanted: str) -> list[str]:
        if (name := tidy(wanted)) in self._names:
            return [name]
        if self._by_folded is None:
            self._by_folded = {}
            for name in self._names:
                self._by_folded.setdefault(folded(name), []).append(name)
        return self._by_folded.get(folded(wanted), [])

    def has_under(self, parent: str) -> bool:
        """
        >>> [NameIndex({"a.b.c", "ab"}).has_under(name) for name in ("a", "a.b", "ab")]
        [True, True, False]
        """
        if self._sorted is None:
            self._sorted = sorted(self._names)
        place = bisect.bisect_left(self._sorted, start := f"{parent}.")
        return place < len(self._sorted) and self._sorted[place].startswith(start)


def find(wanted: str, names: Sequence[str], flag: str, noun: str = "column") -> str:
    """The name as the file spells it; letter case matters only where it tells two apart."""
    found = matching(wanted, names)
    if len(found) > 1:
        raise OdlassoError(f"{flag} {wanted!r} could be {listing(found)}; match the letter case.")
    if not found:
        hint = suggestion(wanted, names) or suggestion(wanted.swapcase(), names)
        hint = hint or f" The {noun}s are {listing(names, most=20)}."
        raise ColumnError(f"{flag}: there is no {noun} {wanted!r}.{hint}", wanted, is_gap=True)
    return found[0]


def find_all(pieces: Sequence[str], names: Sequence[str], flag: str) -> list[str]:
    """Find a list of names, joining again those that were split at a comma of their own.

    >>> find_all(["Weight", "kg", "b"], ["weight, kg", "B"], "--drop")
    ['weight, kg', 'B']
    """
    most_pieces = 1 + max((name.count(",") for name in names), default=0)
    found = []
    rest = [piece for piece in pieces if piece.strip()]
    while rest:
        lengths = range(min(most_pieces, len(rest)), 1, -1)
        length = next((n for n in lengths if matching(",".join(rest[:n]), names)), 1)
        found.append(find(",".join(rest[:length]), names, flag))
        del rest[:length]
    return found


def column_in(name: str) -> str:
    """Results name a category as its features do, and the user may too.

    >>> column_in("C(arm)"), column_in("arm")
    ('arm', 'arm')
    """
    return match[1] if (match := re.fullmatch(r"C\(([^,()]+)(?:,.*)?\)", name)) else name


def refuse_shared(found: Mapping[str, str]) -> None:
    """Names that differ only in letter case must each have found a column of their own."""
    counts = Counter(found.values())
    for wanted, name in found.items():
        if wanted != name and counts[name] > 1:
            raise OdlassoError(f"there is no column {wanted!r}, only {name!r}")


def as_flag(flag: str, names: Sequence[str]) -> str:
    """A flag that can be pasted into a shell."""
    return f"{flag} {shlex.quote(','.join(names))}"


def with_absorbed(name: str) -> str:
    """A formula that absorbs this column, for a remedy."""
    name = column_in(name)
    return f"y ~ x | {name if name.replace('.', '_').isidentifier() else f'`{name}`'}"
