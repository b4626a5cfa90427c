"""What a key's first window says its columns are."""

import contextlib
import re
from collections import Counter, defaultdict
from collections.abc import Sequence

import msgspec
import numpy as np

from odlasso._columns.cells import Cell, Missing
from odlasso._columns.feedback import Note
from odlasso._columns.names import folded, matching
from odlasso._columns.profile import Profile
from odlasso._columns.readings import settle_typed_text
from odlasso._columns.rows import OneWindow, Rows
from odlasso._columns.settings import ColumnSettings
from odlasso._encoding.coding import Coding
from odlasso._encoding.column_types import Route
from odlasso._encoding.design import Design, Survey
from odlasso._encoding.faults import evaluated
from odlasso._encoding.selection import Named
from odlasso._errors import OdlassoError, listing
from odlasso._sources.events.fields import Fields, find, is_envelope


def require_named_fields(fields: Fields, settings: ColumnSettings) -> None:
    """These are known before any window, so an event that lacks one need not wait to be refused."""
    if settings.target is not None:
        find(fields, settings.target)
    if settings.formula:
        from odlasso._encoding.formula.expressions import terms_of

        try:
            terms_of(
                settings.formula,
                settings.target and matching(settings.target, list(fields))[0],
                tuple(name for name, cell in fields.items() if cell is not None),
            )
        except OdlassoError as error:
            raise OdlassoError(
                str(error).replace("--formula: there is no column", "the event lacks the field")
            ) from None


class FirstWindow:
    """``columns`` are the fields to read from each event."""

    def __init__(self, events: Sequence[Fields], settings: ColumnSettings, note: Note) -> None:
        self._note = note
        self._profiles = profiles = _profiles(events, Missing(settings.na_values))
        named = Named.among(list(profiles), self._found(settings))
        settle_typed_text(of for name, of in profiles.items() if name != named.target)
        # Only these describe the row. The rest are its old values and Debezium's own.
        prefix = "after." if 2 * sum(map(is_envelope, events)) > len(events) else ""
        for name, profile in profiles.items():
            if not name.startswith(prefix) or name in ("__op", "__deleted"):
                profile.declared = "connector"
        survey = Survey(Route.EVENTS, list(profiles), profiles, len(events))
        self._design = Design(survey, settings, named, note)
        self.columns = self._design.columns
        if len(self.columns) < 2:
            raise OdlassoError("no field is left to serve as a feature")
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
            return self._design.coding(OneWindow(rows), note)
        except OdlassoError:
            # One event outside a term's bounds or levels is enough. The window will skip it.
            if not self._design.terms or (usable := self._usable(rows)) is None:
                raise
            return self._design.coding(OneWindow(usable), note)

    def _usable(self, rows: Rows) -> Rows | None:
        """Those that fit the coding of the largest stretch that gives one."""
        for count in (2, 4, 8, 16):
            for stretch in (
                np.array_split(np.arange(len(rows)), count) if len(rows) > 2 * count else ()
            ):
                with contextlib.suppress(OdlassoError):
                    coding = self._design.coding(OneWindow(rows[stretch]), lambda _: None)
                    _, faults = evaluated(coding, rows)
                    return rows[np.delete(np.arange(len(rows)), list(faults))]
        return None

    def _found(self, settings: ColumnSettings) -> ColumnSettings:
        """Unlike a file's column, a field that is named may simply not have come yet."""
        names, lists = list(self._profiles), {}
        for setting in ("drop", "categorical"):
            given = getattr(settings, setting)
            lists[setting] = tuple(name for name in given if matching(name, names))
            if absent := [name for name in given if name not in lists[setting]]:
                self._note(f"No event had {listing(absent)}, which --{setting} names.")
        return msgspec.structs.replace(settings, **lists)


def _profiles(events: Sequence[Fields], missing: Missing) -> dict[str, Profile]:
    """Spellings of a name that never meet in one event are one field, under the commonest."""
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
    parents = {name[: dot.start()] for name in cells for dot in re.finditer(r"\.", name)}
    profiles = {name: Profile(name) for name in cells if cells[name] or name not in parents}
    texts = {usual[name] for event in events for name, cell in event.items() if type(cell) is str}
    for name, profile in profiles.items():
        profile.add(cells[name], range(1, len(cells[name]) + 1), missing)
        if name in texts and profile.numbers:
            profile.declared = "numerals"
    return profiles
