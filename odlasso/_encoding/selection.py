"""Which columns enter the model, and why the others do not."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from odlasso._columns.absorbed_terms import AbsorbedIds
from odlasso._columns.cells import BASE64, is_numeral, is_value, looks_like_base64
from odlasso._columns.feedback import Note
from odlasso._columns.names import (
    CONNECTOR_FIELD,
    column_in,
    find,
    find_all,
    is_unnamed,
    matching,
    with_absorbed,
)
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
# Numbers under these names may be features too, so they are ids only outside the model.
_UNIT = re.compile(
    r"(^|\.)(user|customer|client|account|member|visitor|session|device|subject|patient|g?uid)$",
    re.IGNORECASE,
)
_MOST_IDS = 3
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
    with_reference: Sequence[str] = ()
    treatment: str | None = None
    segments: Sequence[str] = ()
    absorbed: AbsorbedIds = ()
    sparse: Sequence[str] = ()

    @property
    def controls(self) -> list[str]:
        return [*dict.fromkeys([*itertools.chain(*self.absorbed), *self.sparse])]

    @property
    def model_roles(self) -> dict[str, str]:
        return {role: name for role, name in self.roles.items() if role in MODEL_ROLES}

    def asks_for(self, name: str) -> bool:
        """Whether the column is to be a category, whatever it looks like."""
        return name in self.categorical or self.compares_levels_of(name)

    def compares_levels_of(self, name: str) -> bool:
        return name in self.with_reference or name in self.segments or name == self.treatment

    @classmethod
    def among(
        cls, names: Sequence[str], settings: ColumnSettings, *, may_be_absent: bool = False
    ) -> "Named":
        """Unlike a file's column, a field that is named may simply not have come yet."""

        def one(wanted: str, flag: str) -> str:
            is_absent = may_be_absent and not matching(wanted, names)
            return wanted if is_absent else find(wanted, names, flag)

        def several(wanted: Sequence[str], flag: str) -> list[str]:
            if may_be_absent:
                return [one(name, flag) for name in wanted]
            return find_all(wanted, names, flag)

        target = settings.target
        if not may_be_absent and target is None and not settings.formula:
            raise no_response(names)
        if target is not None:
            target = one(target, "--response") if may_be_absent else _response(target, names)
        named = cls(
            target,
            None if settings.key is None else one(settings.key, "--key"),
            several(settings.drop, "--drop"),
            several(settings.categorical, "--categorical"),
            {role: one(name, flag_of(role)) for role, name in settings.roles.items()},
            [one(column_in(name), "--reference") for name in settings.reference],
            settings.treatment and one(column_in(settings.treatment), "--treatment"),
            several([*dict.fromkeys(map(column_in, settings.segments))], "--segments"),
            tuple(tuple(one(name, "--formula") for name in of) for of in settings.absorbed),
            [*dict.fromkeys(several(settings.sparse_controls, "--sparse-controls"))],
        )
        keys = [] if named.key is None else [named.key]
        others = {"--drop": named.drop, "--categorical": named.categorical, "--key": keys}
        others |= {flag_of(role): [name] for role, name in named.model_roles.items()}
        others |= {"--reference": named.with_reference, "--segments": named.segments}
        others |= {"--sparse-controls": named.sparse}
        for flag, columns in (others | {"--treatment": [named.treatment or ""]}).items():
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


def note_suspects(profiles: Sequence[Profile], note: Note) -> None:
    """Of columns that are kept as features."""
    day_counts = [profile.name for profile in profiles if _counts_days(profile)]
    if counters := [of.name for of in profiles if _counts_rows(of) and of.name not in day_counts]:
        note(f"Kept {listing(counters)}, which rises by one in each row; --drop leaves it out.")
    if day_counts:
        note(
            f"Kept {listing(day_counts)}, which may be a spreadsheet's dates; --drop leaves it out."
        )


def watched_ids(profiles: Iterable[Profile]) -> tuple[str, ...]:
    """Of columns outside the model, the first few that may tell whose row it is."""
    by_name, by_values = [], []
    for profile in profiles:
        if not profile.present or profile.declared == "connector" or _holds_dates(profile):
            continue
        if is_id_name(profile.name) or _UNIT.search(profile.name):
            by_name += [profile.name] if profile.whole and not is_boolean(profile) else []
        elif not is_numeric(profile) and _identifiers(profile, is_sample=False, is_sparse=False):
            by_values.append(profile.name)
    return tuple(by_name + by_values)[:_MOST_IDS]


def is_id_name(name: str) -> bool:
    return _IDENTIFIER.search(name) is not None


def _counts_rows(profile: Profile) -> bool:
    return profile.whole and profile.counts_up and profile.numbers == profile.present > 2


def _counts_days(profile: Profile) -> bool:
    in_range = _EARLIEST_DATE <= profile.smallest < profile.latest <= _LATEST_DATE
    return in_range and profile.rises and profile.numbers == profile.present > 2


def unfit(
    profile: Profile, grows: bool, *, is_sample: bool = False, is_sparse: bool = False
) -> str | None:
    """Why a column is no feature, if it is none.

    One that ``grows`` is kept with one category, for events may yet bring others. A sample is the
    start of a stream. A sparse column has gaps in most rows.
    """
    name = profile.name
    override = "; --categorical or --formula brings a column in"
    as_control = f"{override}, as does a | in the formula or --sparse-controls"
    if not profile.present:
        return "no values"
    if is_unnamed(name):
        return "no name, like an index"
    if CONNECTOR_FIELD.fullmatch(name):
        return "the connector's own fields"
    if _holds_dates(profile):
        return "dates or times" + override
    if is_numeric(profile):
        is_row_number = _counts_rows(profile) and _ROW_NUMBER.fullmatch(name)
        is_id = (profile.whole and is_id_name(name)) or is_row_number
        return "identifiers" + as_control if is_id else None
    if len(profile.distinct) == 1 and not grows:
        return "one category only"
    reason = _identifiers(profile, is_sample=is_sample, is_sparse=is_sparse)
    if looks_like_base64(profile.distinct) and (reason or len(profile.distinct) > _FEW_LEVELS):
        return BASE64
    return reason and reason + as_control


def _holds_dates(profile: Profile) -> bool:
    if profile.declared == "time" or profile.dates > profile.present / 2:
        return True
    is_named = _DATE.search(profile.name) and is_numeric(profile)
    return bool(is_named and profile.smallest >= _EARLIEST_DATE)


def _identifiers(profile: Profile, *, is_sample: bool, is_sparse: bool) -> str | None:
    distinct, cells = len(profile.distinct), profile.present + profile.placeholders
    if distinct > MOST_CATEGORIES:
        return f"identifiers or text, with over {MOST_CATEGORIES} different values"
    if is_id_name(profile.name) and is_sparse:
        return "identifiers"
    is_varied = distinct > max(_FEW_LEVELS, cells / 2)
    if is_varied and is_sample and not is_id_name(profile.name):
        # The start of a stream is judged as all of it would be.
        is_varied = distinct > _NEARLY_ALL * cells or _levels_to_come(profile) > MOST_CATEGORIES
    if is_varied or (distinct == cells > 2 and not is_sparse):
        return "identifiers or text, different in most rows"
    return None


def _levels_to_come(profile: Profile) -> float:
    """Chao's (1984) estimate of the number of values, from those seen once and twice."""
    times = Counter(profile.distinct.values())
    return len(profile.distinct) + times[1] * (times[1] - 1) / (2 * (times[2] + 1))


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
            f"give it a categorical type, or control for it, as in {with_absorbed(name)!r} or with "
            "sparse_controls"
        )
