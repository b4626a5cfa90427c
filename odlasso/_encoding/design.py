"""The one road from a source's columns to a coding: choose them, type them, and learn from rows."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from msgspec.structs import replace

from odlasso._columns.absorbed_terms import parted_at_bar
from odlasso._columns.cells import Missing
from odlasso._columns.column import Column
from odlasso._columns.feedback import Note, Progress
from odlasso._columns.names import matching
from odlasso._columns.profile import Profile
from odlasso._columns.readings import Conventions, is_numeric, settle_text
from odlasso._columns.rows import Sample
from odlasso._columns.settings import ColumnSettings
from odlasso._encoding import experiment, plain, references
from odlasso._encoding.coding import Coding
from odlasso._encoding.column_types import ColumnTypes, Route
from odlasso._encoding.controls import largest_first, refuse_rounded
from odlasso._encoding.responses import sibling_columns
from odlasso._encoding.selection import Named, note_suspects, unfit, watched_ids
from odlasso._errors import OdlassoError, listing

if TYPE_CHECKING:
    from odlasso._encoding.formula.terms import Terms


RARE = "missing in half of the events or more"
_MOST_NAMED = 100


@dataclass(frozen=True)
class Survey:
    """What a source has seen of its columns. Only the profiles that are needed are looked up.

    ``conventions`` are those of a whole file. ``unused`` gives the profiles of columns outside the
    model, if that is not as for the others.
    """

    route: Route
    names: Sequence[str]
    profiles: Mapping[str, Profile]
    n_rows: int
    conventions: Conventions | None = None
    unused: Callable[[list[str]], Iterable[Profile]] | None = None


class Design:
    """``columns`` are those that the source is to read, and the first is the response's.

    ``left_out`` has the reason for each column that would else have been a feature.
    """

    def __init__(self, survey: Survey, settings: ColumnSettings, named: Named, note: Note) -> None:
        self._survey, self._settings, self._named, self._note = survey, settings, named, note
        self.keeps_gaps, self.left_out = settings.missing is not None, dict[str, str]()
        formula = settings.formula or (named.treatment and experiment.formula_of(named))
        self.terms = self._terms(formula) if formula else None
        if self.terms:
            named.refuse_dropped(names := list(self.terms.columns.values()))
        else:
            assert named.target is not None
            names = [named.target, *self._others([named.target])]
        known = set(survey.names)
        profiles = [survey.profiles[name] if name in known else Profile(name) for name in names]
        conventions = survey.conventions or Conventions.of(profiles, None, None)
        missing = Missing(settings.na_values)
        types = ColumnTypes(
            survey.route, named, self.terms, missing, conventions, note, self.keeps_gaps
        )
        self.columns = [types.column(profile) for profile in profiles]
        self.columns += self._controls(names)
        self.ids = self._ids({*names, *named.controls, named.key, *named.roles.values()})

    @property
    def response_columns(self) -> list[str]:
        return self.terms.response_columns if self.terms else [self.columns[0].name]

    @property
    def optional_columns(self) -> set[str]:
        """Those that may have gaps."""
        every = {column.name for column in self.columns if self.keeps_gaps}
        return every.difference(self.response_columns).union(self._named.sparse)

    def coding(self, sample: Sample, note: Note, progress: Progress = lambda *_: None) -> Coding:
        settings, is_file = self._settings, self._survey.route is Route.FILE
        # Events that follow a file need not share its decimal mark.
        columns = [replace(of, decimal=None) for of in self.columns] if is_file else self.columns
        controls = [column for column in columns if column.is_control]
        columns = [column for column in columns if not column.is_control]
        if self.terms:
            coding = self._by_formula(sample, columns, note, progress)
        else:
            orders = {of.name: self._survey.profiles[of.name].levels for of in columns}
            coding = plain.learn(sample, columns, orders)
        every, wanted = range(len(coding.factors)), settings.reference
        if self.terms and self._named.treatment:
            found = experiment.experiment_in(coding, self.terms, self._named)
            coding = replace(coding, experiment=found)
            wanted = experiment.with_control(coding, found.treatment, wanted)
        coding = references.with_references(coding, wanted, every, is_whole=is_file)
        # A field may be absent from one key's events, and that key must not be lost for it.
        unused = references.unused(coding, settings.reference)
        if unused and self._survey.route is not Route.EVENTS:
            raise OdlassoError(references.no_category(unused))
        plain.note_categories(coding, note)
        refuse_rounded(self._named.absorbed, controls, sample)
        return replace(
            coding,
            columns=(*coding.columns, *controls),
            absorbed=largest_first(self._named.absorbed, controls, sample),
            sparse=tuple(self._named.sparse),
            roles=self._named.model_roles,
            na_values=settings.na_values,
            keeps_gaps=self.keeps_gaps,
            ids=self.ids,
        )

    def _terms(self, formula: str) -> "Terms":
        from odlasso._encoding.formula.meaning import as_meant
        from odlasso._encoding.formula.terms import Terms

        survey, target = self._survey, self._named.target
        if (meant := as_meant(formula, self._holds_text)) != parted_at_bar(formula)[0]:
            self._note(f"Read the formula as {meant}.")
        may_be_absent = self.keeps_gaps and survey.route is Route.EVENTS
        terms = Terms(meant, target, survey.names, self._others, may_be_absent=may_be_absent)
        if self._named.treatment and (added := experiment.missing_terms(terms, self._named)):
            whole, others = " + ".join([meant, *added]), list(terms.others)
            return Terms(whole, target, survey.names, lambda _: others, may_be_absent=may_be_absent)
        return terms

    def _controls(self, used: list[str]) -> list[Column]:
        """An id that the formula uses too is read once, for that."""
        named, names = self._named, set(self._survey.names)
        named.refuse_dropped(named.controls)
        for name in named.controls:
            if name in self.response_columns:
                raise OdlassoError(f"{name!r} is the response, so it cannot be a control")
            if name in used and name in named.sparse:
                raise OdlassoError(
                    f"{name!r} is named in sparse_controls, so it cannot be a feature too"
                )
        # A table's text is never a code for a gap.
        is_text = {
            name: self._survey.route is Route.FRAME
            or (name in names and self._survey.profiles[name].is_text)
            for name in named.controls
        }
        return [
            Column(name, "tokens", text=True)
            if name in named.sparse
            else Column(name, "id", text=is_text[name])
            for name in named.controls
            if name not in used
        ]

    def _holds_text(self, wanted: str) -> bool:
        profiles = [self._survey.profiles[name] for name in matching(wanted, self._survey.names)]
        return any(profile.present and not is_numeric(profile) for profile in profiles)

    def _by_formula(
        self, sample: Sample, columns: list[Column], note: Note, progress: Progress
    ) -> Coding:
        from odlasso._encoding import formula_coding

        assert self.terms
        coding = formula_coding.learn(
            sample, columns, self.terms, note, progress, keeps_gaps=self.keeps_gaps
        )
        assert coding.formula
        text, meant = self._settings.formula or "", coding.formula.text
        levels = [set(factor.levels) for factor in coding.factors if factor.levels]
        are_apart = not any(f"{level}.0" in own for own in levels for level in own)
        trims = self._survey.route is Route.FILE and are_apart
        formula = replace(coding.formula, text=text, meant=None if meant == text else meant)
        return replace(coding, formula=replace(formula, trims=trims))

    def _others(self, response: list[str]) -> list[str]:
        """The columns that are features unless a formula names its own."""
        survey, named = self._survey, self._named
        taken = {*response, *named.drop, *named.controls, named.key, *named.roles.values()}
        taken.update(sibling_columns(self._settings, survey.names))
        names = [name for name in survey.names if name not in taken]
        if survey.route is Route.FRAME:
            return names
        kept, by_reason = [], defaultdict(list)
        for profile in (
            of for name in names if (of := survey.profiles[name]).declared != "connector"
        ):
            if reason := self._why_not(profile):
                self.left_out[profile.name] = reason
                by_reason[reason].append(profile.name)
            else:
                kept.append(profile)
        for reason, left_out in by_reason.items():
            self._note(f"Left out {listing(left_out, most=_MOST_NAMED)}: {reason}.")
        note_suspects([of for of in kept if not named.asks_for(of.name)], self._note)
        return [profile.name for profile in kept]

    def _why_not(self, profile: Profile) -> str | None:
        survey, is_asked = self._survey, self._named.asks_for(profile.name)
        if is_asked:
            settle_text(profile)
        filled, is_sample = profile.present + profile.placeholders, survey.route is Route.EVENTS
        is_rare = 2 * filled <= survey.n_rows
        # Or every event without it would be a dead letter.
        if is_sample and is_rare and not self.keeps_gaps:
            return RARE
        if is_asked or (is_sample and self.keeps_gaps and not profile.present):
            return None
        # One category makes no feature, and it can cost no row if none lacks it.
        grows = not self._settings.formula if filled == survey.n_rows else self.keeps_gaps
        is_sparse = is_rare and self.keeps_gaps
        return unfit(profile, grows or is_sample, is_sample=is_sample, is_sparse=is_sparse)

    def _ids(self, used: set[str | None]) -> tuple[str, ...]:
        survey = self._survey
        if "cluster_by" in self._named.roles:
            return ()
        names = [name for name in survey.names if name not in used]
        return watched_ids(
            survey.unused(names) if survey.unused else map(survey.profiles.__getitem__, names)
        )
