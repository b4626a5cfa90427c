"""CSV: results with one line per effect, contrast or coefficient, and predictions."""

import csv
import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TextIO

from odlasso._printable import printable
from odlasso._result import Effect, Result
from odlasso._result.effects import voiding
from odlasso._result.fields import columns_of
from odlasso._result.warning_help import name_of


def write_csv(results: Iterable[tuple[str, Result]], stream: TextIO) -> None:
    """The results are all of one family. Only a treatment or contrasts add to the columns."""
    if not (by_key := list(results)):
        return
    names = ["feature", *columns_of(by_key[0][1])]
    if any(result.treatment for _, result in by_key):
        of_effects = [field.name for field in dataclasses.fields(Effect)]
        names = [*dict.fromkeys([*of_effects, "warning", *names, "kind"])]
    elif any(result.contrasts for _, result in by_key):
        names.append("kind")
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(["key", "window", "n_total", *names])
    for key, result in by_key:
        for line in _lines(result):
            cells = (_cell(line.get(name)) for name in names)
            writer.writerow([_inert(key), result.window, result.n_total, *cells])


def _lines(result: Result) -> Iterator[dict[str, Any]]:
    # A file outlives the warnings on the terminal.
    warning = {"warning": " ".join(name_of(of) for of in voiding(result))}
    for effect in result.effects:
        yield {"kind": "effect", **vars(effect), **warning}
    for name, test in result.segments.items():
        yield {"kind": "segment_test", "segment": name, "p_value": test.p_value, **warning}
    for name, contrast in result.contrasts.items():
        yield {"kind": "contrast", "feature": name, **vars(contrast)}
    columns = {name: values.tolist() for name, values in columns_of(result).items()}
    for at, feature in enumerate(result.features):
        values = {name: column[at] for name, column in columns.items()}
        yield {"kind": "coefficient", "feature": feature, **values}


def _cell(value: str | float | None) -> str | float:
    if isinstance(value, str):
        return _inert(value)
    return "" if value is None or math.isnan(value) else value


def write_predictions(rows: Iterator[Sequence[Any]], stream: TextIO) -> None:
    """After the header, each row ends in a number. The other cells are the user's own."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(next(rows))
    writer.writerows((*cells, "" if math.isnan(value) else value) for *cells, value in rows)


def _inert(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe leads.

    >>> print(_inert("=1+1"), _inert("a=1"))
    '=1+1 a=1
    """
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
