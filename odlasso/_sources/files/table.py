"""A file as rows for the model: survey it, choose the columns, read them, and build features."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import IO, Any

import msgspec
import numpy as np

from odlasso._arrays import places_by
from odlasso._columns.cells import Missing
from odlasso._columns.feedback import Note, Progress
from odlasso._columns.profile import Profile
from odlasso._columns.readings import (
    ClusterCodes,
    Conventions,
    Labels,
    Reading,
    as_numbers,
    is_numeric,
    labels_for,
    reading_of,
    settle_text,
    settle_typed_text,
)
from odlasso._columns.responses import OneResponse
from odlasso._columns.rows import Rows
from odlasso._columns.settings import ColumnSettings, flag_of
from odlasso._data.batch import TURNS, Batch, with_metadata
from odlasso._data.features import refuse_repeats
from odlasso._data.inputs import checked
from odlasso._data.roles import ROLES, Role
from odlasso._encoding import encoder
from odlasso._encoding.coding import Coding
from odlasso._encoding.column_types import Route
from odlasso._encoding.controls import with_controls
from odlasso._encoding.design import Design, Survey
from odlasso._encoding.gaps import Values
from odlasso._encoding.responses import by_response
from odlasso._encoding.selection import Named, declare_codes
from odlasso._errors import OdlassoError
from odlasso._families.family import FAMILIES
from odlasso._settings import FamilyName
from odlasso._sources.files.formats.base import Source
from odlasso._sources.files.formats.opening import open_source
from odlasso._sources.files.remarks import errors_of, notes_by_response
from odlasso._sources.files.spool import Readings, Spool, fill
from odlasso._sources.files.survey import survey
from odlasso._sources.files.time_order import in_time_order

BATCH_CELLS = 1_000_000


class Table:
    """``groups`` holds the features of each categorical term that has two or more.

    It has the name of its ``response`` only if the formula has others too.
    """

    def __init__(
        self, spool: Spool, coding: Coding, progress: Progress, response: str | None
    ) -> None:
        self._spool, self._progress, self.response = spool, progress, response
        self.coding, self.features, self.groups = coding, coding.features, coding.groups
        if not self.features:
            raise OdlassoError("no column is left to serve as a feature")
        refuse_repeats(self.features, "feature names")

    def batches(self, lateness: int | None = None) -> Iterator[Batch]:
        """Finite rows. Each key's come in file order, but keys do not alternate row by row.

        With a ``lateness`` in milliseconds, they come in the order of their turns.
        """
        size = max(1, BATCH_CELLS // len(self.features))
        before, parts = 0.0, self._spool.rows()
        for rows, done in parts if lateness is None else in_time_order(parts, lateness):
            values = encoder.evaluate(self.coding, rows)
            if self.coding.formula:
                undefined = {
                    self.coding.shown(code): ~encoder.defined(of) for code, of in values.items()
                }
                self._spool.skip(rows, undefined, is_gap=False)
                if not (usable := ~np.any(list(undefined.values()), axis=0)).all():
                    rows, values = rows[usable], {code: of[usable] for code, of in values.items()}
            for start in range(0, len(rows), size):
                part = slice(start, min(start + size, len(rows)))
                yield from self._by_key(rows[part], {code: of[part] for code, of in values.items()})
                self._progress("Processing", done - (done - before) * (1 - part.stop / len(rows)))
            before = done
        self._progress("Processing", 1.0)

    def row_counts(self) -> list[int]:
        """Of each key that has any complete rows."""
        counts = (of.n_rows - of.n_skipped for of in self._spool.skips.values())
        return [count for count in counts if count]

    def warnings_of(self, key: str) -> list[str]:
        return self._spool.skips[key].warnings(self._spool.required)

    def _by_key(self, rows: Rows, values: Values) -> Iterator[Batch]:
        X, y = (
            encoder.matrix_of(self.coding, values, self.features),
            values[self.coding.response][:, 0],
        )
        batch = Batch(X, y, self.features, groups=self.groups, ids=rows.ids)
        batch, by_role = with_controls(batch, self.coding, rows), rows.metadata.copy()
        if (turns := by_role.pop(TURNS, None)) is not None:
            batch = replace(batch, metadata={TURNS: turns})
        batch = checked(with_metadata(batch, by_role))
        if rows.keys is None:
            yield batch
            return
        for key, places in places_by(rows.keys.tolist()).items():
            yield replace(batch[places], key=key)

    def refuse_out_of_range(self, family: FamilyName) -> None:
        """Before any row is used, and by its line."""
        coding, of_y = self.coding, FAMILIES[family].range
        ranges = {role: of for role in coding.roles if (of := ROLES[role].range_in(family))}
        response_only = msgspec.structs.replace(coding, factors=())
        for rows, _ in self._spool.rows() if of_y or ranges else ():
            checks = [
                (repr(coding.roles[role]), rows.metadata[role], of) for role, of in ranges.items()
            ]
            if of_y:
                y = encoder.evaluate(response_only, rows)[coding.response][:, 0]
                checks.append(("the response", np.where(np.isfinite(y), y, np.nan), of_y))
            for what, values, allowed in checks:
                for row in allowed.outside(values):
                    raise OdlassoError(
                        f"{what} is {values[row]:g} on line {rows.lines[row]:,}; {allowed.rule}"
                    )


@contextmanager
def open_tables(
    path: str,
    settings: ColumnSettings,
    *,
    note: Note,
    progress: Progress,
    family: FamilyName = "gaussian",
    check_keys: Callable[[int], None] = lambda count: None,
) -> Iterator[list[Table]]:
    """One for each response, from ``path``, or standard input for "-". All notes come first.

    ``check_keys`` is told the number of models so far, as the file is read, and may raise.
    """
    several = by_response(settings)
    names: Sequence[str | None] = [of.name for of in several] or [None]
    with ExitStack() as stack:
        files = [stack.enter_context(tempfile.TemporaryFile()) for _ in names]
        with open_source(path, settings, note) as source:
            spools = _read(source, files, settings, several, note, progress, check_keys)
        tables = []
        with notes_by_response(names, note) as notes:
            for name, spool, own in zip(names, spools, notes, strict=True):
                with errors_of(name):
                    spool.report(own)
                    table = Table(spool, spool.design.coding(spool, own, progress), progress, name)
                    table.refuse_out_of_range(family)
                tables.append(table)
        yield tables


@contextmanager
def open_table(path: str, settings: ColumnSettings, **options: Any) -> Iterator[Table]:
    """For settings with one response."""
    with open_tables(path, settings, **options) as (table,):
        yield table


def _read(
    source: Source,
    files: Sequence[IO[bytes]],
    settings: ColumnSettings,
    several: Sequence[OneResponse],
    note: Note,
    progress: Progress,
    check_keys: Callable[[int], None],
) -> list[Spool]:
    if source.names is not None:
        Named.among(source.names, settings)  # a misspelt name should not wait for a long survey
    missing = Missing(settings.na_values)
    profiles, row_count = survey(source, missing, note, progress, settings)
    if not row_count:
        raise OdlassoError("the file has no rows of data")
    named = Named.among(list(profiles), settings)
    conventions = Conventions.of(profiles.values(), settings.decimal, source.usual_decimal)
    if source.is_typed:
        exempt = named.target, named.roles.get("time")
        settle_typed_text(of for name, of in profiles.items() if name not in exempt)
    # A key or a cluster can be named there too.
    for name in named.categorical:
        settle_text(profiles[name])
    declare_codes(profiles[name] for name in source.categories)
    seen = Survey(Route.FILE, list(profiles), profiles, row_count, conventions)
    each: Sequence[ColumnSettings] = several or [settings]
    with notes_by_response([of.name for of in several] or [None], note) as notes:
        designs = [Design(seen, own, named, told) for own, told in zip(each, notes, strict=True)]
    readings = {of: reading_of(of, missing) for design in designs for of in design.columns}
    metadata = {
        role: _role_reading(ROLES[role], profiles[name], missing, conventions, note)
        for role, name in named.roles.items()
    }
    keys = Labels(missing) if named.key is None else labels_for(profiles[named.key], missing, note)
    spools = [Spool(file, named, of) for file, of in zip(files, designs, strict=True)]
    for done in fill(spools, source, named, Readings(readings, metadata, keys)):
        check_keys(sum(len(spool.skips) for spool in spools))
        progress("Reading", done)
    progress("Reading", 1.0)
    return spools


def _role_reading(
    role: Role, profile: Profile, missing: Missing, conventions: Conventions, note: Note
) -> Reading:
    if role.kind == "time":
        return Labels(missing)
    if role.kind == "id":
        return ClusterCodes(labels_for(profile, missing, note))
    if not is_numeric(profile):
        raise OdlassoError(
            f"{flag_of(role.setting)} needs a column of numbers, and {profile.name!r} is not one"
        )
    return as_numbers(profile, missing, conventions, note, is_target=True)
