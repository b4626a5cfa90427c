"""Parting the settings of several responses into those of one model for each."""

import itertools
from collections.abc import Sequence

from msgspec.structs import asdict, replace

from odlasso._columns.names import column_in, matching
from odlasso._columns.responses import OneResponse
from odlasso._columns.settings import ColumnSettings
from odlasso._data.features import refuse_repeats
from odlasso._errors import OdlassoError


def by_response(settings: ColumnSettings) -> list[OneResponse]:
    """None, unless the formula has several."""
    if not settings.formula:
        return []
    from odlasso._encoding.formula.left_side import inputs_of, name_of, parted

    typed, right = parted(settings.formula)
    if not typed:
        return []
    if settings.target is not None:
        raise OdlassoError(
            f"--response is {settings.target!r}, and --formula has its own responses; give only one"
        )
    named = map(column_in, filter(None, (settings.treatment, *settings.segments)))
    covariates = [*inputs_of(right), *named]
    for column, *more in filter(None, map(inputs_of, typed)):
        # One that is made of several columns may share some, as in I(after - before) ~ before.
        if not more and matching(column, covariates):
            raise OdlassoError(
                f"{column!r} is a response, so it cannot also be a covariate, the treatment or a "
                "segment"
            )
    responses = [
        OneResponse(
            **asdict(replace(settings, formula=f"{response} ~ {right}")),
            name=name_of(response),
            own=response,
            siblings=" + ".join(typed[:place] + typed[place + 1 :]),
            whole=settings,
        )
        for place, response in enumerate(typed)
    ]
    _refuse_like_names([of.name for of in responses])
    return responses


def sibling_columns(settings: ColumnSettings, names: Sequence[str]) -> Sequence[str]:
    """Those of the other responses, which a dot does not stand for."""
    if not isinstance(settings, OneResponse):
        return []
    from odlasso._encoding.formula.left_side import inputs_of

    return inputs_of(settings.siblings, tuple(names))


def _refuse_like_names(names: list[str]) -> None:
    refuse_repeats(names, "responses in --formula")
    for short, long in itertools.permutations(names, 2):
        if long.endswith(f"/{short}"):
            raise OdlassoError(
                f"the responses {long!r} and {short!r} could give two models one name; write the "
                f"first as I(`{long}`)"
            )
