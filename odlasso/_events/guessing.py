"""What a key's first window says its columns are."""

import contextlib
import re
from collections import Counter, defaultdict
from collections.abc import Sequence

import msgspec
import numpy as np

from odlasso._data.answers import which_is_which
from odlasso._encoding import plain
from odlasso._encoding.cells import Cell, Missing
from odlasso._encoding.coding import Coding, Column
from odlasso._encoding.faults import evaluated
from odlasso._encoding.feedback import Note
from odlasso._encoding.names import folded, matching
from odlasso._encoding.profile import Profile
from odlasso._encoding.readings import (
    Conventions,
    is_boolean,
    is_numeric,
    note_text,
    own_mark,
    readable_numbers,
    settle_text,
    unit_of,
)
from odlasso._encoding.roles import Named, labels_of_response, predictors
from odlasso._encoding.rows import OneWindow, Rows
from odlasso._encoding.settings import FileSettings
from odlasso._errors import OdlassoError, listing
from odlasso._events.fields import Fields, find, is_envelope


def require_named_fields(fields: Fields, settings: FileSettings) -> None:
    """These are known before any window, so an event that lacks one need not wait to be refused."""
    if settings.target is not None:
        find(fields, settings.target)
    if settings.formula:
        from odlasso._encoding.expressions import terms_of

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


class Guess:
    """``columns`` are the fields to read from each event. The rules are those for files."""

    def __init__(self, events: Sequence[Fields], settings: FileSettings, note: Note) -> None:
        self._note, self._missing = note, Missing(settings.na_values)
        self._profiles = profiles = _profiles(events, self._missing)
        self._named = named = Named.among(list(profiles), self._found(settings))
        features = [of for name, of in profiles.items() if name != named.target]
        settle_text(features, profiles, named.categorical)
        # Only these describe the row. The rest are its old values and Debezium's own.
        self._prefix = "after." if 2 * sum(map(is_envelope, events)) > len(events) else ""
        self._n_events, self._terms = len(events), None
        if settings.formula:
            from odlasso._encoding.formula_terms import Terms

            self._terms = Terms(settings.formula, named.target, list(profiles), self._others, note)
            names, factors = list(self._terms.columns.values()), self._terms.as_factors
            named.refuse_dropped(names)
            settle_text(features, (), factors)
        else:
            assert named.target is not None
            names, factors = [named.target, *self._others([named.target])], set()
        if len(names) < 2:
            raise OdlassoError("no field is left to serve as a feature")
        self._proven = Conventions.of([profiles[name] for name in names], None, None).proven
        spellings = Counter(map(folded, profiles))
        self.columns = [
            msgspec.structs.replace(
                self._column(profiles[name], name in factors, events),
                exact=spellings[folded(name)] > 1,
            )
            for name in names
        ]
        for kind, called in (("number", "numbers"), ("boolean", "1 for true and 0 for false")):
            if found := [
                column.name for column in self.columns if column.kind == kind and not column.labels
            ]:
                note(f"Read {listing(found, most=20)} as {called}.")

    def coding(self, rows: Rows) -> Coding:
        """From the events that could be read."""

        def note(text: str) -> None:
            self._note(text.replace("one category only", "one category, until another appears"))

        if self._terms is None:
            return plain.learn(OneWindow(rows), self.columns, note)
        try:
            coding = self._by_formula(rows, note)
        except OdlassoError:
            # One event outside a term's bounds or levels is enough. The window will skip it.
            if (usable := self._usable(rows)) is None:
                raise
            coding = self._by_formula(usable, note)
        assert coding.formula
        formula = msgspec.structs.replace(coding.formula, trims=False)
        return msgspec.structs.replace(coding, formula=formula)

    def _by_formula(self, rows: Rows, note: Note) -> Coding:
        from odlasso._encoding import formula

        assert self._terms
        return formula.learn(OneWindow(rows), self.columns, self._terms, note, lambda *_: None)

    def _usable(self, rows: Rows) -> Rows | None:
        """Those that fit the coding of the largest stretch that gives one."""
        for count in (2, 4, 8, 16):
            for stretch in (
                np.array_split(np.arange(len(rows)), count) if len(rows) > 2 * count else ()
            ):
                with contextlib.suppress(OdlassoError):
                    _, faults = evaluated(self._by_formula(rows[stretch], lambda _: None), rows)
                    return rows[np.delete(np.arange(len(rows)), list(faults))]
        return None

    def _found(self, settings: FileSettings) -> FileSettings:
        """Unlike a file's column, a field that is named may simply not have come yet."""
        names, lists = list(self._profiles), {}
        for setting in ("drop", "categorical"):
            given = getattr(settings, setting)
            lists[setting] = tuple(name for name in given if matching(name, names))
            if absent := [name for name in given if name not in lists[setting]]:
                self._note(f"No event had {listing(absent)}, which --{setting} names.")
        return msgspec.structs.replace(settings, **lists)

    def _others(self, response: list[str]) -> list[str]:
        named, usual, rare = self._named, {}, []
        for name, profile in self._profiles.items():
            if not name.startswith(self._prefix) or name in ("__op", "__deleted"):
                continue
            # Or every event without it would be a dead letter.
            if 2 * (profile.present + profile.placeholders) > self._n_events:
                usual[name] = profile
            elif name not in named.drop and profile.present:
                rare.append(name)
        if rare:
            self._note(f"Left out {listing(rare, most=20)}: missing in half of the events or more.")
        return predictors(usual, named, response, self._note, may_grow=usual)

    def _column(self, profile: Profile, as_factor: bool, events: Sequence[Fields]) -> Column:
        name = profile.name
        if not profile.present:
            raise OdlassoError(f"the field {name!r} has no values")
        mixed = as_factor and readable_numbers(profile) < profile.present
        # Text such as "10" is a code, and "A1" or "1.10" may follow.
        if self._terms and self._terms.is_only_a_factor(name):
            mixed |= any(isinstance(event.get(name), str) for event in events)
        if name in self._named.categorical or mixed:
            note_text(profile, self._note)
            return Column(name, "label", text=profile.is_text)
        if not is_numeric(profile):
            if name == (self._terms.plain_response if self._terms else self._named.target):
                labels = labels_of_response(profile, strays=True)
                self._note(which_is_which(name, labels))
                return Column(name, "boolean", labels=labels)
            note_text(profile, self._note)
            is_mixed = profile.numbers + profile.booleans > 1
            return Column(name, "label" if is_mixed else "words", text=profile.is_text)
        if is_boolean(profile):
            return Column(name, "boolean")
        if unit := unit_of(profile):
            self._note(f"Read {name!r} without the unit {unit!r}.")
        decimal = own_mark(profile) or (self._proven if profile.unsettled else None)
        if decimal == "comma":
            self._note(f"Read {name!r} with a decimal comma; see --decimal.")
        return Column(name, "number", decimal, unit)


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
    for name, profile in profiles.items():
        profile.add(cells[name], range(1, len(cells[name]) + 1), missing)
    return profiles
