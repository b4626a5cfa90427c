"""Which columns enter the model, and why the others do not."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

from odlasso._columns.cells import is_numeral, is_value
from odlasso._columns.feedback import Note
from odlasso._columns.names import find, find_all, is_unnamed, matching
from odlasso._columns.profile import MOST_CATEGORIES, Profile
from odlasso._columns.readings import is_boolean, is_numeric
from odlasso._columns.settings import ColumnSettings, flag_of
from odlasso._data.roles import MODEL_ROLES
from odlasso._errors import OdlassoError, listing

# With fewer values than this, text that differs in most rows may still be a category.
_FEW_LEVELS = 20
# Text with so many values for each row is no category, however long the stream.
_NEARLY_ALL = 0.9
_IDENTIFIER = re.compile(r"(?i:(^|[\W_])(p?id|uuid)$|^id[\W_])|[a-z]I[Dd]$")
_ROW_NUMBER = re.compile(r"(n[or]\.?|#|index|idx|order|obs|row|row[\W_]?(n[or]|num\w*))", re.I)
_DATE = re.compile(r"(^|[\W_])(date|datum|datetime|timestamp)($|[\W_])", re.I)
_EARLIEST_DATE, _LATEST_DATE = 20_000, 60_000  # 1954 and 2064, in a spreadsheet's count of days


@dataclass(frozen=True)
class Named:
    """The columns that the settings name, as the data spell them."""

    target: str | None
    key: str | None = None
    drop: Sequence[str] = ()
    categorical: Sequence[str] = ()
    roles: dict[str, str] = field(default_factory=dict)

    @property
    def model_roles(self) -> dict[str, str]:
        return {role: name for role, name in self.roles.items() if role in MODEL_ROLES}

    @classmethod
    def among(cls, names: Sequence[str], settings: ColumnSettings) -> "Named":
        if settings.target is None and not settings.formula:
            raise no_response(names)
        named = cls(
            None if settings.target is None else _response(settings.target, names),
            None if settings.key is None else find(settings.key, names, "--key"),
            find_all(settings.drop, names, "--drop"),
            find_all(settings.categorical, names, "--categorical"),
            {role: find(name, names, flag_of(role)) for role, name in settings.roles.items()},
        )
        keys = [] if named.key is None else [named.key]
        others = {"--drop": named.drop, "--categorical": named.categorical, "--key": keys}
        others |= {flag_of(role): [name] for role, name in named.model_roles.items()}
        for flag, columns in others.items():
            if named.target is not None and named.target in columns:
                raise OdlassoError(f"{named.target!r} is the response, so it cannot be in {flag}")
        return named

    def refuse_dropped(self, formula_columns: Sequence[str]) -> None:
        if dropped := [name for name in formula_columns if name in self.drop]:
            raise OdlassoError(f"--formula uses {listing(dropped)}, which --drop leaves out")


def no_response(names: Sequence[str]) -> OdlassoError:
    return OdlassoError(
        "name the response with --response (or --target), or on the left side of --formula. "
        f"The columns are {listing(names, most=30)}."
    )


def _response(wanted: str, names: Sequence[str]) -> str:
    if not matching(wanted, names) and ("," in wanted or "[" in wanted):
        raise OdlassoError(
            f"there is no column {wanted!r}. --response, or --target, names the one column to "
            "explain; to choose coefficients, use --infer, or --targets."
        )
    return find(wanted, names, "--response (--target)")


def declare_codes(profiles: Iterable[Profile]) -> list[str]:
    """Mark those of a format's categories that would else pass for numbers."""
    codes = [of for of in profiles if is_numeric(of) and not is_boolean(of) and not unfit(of, True)]
    for profile in codes:
        profile.declared = "codes"
    return [profile.name for profile in codes]


def predictors(
    profiles: Iterable[Profile], named: Named, note: Note, may_grow: Collection[str]
) -> list[str]:
    """Those that are fit to be features.

    Those in ``may_grow`` are kept even with one category, for events may yet bring others.
    """
    kept, counters, day_counts = [], [], []
    left_out = defaultdict(list)
    for profile in profiles:
        name = profile.name
        if name not in named.categorical and (reason := unfit(profile, name in may_grow)):
            left_out[reason].append(name)
            continue
        kept.append(name)
        if name in named.categorical:
            continue
        if _counts_days(profile):
            day_counts.append(name)
        elif _counts_rows(profile):
            counters.append(name)
    for reason, names in left_out.items():
        note(f"Left out {listing(names, most=20)}: {reason}.")
    if counters:
        note(f"Kept {listing(counters)}, which rises by one in each row; --drop leaves it out.")
    if day_counts:
        note(
            f"Kept {listing(day_counts)}, which may be a spreadsheet's dates; --drop leaves it out."
        )
    return kept


def _counts_rows(profile: Profile) -> bool:
    return profile.whole and profile.counts_up and profile.numbers == profile.present > 2


def _counts_days(profile: Profile) -> bool:
    in_range = _EARLIEST_DATE <= profile.smallest < profile.latest <= _LATEST_DATE
    return in_range and profile.rises and profile.numbers == profile.present > 2


def unfit(profile: Profile, grows: bool) -> str | None:
    name, present = profile.name, profile.present
    override = "; --categorical or --formula brings a column in"
    if not present:
        return "no values"
    if is_unnamed(name):
        return "no name, like an index"
    if profile.dates > present / 2:
        return "dates or times" + override
    if is_numeric(profile):
        if _DATE.search(name) and profile.smallest >= _EARLIEST_DATE:
            return "dates or times" + override
        if (profile.whole and _IDENTIFIER.search(name)) or (
            _counts_rows(profile) and _ROW_NUMBER.fullmatch(name)
        ):
            return "identifiers" + override
        return None
    distinct, cells = len(profile.distinct), present + profile.placeholders
    if distinct == 1:
        return None if grows else "one category only"
    if distinct > MOST_CATEGORIES:
        return f"identifiers or text, with over {MOST_CATEGORIES} different values" + override
    if distinct == cells > 2 or distinct > max(_FEW_LEVELS, cells / 2):
        return "identifiers or text, different in most rows" + override
    return None


def refuse_unfit_text(profile: Profile) -> None:
    """For a column that a caller has chosen, and that is therefore never left out."""
    name, seen = profile.name, profile.distinct
    if sum(map(is_value, seen)) > max(_FEW_LEVELS, len(seen) / 2):
        odd = sorted(text for text in seen if not is_numeral(text))
        raise OdlassoError(
            f"the column {name!r} holds numbers or dates as text, such as {listing(odd, most=3)}; "
            "make them numbers, or give it a categorical type"
        )
    if len(seen) > max(_FEW_LEVELS, _NEARLY_ALL * seen.total()):
        raise OdlassoError(
            f"the column {name!r} differs in nearly every row, like an identifier; leave it out, "
            "or give it a categorical type"
        )
