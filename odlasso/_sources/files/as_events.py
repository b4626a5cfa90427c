"""A file's rows as events."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

from odlasso._columns.cells import Missing
from odlasso._columns.feedback import Note, Progress
from odlasso._columns.names import as_flag, find, find_all, is_unnamed, matching
from odlasso._columns.readings import (
    Conventions,
    Numbers,
    Reading,
    as_numbers,
    is_numeric,
    labels_for,
    settle_text,
    settle_typed_text,
)
from odlasso._columns.settings import ColumnSettings, flag_of
from odlasso._data.roles import ROLES
from odlasso._encoding.selection import declare_codes
from odlasso._errors import listing
from odlasso._sources.files.formats.opening import open_source
from odlasso._sources.files.survey import survey


def events_in(
    path: str, settings: ColumnSettings, note: Note, progress: Progress
) -> Iterator[dict[str, Any]]:
    """The file's spellings are settled here: a number goes as one, and a missing value as null."""
    missing = Missing(settings.na_values)
    with open_source(path, settings, note) as source:
        profiles, _ = survey(source, missing, note, progress)
        names = list(profiles)
        dropped = find_all(settings.drop, names, "--drop")
        labels = find_all(settings.categorical, names, "--categorical")
        settle_typed_text(profiles.values() if source.is_typed else ())
        for name in labels:
            settle_text(profiles[name])
        if typed := declare_codes(profiles[of] for of in source.categories if of not in labels):
            note(
                f"The file has {listing(typed)} as categories; give the job "
                f"{as_flag('--categorical', typed)}"
            )
        as_written = {
            role: of for role, of in settings.roles.items() if ROLES[role].kind != "number"
        }
        for setting, given in ({"key": settings.key} | as_written).items():
            labels += [] if given is None else [find(given, names, flag_of(setting))]
        controls = itertools.chain(settings.sparse_controls, *settings.absorbed)
        labels += (name for given in controls for name in matching(given, names))
        conventions = Conventions.of(profiles.values(), settings.decimal, source.usual_decimal)
        readings: dict[str, Reading] = {
            name: as_numbers(profile, missing, conventions, note, is_target=False)
            if is_numeric(profile) and name not in labels
            else labels_for(profile, missing, note)
            for name, profile in profiles.items()
            if profile.present and name not in dropped and not is_unnamed(name)
        }
        for chunk in source.chunks(lambda _: None):
            columns = [
                _cells(read, read(chunk.column(name)).tolist()) for name, read in readings.items()
            ]
            for row in zip(*columns, strict=True):
                yield dict(zip(readings, row, strict=True))
            progress("Sending", chunk.done)
        progress("Sending", 1.0)


def _cells(reading: Reading, values: list[Any]) -> list[Any]:
    if not isinstance(reading, Numbers):
        return [text or None for text in values]
    if reading.boolean:
        return [None if math.isnan(value) else bool(value) for value in values]
    return [
        None if math.isnan(v) else int(v) if v % 1 == 0 and abs(v) < 2**53 else v for v in values
    ]
