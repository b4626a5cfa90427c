"""CSV: results with one line per coefficient, and predictions."""

import csv
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TextIO

from odlasso._printable import printable
from odlasso._result import Result
from odlasso._result.fields import columns_of


def write_csv(results: Iterable[tuple[str, Result]], stream: TextIO) -> None:
    """The results are all of one family."""
    writer = csv.writer(stream, lineterminator="\n")
    for number, (key, result) in enumerate(results):
        columns = columns_of(result)
        if not number:
            writer.writerow(["key", "window", "n_total", "feature", *columns])
        arrays = (values.tolist() for values in columns.values())
        for feature, *values in zip(result.features, *arrays, strict=True):
            cells = ["" if math.isnan(value) else value for value in values]
            writer.writerow([_inert(key), result.window, result.n_total, _inert(feature), *cells])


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
