"""What a key's first window says its columns are."""

import contextlib
import functools
import itertools
import zlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from odlasso._columns.cell_reader import LONGEST_TEXT
from odlasso._columns.cells import Cell, Missing
from odlasso._columns.feedback import Note
from odlasso._columns.names import NameIndex, column_in, folded, matching
from odlasso._columns.profile import Profile
from odlasso._columns.readings import settle_typed_text
from odlasso._columns.rows import OneWindow, Rows
from odlasso._columns.settings import ColumnSettings
from odlasso._encoding.coding import Coding
from odlasso._encoding.column_types import Route
from odlasso._encoding.design import Design, Survey
from odlasso._encoding.faults import evaluated
from odlasso._encoding.selection import Named
from odlasso._errors import ColumnError, OdlassoError, listing
from odlasso._sources.events.envelopes import MARKS, prefix_of, usual_prefix
from odlasso._sources.events.fields import Annotations, Event, find

# With a formula that names its fields, the others only serve the watch for repeated ids.
_MOST_UNUSED = 500


def require_named_fields(event: Event, settings: ColumnSettings) -> None:
    """These are known before any window, so an event that lacks one need not wait to be refused."""
    fields = event.fields
    if settings.target is not None:
        find(fields, settings.target)
    if settings.treatment and not settings.missing:
        for name in (settings.treatment, *settings.segments):
            find(fields, column_in(name))
    for name in () if settings.missing else itertools.chain(*settings.absorbed):
        find(fields, name)
    if settings.formula:
        target = settings.target and matching(settings.target, list(fields))[0]
        names = tuple(name for name, cell in fields.items() if cell is not None)
        try:
            _check_formula(settings.formula, target, names, settings.missing is not None)
        except ColumnError as error:
            lacks = str(error).replace("--formula: there is no column", "the event lacks the field")
            raise ColumnError(lacks, error.name, error.is_gap) from None


def kept_fields(event: Event, settings: ColumnSettings) -> Event:
    """What a first window needs of the event, to choose its columns and to read them."""
    fields, notes = event.fields, event.annotations
    if len(fields) > _MOST_UNUSED and settings.formula and not has_dot(settings.formula):
        named = folded(" ".join([settings.formula, *settings.named_columns, *MARKS]))
        first = set(itertools.islice(fields, _MOST_UNUSED))

        def kept(by_name: dict[str, Any]) -> dict[str, Any]:
            return {n: of for n, of in by_name.items() if n in first or folded(n) in named}

        fields = kept(fields)
        notes = notes and Annotations(
            kept(notes.sent), kept(notes.times), kept(notes.faults), notes.texts
        )
    if any(type(cell) is str and len(cell) > LONGEST_TEXT for cell in fields.values()):
        whole = settings.unflattened
        fields = {n: of if folded(n) in whole else _shortened(of) for n, of in fields.items()}
    return Event(fields, notes)


def _shortened(cell: Any) -> Any:
    """It stays too long to be a level, and as distinct as it was."""
    if type(cell) is not str or len(cell) <= LONGEST_TEXT:
        return cell
    return f"{cell[:LONGEST_TEXT]}{zlib.crc32(cell.encode(errors='replace')):08x}"


@functools.cache
def has_dot(formula: str) -> bool:
    from odlasso._encoding.formula.meaning import as_meant
    from odlasso._encoding.formula.terms import has_dot

    return has_dot(as_meant(formula))


@functools.lru_cache(maxsize=256)
def _check_formula(text: str, target: str | None, names: tuple[str, ...], keeps_gaps: bool) -> None:
    from odlasso._encoding.formula.meaning import as_meant
    from odlasso._encoding.formula.terms import Terms

    Terms(as_meant(text), target, names, lambda _: [], may_be_absent=keeps_gaps)


class FirstWindow:
    """``columns`` are the fields to read from each event, and the ``optional`` ones may be gaps."""

    def __init__(self, events: Sequence[Event], settings: ColumnSettings, note: Note) -> None:
        self._note = note
        self.profiles = profiles = profiles_of(events, Missing(settings.na_values))
        named = Named.among(list(profiles), settings, may_be_absent=True)
        for setting in ("drop", "categorical"):
            if absent := [name for name in getattr(named, setting) if name not in profiles]:
                note(f"No event had {listing(absent)}, which --{setting} names.")
        settle_typed_text(of for name, of in profiles.items() if name != named.target)
        self.prefix = usual_prefix(Counter(prefix_of(event.fields) for event in events))
        if self.prefix:
            note(
                f"Read the fields under {self.prefix!r} as the row, and the other fields as its "
                "envelope."
            )
        for profile in (of for name, of in profiles.items() if not name.startswith(self.prefix)):
            profile.declared = "connector"
        survey = Survey(Route.EVENTS, list(profiles), profiles, len(events))
        self.design = design = Design(survey, settings, named, note)
        spellings = Counter(map(folded, profiles))
        self.columns = design.columns = [
            msgspec.structs.replace(
                of,
                exact=spellings[folded(of.name)] > 1,
                logical=of.holds_labels and _has_decimals(events, of.name),
            )
            for of in design.columns
        ]
        if sum(not column.is_control for column in self.columns) < 2:
            raise OdlassoError("no field is left to serve as a feature")
        self.optional = design.optional_columns
        if unknown := [column.name for column in self.columns if column.kind == "unknown"]:
            note(
                f"No values yet in {listing(unknown, most=20)}; each joins the model at its first "
                "value."
            )
        for kind, called in (("number", "numbers"), ("boolean", "1 for true and 0 for false")):
            if found := [
                column.name for column in self.columns if column.kind == kind and not column.labels
            ]:
                note(f"Read {listing(found, most=20)} as {called}.")

    def coding(self, rows: Rows) -> Coding:
        """From the events that could be read."""

        def note(text: str) -> None:
            self._note(text.replace("one category only", "one category, until another appears"))

        try:
            return self.design.coding(OneWindow(rows), note)
        except OdlassoError:
            # One event outside a term's bounds or levels is enough. The window will skip it.
            if not self.design.terms or (usable := self._usable(rows)) is None:
                raise
            return self.design.coding(OneWindow(usable), note)

    def _usable(self, rows: Rows) -> Rows | None:
        """Those that fit the coding of the largest stretch that gives one."""
        for count in (2, 4, 8, 16):
            for stretch in (
                np.array_split(np.arange(len(rows)), count) if len(rows) > 2 * count else ()
            ):
                with contextlib.suppress(OdlassoError):
                    coding = self.design.coding(OneWindow(rows[stretch]), lambda _: None)
                    _, faults = evaluated(coding, rows)
                    return rows[np.delete(np.arange(len(rows)), list(faults))]
        return None


def _has_decimals(events: Sequence[Event], name: str) -> bool:
    return any(event.annotations and name in event.annotations.sent for event in events)


def profiles_of(annotated: Sequence[Event], missing: Missing) -> dict[str, Profile]:
    """Spellings of a name that never meet in one event are one field, under the commonest."""
    events = [event.fields for event in annotated]
    counts, spellings = Counter(name for event in events for name in event), defaultdict(list)
    for name, _ in counts.most_common():
        spellings[folded(name)].append(name)
    usual: dict[str, str] = {}
    for names in spellings.values():
        apart = names[1:] and any(sum(name in event for name in names) > 1 for event in events)
        usual |= {name: name if apart else names[0] for name in names}
    cells: dict[str, list[Cell]] = {usual[name]: [] for name in counts}
    for event in events:
        for name, cell in event.items():
            if cell is None:
                continue
            huge = isinstance(cell, int) and abs(cell) >= 2**63
            cells[usual[name]].append(str(cell).lower() if isinstance(cell, bool) or huge else cell)
    # A null `after` is no field beside `after.price`.
    index = NameIndex(cells)
    profiles = {
        name: Profile(name, spellings=set())
        for name in cells
        if cells[name] or not index.has_under(name)
    }
    texts = {usual[name] for event in events for name, cell in event.items() if type(cell) is str}
    for name, profile in profiles.items():
        profile.add(cells[name], range(1, len(cells[name]) + 1), missing)
        if name in texts and profile.numbers:
            profile.declared = "numerals"
    for notes in filter(None, (event.annotations for event in annotated)):
        for name in notes.times.keys() & usual.keys():
            profiles[usual[name]].declared = "time"
    typed = {name for of in annotated if of.annotations for name in of.annotations.texts}
    for profile in (of for name, of in profiles.items() if name in typed):
        profile.declared = "text"
        profile.take_as_text()
    return profiles
