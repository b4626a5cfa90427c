"""Going on from a saved model with events."""

import msgspec

from odlasso._columns.column import Column
from odlasso._columns.names import folded
from odlasso._columns.settings import ColumnSettings
from odlasso._data.roles import PREDICTING_ROLES
from odlasso._encoding import plain, references
from odlasso._errors import OdlassoError, listing
from odlasso._model import OnlineDebiasedLasso
from odlasso._windows.rows import EventNotes, Windowing, WindowState


def adopted_for_events(
    windows: Windowing, columns: ColumnSettings, model: OnlineDebiasedLasso
) -> WindowState:
    """Its key's window state, if the model reads events as these settings would."""
    state = windows.adopt(model)
    if (coding := model._coding) is None:
        if columns.formula or not columns.target or any("[" in name for name in state.features):
            raise OdlassoError(
                "the model does not say how its features were made, so it takes only plain "
                "numeric fields; fit it with `odlasso fit --save`"
            )
        names = [columns.target, *state.features]
        coding = plain.of_columns([Column(name, "number") for name in names], {})
    # So that no formula but the settings' is ever run.
    theirs = coding.formula.text if coding.formula else None
    if "".join((theirs or "").split()) != "".join((columns.formula or "").split()):
        raise OdlassoError(f"the model's formula is {theirs!r}, not {columns.formula!r}")
    target = coding.formula.target if coding.formula else coding.response
    if target and columns.target and folded(target) != folded(columns.target):
        raise OdlassoError(f"the model's response is {target!r}, not {columns.target!r}")
    for role in PREDICTING_ROLES if model._coding else ():
        theirs, ours = coding.roles.get(role), columns.roles.get(role)
        if folded(theirs or "") != folded(ours or ""):
            raise OdlassoError(f"the model's {role} is {theirs!r}, not {ours!r}")
    if differing := references.differing(coding, columns.reference):
        raise OdlassoError(f"the model takes {listing(differing)} against another reference level")
    if coding.model_features != state.features:
        raise OdlassoError("the saved model is malformed: its coding does not fit its features")
    return msgspec.structs.replace(state, coding=coding, events=EventNotes.of(columns))
