"""Which columns enter the model and as what, and why the others do not."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from odlasso._data.answers import outcome_labels, which_is_which
from odlasso._encoding.cells import MISSING, PLACEHOLDERS, Missing
from odlasso._encoding.feedback import Note
from odlasso._encoding.names import find, find_all, is_unnamed, matching
from odlasso._encoding.profile import MOST_CATEGORIES, Profile
from odlasso._encoding.readings import (
    ClusterCodes,
    Conventions,
    Outcomes,
    Reading,
    as_numbers,
    is_boolean,
    is_numeric,
    labels_for,
    readable_numbers,
)
from odlasso._encoding.settings import FileSettings, flag_of
from odlasso._errors import OdlassoError, listing

_IDENTIFIER = re.compile(r"(?i:(^|[\W_])(p?id|uuid)$|^id[\W_])|[a-z]I[Dd]$")
_ROW_NUMBER = re.compile(r"(n[or]\.?|#|index|idx|order|obs|row|row[\W_]?(n[or]|num\w*))", re.I)
_DATE = re.compile(r"(^|[\W_])(date|datum|datetime|timestamp)($|[\W_])", re.I)
_EARLIEST_DATE, _LATEST_DATE = 20_000, 60_000  # 1954 and 2064, in a spreadsheet's count of days


@dataclass(frozen=True)
class Named:
    """The columns that the settings name, as the data spell them."""

    target: str | None
    key: str | None
    drop: list[str]
    categorical: list[str]
    time: str | None
    sides: dict[str, str]

    @classmethod
    def among(cls, names: Sequence[str], settings: FileSettings) -> "Named":
        if settings.target is None and not settings.formula:
            raise no_response(names)
        named = cls(
            None if settings.target is None else _response(settings.target, names),
            None if settings.key is None else find(settings.key, names, "--key"),
            find_all(settings.drop, names, "--drop"),
            find_all(settings.categorical, names, "--categorical"),
            None if settings.time is None else find(settings.time, names, "--time"),
            {role: find(name, names, flag_of(role)) for role, name in settings.sides.items()},
        )
        keys = [] if named.key is None else [named.key]
        others = {"--drop": named.drop, "--categorical": named.categorical, "--key": keys}
        others |= {flag_of(role): [name] for role, name in named.sides.items()}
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


def typed_categories(profiles: dict[str, Profile], typed: Collection[str]) -> list[str]:
    """Those of the format's categories that would else pass for numbers."""
    return [
        name
        for name, profile in profiles.items()
        if name in typed
        and is_numeric(profile)
        and not is_boolean(profile)
        and not _unfit(profile, True)
    ]


def predictors(
    profiles: dict[str, Profile],
    named: Named,
    taken: Collection[str],
    note: Note,
    *,
    may_grow: Collection[str] = (),
) -> list[str]:
    """Every column that is fit to be a feature and has no other role.

    Those in ``may_grow`` are kept even with one category, for events may yet bring others.
    """
    kept, counters, day_counts = [], [], []
    left_out = defaultdict(list)
    for name, profile in profiles.items():
        if (
            name in taken
            or name in named.drop
            or name in (named.key, named.time, *named.sides.values())
        ):
            continue
        if name not in named.categorical and (reason := _unfit(profile, name in may_grow)):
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


def _unfit(profile: Profile, grows: bool) -> str | None:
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
    if distinct == cells > 2 or distinct > max(20, cells / 2):
        return "identifiers or text, different in most rows" + override
    return None


def readings_of(
    profiles: Sequence[Profile],
    named: Named,
    missing: Missing,
    conventions: Conventions,
    note: Note,
    *,
    as_factors: Collection[str] = (),
    response: str | None = None,
) -> dict[str, Reading]:
    """``as_factors`` are wanted as categories, but stay numbers if that is all they hold.

    ``response`` is the column that is y as it stands, if one is.
    """
    readings: dict[str, Reading] = {}
    for profile in profiles:
        name = profile.name
        is_target = name == response
        if not profile.present:
            raise OdlassoError(f"the column {name!r} has no values")
        mixed = name in as_factors and readable_numbers(profile) < profile.present
        if is_numeric(profile) and name not in named.categorical and not mixed:
            readings[name] = as_numbers(profile, missing, conventions, note, is_target=is_target)
        elif is_target:
            labels = labels_of_response(profile)
            note(which_is_which(name, labels))
            readings[name] = Outcomes(missing, labels)
        else:
            readings[name] = labels_for(profile, missing, note)
    return readings


def labels_of_response(profile: Profile, *, strays: bool = False) -> tuple[str, ...]:
    # A placeholder such as "-" is a label only where one is needed.
    distinct = profile.distinct - MISSING
    seen = {text for text in distinct if text.lower() not in PLACEHOLDERS}
    labels = outcome_labels(seen := seen if len(seen) > 1 else distinct, strays=strays)
    if labels is None:
        quoted = profile.name if profile.name.isidentifier() else f"`{profile.name}`"
        raise OdlassoError(
            f"the response {profile.name!r} must hold numbers or two labels, but holds "
            f"{listing(sorted(seen), most=3)}. To fit one label against the rest, use --formula "
            f"with a response such as I({quoted} == {max(seen)[:40]!r})."
        )
    return labels


def side_readings(
    profiles: dict[str, Profile],
    named: Named,
    missing: Missing,
    conventions: Conventions,
    note: Note,
) -> dict[str, Reading]:
    """By role."""
    readings: dict[str, Reading] = {}
    for role, name in named.sides.items():
        if role == "cluster_by":
            readings[role] = ClusterCodes(labels_for(profiles[name], missing, note))
        elif is_numeric(profiles[name]):
            readings[role] = as_numbers(profiles[name], missing, conventions, note, is_target=True)
        else:
            raise OdlassoError(
                f"{flag_of(role)} needs a column of numbers, and {name!r} is not one"
            )
    return readings
