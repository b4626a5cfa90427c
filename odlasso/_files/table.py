"""A file as rows for the model: survey it, choose the columns, read them, and build features."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

import msgspec
import numpy as np

from odlasso._data.batch import Batch, Ints
from odlasso._data.features import refuse_repeats
from odlasso._data.inputs import checked
from odlasso._data.ranges import ranges_in
from odlasso._data.sides import ranges_of_sides, with_sides
from odlasso._encoding import encoder, plain
from odlasso._encoding.cells import Missing
from odlasso._encoding.coding import Coding, Column
from odlasso._encoding.feedback import Note, Progress
from odlasso._encoding.readings import Conventions, Labels, column_of, labels_for, settle_text
from odlasso._encoding.roles import Named, predictors, readings_of, side_readings, typed_categories
from odlasso._encoding.rows import Rows
from odlasso._encoding.settings import FileSettings
from odlasso._errors import OdlassoError
from odlasso._files.sources.base import Source
from odlasso._files.sources.opening import open_source
from odlasso._files.spool import Spool
from odlasso._files.survey import survey
from odlasso._settings import FamilyName

if TYPE_CHECKING:
    from odlasso._encoding.formula_terms import Terms

BATCH_CELLS = 1_000_000


class Table:
    """``groups`` holds the features of each categorical term that has two or more."""

    def __init__(self, spool: Spool, coding: Coding, progress: Progress) -> None:
        self._spool, self._progress = spool, progress
        self.coding, self.features, self.groups = coding, coding.features, coding.groups
        if not self.features:
            raise OdlassoError("no column is left to serve as a feature")
        refuse_repeats(self.features, "feature names")

    def batches(self) -> Iterator[Batch]:
        """Finite rows. Each key's come in file order, but keys do not alternate row by row."""
        size = max(1, BATCH_CELLS // len(self.features))
        for rows, done in self._spool.rows():
            values, usable = encoder.evaluate(self.coding, rows), np.arange(len(rows))
            if self.coding.formula:
                usable = usable[encoder.all_defined(values)]
            for start in range(0, len(usable), size):
                part = usable[start : start + size]
                yield from self._by_key(rows, part, {code: of[part] for code, of in values.items()})
            self._progress("Processing", done)
        self._progress("Processing", 1.0)

    def _by_key(self, rows: Rows, part: Ints, values: encoder.Values) -> Iterator[Batch]:
        times = None if rows.times is None else rows.times[part]
        batch = Batch(*encoder.matrices(self.coding, values), self.features, times=times)
        batch = checked(with_sides(batch, {role: of[part] for role, of in rows.sides.items()}))
        if rows.keys is None:
            yield batch
            return
        members: dict[str, list[int]] = {}
        for index, key in enumerate(rows.keys[part]):
            members.setdefault(key, []).append(index)
        for key, indices in members.items():
            yield replace(batch[np.array(indices)], key=key)

    def refuse_out_of_range(self, family: FamilyName) -> None:
        """Before any row is used, and by its line."""
        coding, of_y = self.coding, ranges_in(family).get("y")
        ranges = {role: of for role, of in ranges_of_sides(family).items() if role in coding.sides}
        response_only = msgspec.structs.replace(coding, factors=())
        for rows, _ in self._spool.rows() if of_y or ranges else ():
            checks = [
                (repr(coding.sides[role]), rows.sides[role], of) for role, of in ranges.items()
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
def open_table(
    path: str,
    settings: FileSettings,
    *,
    note: Note,
    progress: Progress,
    family: FamilyName = "gaussian",
) -> Iterator[Table]:
    """Read ``path``, or standard input for "-". Every note is given before the table is."""
    with tempfile.TemporaryFile() as file:
        with open_source(path, settings, note) as source:
            spool = Spool(file)
            coding = _read(source, spool, settings, note, progress)
        table = Table(spool, coding, progress)
        table.refuse_out_of_range(family)
        yield table


def _read(
    source: Source, spool: Spool, settings: FileSettings, note: Note, progress: Progress
) -> Coding:
    if source.names is not None:
        Named.among(source.names, settings)  # a misspelt name should not wait for a long survey
    missing = Missing(settings.na_values)
    profiles, row_count = survey(source, missing, note, progress)
    if not row_count:
        raise OdlassoError("the file has no rows of data")
    named = Named.among(list(profiles), settings)
    conventions = Conventions.of(profiles.values(), settings.decimal, source.usual_decimal)
    features = [of for name, of in profiles.items() if name not in (named.target, named.time)]
    settle_text(features, profiles if source.is_typed else (), named.categorical)
    typed = typed_categories(profiles, source.categories)

    def others(response: list[str]) -> list[str]:
        return predictors(profiles, named, response, note)

    def fill(columns: list[str], response: list[str], terms: "Terms | None") -> list[Column]:
        settle_text(features, (), terms.as_factors if terms else ())
        coded = [
            name
            for name in typed
            if name in columns
            and name not in response
            and not (terms and terms.takes_numbers_of(name))
        ]
        readings = readings_of(
            [profiles[name] for name in columns],
            replace(named, categorical=[*named.categorical, *coded]),
            missing,
            conventions,
            note,
            as_factors=terms.as_factors if terms else (),
            response=terms.plain_response if terms else named.target,
        )
        sides = side_readings(profiles, named, missing, conventions, note)
        keys = (
            Labels(missing) if named.key is None else labels_for(profiles[named.key], missing, note)
        )
        spool.fill(source, readings, sides, named, keys, Labels(missing), progress)
        needed = {*response, *named.sides.values(), named.key or "", named.time or ""}
        spool.report_gaps(needed, "--formula" if terms else "--drop", note)
        return [column_of(name, reading) for name, reading in readings.items()]

    if named.target is not None and not settings.formula:
        # One category makes no feature, and it can cost no row if none lacks it.
        whole = {n for n, of in profiles.items() if of.present + of.placeholders == row_count}
        chosen = predictors(profiles, named, [named.target], note, may_grow=whole)
        read = fill([named.target, *chosen], [named.target], None)
        return msgspec.structs.replace(
            plain.learn(spool, read, note), sides=named.sides, na_values=settings.na_values
        )

    from odlasso._encoding import formula
    from odlasso._encoding.formula_terms import Terms

    terms = Terms(settings.formula or "", named.target, list(profiles), others, note)
    columns = list(terms.columns.values())
    named.refuse_dropped(columns)
    read = fill(columns, terms.response_columns, terms)
    coding = formula.learn(spool, read, terms, note, progress)
    return msgspec.structs.replace(coding, sides=named.sides, na_values=settings.na_values)
