"""The fields that a key's first window did not choose, though a file of its events might have."""

import msgspec
import numpy as np

from odlasso._arrays import Bools, Ints
from odlasso._columns.cells import BASE64, Missing
from odlasso._columns.names import folded
from odlasso._columns.profile import Profile
from odlasso._columns.settings import ColumnSettings
from odlasso._encoding.coding import Coding
from odlasso._encoding.design import RARE
from odlasso._encoding.selection import unfit
from odlasso._errors import listing
from odlasso._sources.events.envelopes import prefix_of
from odlasso._sources.events.field_columns import FieldColumns, has_value
from odlasso._sources.events.fields import Event
from odlasso._sources.events.first_window import FirstWindow, profiles_of

# Past this many, new names are no longer looked for. The warning is there by then.
_MOST_LATE, _LONGEST_NAME = 200, 200


class LeftOut(msgspec.Struct, omit_defaults=True):
    """``judged`` are all the unused fields that have had a value, of which ``n_late`` came late.

    The ``possible`` ones are fit to be features, and those in ``base64`` may be numbers.
    """

    judged: set[str] = set()
    n_late: int = 0
    possible: list[str] = []
    base64: list[str] = []

    @classmethod
    def at_first(cls, first: FirstWindow) -> "LeftOut":
        used, reasons = {column.name for column in first.columns}, first.design.left_out
        seen = {name: of for name, of in first.profiles.items() if of.present and name not in used}
        rare = [name for name in seen if reasons.get(name) == RARE]
        return cls(
            set(seen),
            possible=[name for name in rare if not unfit(seen[name], True, is_sparse=True)],
            base64=[name for name in seen if reasons.get(name) == BASE64],
        )

    def may_be_news(self, fields: FieldColumns, places: Ints, coding: Coding) -> Bools:
        """Those of the events at these places that could have ``newcomers``."""
        found = np.zeros(len(places), np.bool_)
        if self.n_late < _MOST_LATE:
            for name in fields.with_values - coding.column_names - self.judged:
                found |= has_value(fields.cells[name][places])
        return found

    def newcomers(self, event: Event, coding: Coding, settings: ColumnSettings) -> list[Profile]:
        """The fields that have their first value in this event."""
        fields = event.fields
        others = fields.keys() - coding.column_names - self.judged
        if not others or self.n_late >= _MOST_LATE:
            return []
        new = {name: fields[name] for name in fields if name in others and fields[name] is not None}
        profiles = profiles_of([Event(new)], Missing(settings.na_values)) if new else {}
        return [profile for profile in profiles.values() if profile.present]

    def notice(self, event: Event, coding: Coding, settings: ColumnSettings) -> list[str]:
        """Judge the ``newcomers``. Returns what is to be told only once."""
        if not (profiles := self.newcomers(event, coding, settings)):
            return []
        named = set(map(folded, (*settings.named_columns, *coding.column_names)))
        prefix, told = prefix_of(event.fields), []
        times = event.annotations.times if event.annotations else {}
        for profile in profiles[: _MOST_LATE - self.n_late]:
            name = profile.name
            self.judged.add(name[:_LONGEST_NAME])
            self.n_late += 1
            if folded(name) in named or not name.startswith(prefix):
                continue
            profile.declared = "time" if name in times else None
            if reason := unfit(profile, True, is_sparse=True):
                told.append(f"guessed: Left out {listing([name])}: {reason}.")
            elif name[:_LONGEST_NAME] not in self.possible:
                self.possible.append(name[:_LONGEST_NAME])
        return told

    def warnings(self, keeps_gaps: bool) -> list[str]:
        found = []
        if self.possible:
            remedy = "name them in --formula" + ", with --missing indicator" * (not keeps_gaps)
            found.append(
                f"left_out: the model lacks {listing(self.possible, most=_MOST_LATE)}, which had "
                "few values or none in the first window. If such fields matter, the other "
                f"estimates are biased; {remedy}, or give a larger first_window, and start a new "
                "model"
            )
        if self.base64:
            found.append(f"base64: left out {listing(self.base64)}, which looks like {BASE64}")
        return found


def chooses_fields(coding: Coding) -> bool:
    """With a formula that has no dot, the user has chosen."""
    return coding.formula is None or bool(coding.formula.others)
