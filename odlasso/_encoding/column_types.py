"""The one typing: what a column is, from its profile, the settings and the formula."""

import enum
from dataclasses import dataclass
from typing import TYPE_CHECKING

from odlasso._columns.cells import BASE64, MISSING, PLACEHOLDERS, Missing, looks_like_base64
from odlasso._columns.column import Column
from odlasso._columns.feedback import Note
from odlasso._columns.profile import Profile
from odlasso._columns.readings import (
    Conventions,
    as_numbers,
    is_boolean,
    is_numeric,
    merged_by_reading,
    note_text,
    own_mark,
    readable_numbers,
    settle_text,
    unit_of,
)
from odlasso._data.answers import is_self_evident, outcome_labels, which_is_which
from odlasso._encoding.plain import refuse_many_levels
from odlasso._encoding.selection import Named, refuse_unfit_text
from odlasso._errors import OdlassoError, listing

if TYPE_CHECKING:
    from odlasso._encoding.formula.terms import Terms


class Route(enum.Enum):
    """docs/reference/routes.md has the table of how they differ."""

    # All rows are seen before any is used.
    FILE = enum.auto()
    # Only a first window is seen, and each later event is judged as it comes.
    EVENTS = enum.auto()
    # Likewise, but a caller has chosen the columns and their types, and reads no notes.
    FRAME = enum.auto()


@dataclass(frozen=True)
class ColumnTypes:
    route: Route
    named: Named
    terms: "Terms | None"
    missing: Missing
    conventions: Conventions
    note: Note
    keeps_gaps: bool = False

    def column(self, profile: Profile) -> Column:
        name, terms = profile.name, self.terms
        is_response = name == (terms.plain_response if terms else self.named.target)
        if self.named.asks_for(name) or (terms and name in terms.as_factors):
            settle_text(profile)
        # In a table, even a column of nothing but "-" is a category.
        if not profile.present and not (self.route is Route.FRAME and profile.placeholders):
            if self.keeps_gaps and self.route is not Route.FILE and not is_response:
                return Column(name, "unknown")
            raise OdlassoError(f"the column {name!r} has no values")
        if is_response and (profile.declared in ("category", "text") or not is_numeric(profile)):
            return self._two_labels(profile)
        if not is_response and self._is_category(profile):
            return self._category(profile)
        return self._numbers(profile, is_response)

    def _is_category(self, profile: Profile) -> bool:
        name, terms = profile.name, self.terms
        if name in self.named.categorical or profile.declared in ("category", "text"):
            return True
        # In C() it is a category already, and there its numbers may be named as levels.
        is_referred = self.named.compares_levels_of(name) and not (
            terms and name in terms.as_factors
        )
        if (profile.declared == "codes" or is_referred) and not (
            terms and terms.takes_numbers_of(name)
        ):
            return True
        if terms and name in terms.as_factors and self._would_lose_levels(profile, terms):
            return True
        return not is_numeric(profile)

    def _would_lose_levels(self, profile: Profile, terms: "Terms") -> bool:
        """Whether a column in C() must not be read as numbers."""
        if readable_numbers(profile) < profile.present:
            return True
        name, merged = profile.name, merged_by_reading(profile)
        if merged and terms.computes_with(name):
            raise OdlassoError(
                f"--formula takes {name!r} both as a category and as numbers, but its levels "
                f"{listing(merged)} are one number; use it in one way only"
            )
        if merged or profile.declared != "numerals":
            return bool(merged)
        # Text such as "10" is a code, and "A1" or "1.10" may follow.
        if self.route is Route.FRAME:
            return not terms.computes_with(name)
        return terms.is_only_a_factor(name)

    def _category(self, profile: Profile) -> Column:
        name, terms = profile.name, self.terms
        note_text(profile, self.note)
        if terms and terms.computes_with(name) and looks_like_base64(profile.distinct):
            raise OdlassoError(f"--formula computes with {name!r}, which looks like {BASE64}")
        if profile.declared == "category" and terms and terms.ranks(name):
            raise OdlassoError(
                f"--formula would compare the levels of {name!r} in alphabetical order; list the "
                f"levels that you mean, as in I({name}.isin([...]))"
            )
        is_asked = self.named.asks_for(name) or bool(terms and name in terms.as_factors)
        if self.route is Route.FRAME:
            if profile.declared == "text" and (
                not is_asked or (terms and terms.computes_with(name))
            ):
                refuse_unfit_text(profile)
            refuse_many_levels(name, len(profile.distinct))
        # An event with a number where there have only been words is taken for a mistake.
        is_words = self.route is Route.EVENTS and profile.numbers + profile.booleans <= 1
        return Column(name, "words" if is_words and not is_asked else "label", text=profile.is_text)

    def _numbers(self, profile: Profile, is_response: bool) -> Column:
        name, unit = profile.name, unit_of(profile)
        if self.route is Route.FILE:
            read = as_numbers(
                profile, self.missing, self.conventions, self.note, is_target=is_response
            )
            return Column(name, "boolean" if read.boolean else "number", read.decimal, unit)
        if is_boolean(profile):
            return Column(name, "boolean")
        if self.route is Route.FRAME:
            return Column(name, "number")
        if unit:
            self.note(f"Read {name!r} without the unit {unit!r}.")
        decimal = own_mark(profile) or (self.conventions.proven if profile.unsettled else None)
        if decimal == "comma":
            self.note(f"Read {name!r} with a decimal comma; see --decimal.")
        return Column(name, "number", decimal, unit)

    def _two_labels(self, profile: Profile) -> Column:
        # A placeholder such as "-" is a label only where one is needed.
        name, distinct = profile.name, profile.distinct.keys() - MISSING
        seen = {text for text in distinct if text.lower() not in PLACEHOLDERS}
        seen = seen if len(seen) > 1 else distinct
        if looks_like_base64(seen):
            raise OdlassoError(f"the response {name!r} looks like {BASE64}")
        labels = outcome_labels(seen, strays=self.route is Route.EVENTS)
        quoted = name if name.isidentifier() else f"`{name}`"
        held, example = (
            listing(sorted(seen), most=3),
            f"I({quoted} == {max(seen, default='')[:40]!r})",
        )
        # Nothing would tell a caller which of two other labels had become the event.
        if self.route is Route.FRAME and not (labels and is_self_evident(labels)):
            raise OdlassoError(
                f"the response {name!r} holds {held}, not numbers or yes and no; say in a formula "
                f"which value counts as 1, as in {example}"
            )
        if labels is None:
            raise OdlassoError(
                f"the response {name!r} must hold numbers or two labels, but holds {held}. To fit "
                f"one label against the rest, use --formula with a response such as {example}."
            )
        self.note(which_is_which(name, labels))
        return Column(name, "boolean", labels=labels)
