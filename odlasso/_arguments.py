"""The library's keywords as checked settings."""

from collections.abc import Iterable, Mapping
from datetime import timedelta
from typing import Any

import numpy as np

from odlasso._columns.cells import label
from odlasso._columns.settings import ColumnSettings
from odlasso._errors import OdlassoError
from odlasso._settings import EXPERIMENT_DEFAULTS, ModelSettings, validated
from odlasso._sources.frames.intake import in_the_library_s_words


def columns_from(settings: ModelSettings, **given: Any) -> ColumnSettings:
    if (formula := given.get("formula")) is not None:
        from odlasso._encoding.formula.left_side import parted
        from odlasso._encoding.formula.terms import check_syntax

        if not isinstance(formula, str):
            raise OdlassoError(f"formula must be text, not {type(formula).__name__}")
        with in_the_library_s_words():
            check_syntax(formula)
        responses, right = parted(formula)
        if responses:
            raise OdlassoError(
                f"a model has one response, and the formula has {len(responses)}. Make a model for "
                f"each, as with {f'{responses[0]} ~ {right}'!r}, or use `odlasso fit` or `odlasso "
                f"run`, which do so. For their sum, write I({' + '.join(responses)})"
            )
    columns = validated(ColumnSettings, in_plain_values(given))
    columns.refuse_unsuited(settings)
    return columns


def settings_from(infer: Any = None, treatment: Any = None, **arguments: Any) -> ModelSettings:
    """An argument that is None has its default."""
    if infer is not None:
        if arguments.get("targets") is not None:
            raise OdlassoError("infer and targets are two names of one setting; give only infer")
        arguments["targets"] = infer
    defaults = EXPERIMENT_DEFAULTS if treatment else {}
    return validated(ModelSettings, defaults | in_plain_values(arguments))


def in_plain_values(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Those that are not None, as a file of settings would have them."""
    given = {name: _plain(value) for name, value in arguments.items() if value is not None}
    if isinstance(reference := given.get("reference"), dict):
        given["reference"] = {name: label(level) for name, level in reference.items()}
    if isinstance(split := given.get("split"), dict):
        given["split"] = {label(_plain(arm)): share for arm, share in split.items()}
    for name in ("segments", "sparse_controls", "drop", "categorical"):
        if isinstance(given.get(name), str):
            given[name] = [given[name]]
    return given


def _plain(value: Any) -> Any:
    """Arrays, ranges, durations and NumPy's scalars as the plain values that settings hold."""
    if isinstance(value, timedelta | np.timedelta64):
        return f"{np.timedelta64(value) / np.timedelta64(1, 'ms'):f}ms"
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [_plain(item) for item in value]
    return value
