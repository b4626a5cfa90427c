"""The library's keywords as checked settings."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from odlasso._columns.cells import label
from odlasso._columns.settings import ColumnSettings
from odlasso._errors import OdlassoError
from odlasso._settings import ModelSettings, validated
from odlasso._sources.frames.intake import in_the_library_s_words


def columns_from(
    settings: ModelSettings, formula: object, missing: object, reference: object
) -> ColumnSettings:
    if formula is not None:
        from odlasso._encoding.formula.terms import check_syntax

        if not isinstance(formula, str):
            raise OdlassoError(f"formula must be text, not {type(formula).__name__}")
        with in_the_library_s_words():
            check_syntax(formula)
    if isinstance(reference, Mapping):
        reference = {name: label(level) for name, level in _plain(reference).items()}
    given = {"formula": formula, "missing": missing, "reference": reference}
    columns = validated(ColumnSettings, {name: of for name, of in given.items() if of is not None})
    columns.refuse_unsuited(settings)
    return columns


def settings_from(infer: Any = None, **arguments: Any) -> ModelSettings:
    if infer is not None:
        if arguments.get("targets") is not None:
            raise OdlassoError("infer and targets are two names of one setting; give only infer")
        arguments["targets"] = infer
    return validated(ModelSettings, _plain(arguments))


def _plain(value: Any) -> Any:
    """Arrays, ranges and NumPy's scalars as the built-in values that settings are made of."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [_plain(item) for item in value]
    return value
