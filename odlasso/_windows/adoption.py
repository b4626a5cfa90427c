"""Going on from a saved model in the job."""

from collections.abc import Sequence

import msgspec

from odlasso._columns.column import Column
from odlasso._columns.names import column_in, folded
from odlasso._columns.responses import OneResponse, model_name, response_named
from odlasso._columns.settings import ColumnSettings
from odlasso._data.roles import PREDICTING_ROLES
from odlasso._encoding import experiment, plain, references
from odlasso._encoding.coding import Coding, Formula
from odlasso._encoding.responses import sibling_columns
from odlasso._errors import OdlassoError, listing
from odlasso._model import OnlineDebiasedLasso
from odlasso._windows.count_window import Windowing
from odlasso._windows.state import EventNotes, WindowState


def adopted_for_rows(windows: Windowing, model: OnlineDebiasedLasso) -> WindowState:
    """Effects need the coding beside every row, and a shard's sums come without it."""
    if model._coding and model._coding.experiment:
        raise OdlassoError("the model has a treatment, which needs --input-format events")
    if model._coding and model._coding.absorbed:
        raise OdlassoError("the model has absorbed ids, which need --input-format events")
    return windows.adopt(model)


def adopted_for_events(
    windows: Windowing, columns: ColumnSettings, model: OnlineDebiasedLasso
) -> WindowState:
    """Its key's window state, if the model reads events as these settings would."""
    state = windows.adopt(model)
    if (coding := model._coding) is None:
        is_plain = not (columns.formula or columns.treatment)
        if not (is_plain and columns.target) or any("[" in name for name in state.features):
            raise OdlassoError(
                "the model does not record how its features were made from columns, so it can read "
                "only plain numeric fields; fit it with `odlasso fit --save`"
            )
        names = [columns.target, *state.features]
        coding = plain.of_columns([Column(name, "number") for name in names], {})
    # So that no formula but the settings' is ever run.
    theirs = (coding.formula and coding.formula.text) or None
    if "".join((theirs or "").split()) != "".join((columns.formula or "").split()):
        raise OdlassoError(f"the model's formula is {theirs!r}, not {columns.formula!r}")
    _refuse_other_experiment(coding, columns)
    sparse = [*coding.sparse] if coding.control_kind == state.controls else ["a matrix"]
    if set(map(folded, sparse)) != set(map(folded, columns.sparse_controls)):
        raise OdlassoError(
            f"the model's sparse controls are {sparse}, not {[*columns.sparse_controls]}"
        )
    others = coding.formula.others if coding.formula else ()
    if outcomes := [name for name in sibling_columns(columns, others) if name in others]:
        raise OdlassoError(
            f"the model has {listing(outcomes)} as a covariate, but this job has it as a response"
        )
    if coding.formula and coding.formula.meant:
        _refuse_other_code(coding.formula)
    target = coding.formula.target if coding.formula else coding.response
    if target and columns.target and folded(target) != folded(columns.target):
        raise OdlassoError(f"the model's response is {target!r}, not {columns.target!r}")
    for role in PREDICTING_ROLES if model._coding else ():
        theirs, ours = coding.roles.get(role), columns.roles.get(role)
        if folded(theirs or "") != folded(ours or ""):
            raise OdlassoError(f"the model's {role} is {theirs!r}, not {ours!r}")
    if differing := references.differing(coding, columns.reference):
        raise OdlassoError(
            f"the model has a different reference level for {listing(differing)} than this job"
        )
    if coding.model_features != state.features:
        raise OdlassoError("the saved model is malformed: its coding does not fit its features")
    return msgspec.structs.replace(state, coding=coding, events=EventNotes.of(columns))


def adopted_by_name(
    windows: Windowing, responses: Sequence[OneResponse], name: str, model: OnlineDebiasedLasso
) -> WindowState:
    """For a job with several responses."""
    if (response := response_named(name, responses)) is None:
        names = listing([model_name(of.key and "KEY", of.name) for of in responses], most=20)
        raise OdlassoError(f"the job has several responses, so its models are named {names}")
    return adopted_for_events(windows, response, model)


def _refuse_other_experiment(coding: Coding, columns: ColumnSettings) -> None:
    treatment, segments = experiment.names_in(coding)
    if folded(treatment or "") != folded(column_in(columns.treatment or "")):
        raise OdlassoError(f"the model's treatment is {treatment!r}, not {columns.treatment!r}")
    if set(map(folded, segments)) != {folded(column_in(name)) for name in columns.segments}:
        raise OdlassoError(f"the model's segments are {[*segments]}, not {[*columns.segments]}")


def _refuse_other_code(formula: Formula) -> None:
    """What the model says that its formula meant is run in its place."""
    from odlasso._encoding.formula.allowlist import refuse_unlisted
    from odlasso._encoding.formula.meaning import as_meant
    from odlasso._encoding.formula.terms import Terms

    def terms_of(text: str) -> Terms:
        return Terms(text, formula.target, formula.names, lambda _: list(formula.others))

    theirs = terms_of(formula.in_force)
    if formula.text:
        theirs.codes -= terms_of(as_meant(formula.text)).codes
    refuse_unlisted(theirs)
