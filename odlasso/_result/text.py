"""A result as a plain table, in the manner of statsmodels."""

import math
import textwrap
from collections.abc import Mapping, Sequence

import numpy as np

from odlasso._data.batch import DEFAULT_KEY
from odlasso._printable import printable
from odlasso._result.fields import ResultFields, columns_of, ratio_of

_TITLE = "Online debiased lasso"
MOST_ROWS = 40
_LONGEST_NAME = 40


def leading(result: ResultFields, most: int) -> list[int]:
    """The positions of the ``most`` largest |t|, in the features' own order.

    Any that drift come first, for a coefficient that changes its sign passes through zero.
    """
    strength = np.abs(result.estimate / result.std_error)
    if result.drift:
        strength[[name in result.drift for name in result.features]] = np.inf
    return sorted(np.argsort(-strength)[:most].tolist())


def tables(latest: Mapping[str, ResultFields], most: int = MOST_ROWS) -> str:
    """A table for each key."""
    return "\n\n".join(
        as_text(result, title=_TITLE if key == DEFAULT_KEY else key, most=most)
        for key, result in latest.items()
    )


def as_text(
    result: ResultFields,
    *,
    title: str = _TITLE,
    most: int = MOST_ROWS,
    extra: Mapping[str, Sequence[str]] | None = None,
) -> str:
    """``extra`` adds columns, with one cell per feature."""
    shown = leading(result, most)
    columns = cells_of(result, shown)
    columns |= {name: [cells[index] for index in shown] for name, cells in (extra or {}).items()}
    head, *body = _table([result.features[index] for index in shown], columns)
    width = max(len(head), 72)
    lines = [*heading(result, title), "=" * width, head, "-" * width, *body]
    if hidden := len(result.features) - len(shown):
        lines.append(f"... and {hidden:,} more with smaller |t|")
    if result.groups:
        lines += ["-" * width, *_table(list(result.groups), joint_tests(result), "joint test")]
    lines.append("=" * width)
    # A name that is broken over two lines could read as two others.
    wrapper = textwrap.TextWrapper(
        width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    for remark in (*legend(result), *(f"Warning {printable(of)}" for of in result.warnings)):
        lines += wrapper.wrap(remark)
    return "\n".join(line.rstrip() for line in lines)


def heading(result: ResultFields, title: str = _TITLE) -> list[str]:
    facts = f"{printable(title)}: window {result.window}, {result.n_total:,} rows"
    if result.n_skipped:
        facts += f", {result.n_skipped:,} skipped"
    if result.last_time:
        facts += f", to {printable(result.last_time[:19]).replace('T', ' ')} UTC"
    response = f"{printable(result.response)}: " if result.response else ""
    return [facts, response + _method(result)]


def cells_of(result: ResultFields, shown: list[int]) -> dict[str, list[str]]:
    """By the heading of their column."""
    marks = dict.fromkeys(result.selected, "*") | dict.fromkeys(result.confirmed, "**")
    ratio, arrays, tail = ratio_of(result), columns_of(result), (1 - result.level) / 2
    ends = (f"{ratio}_lower", f"{ratio}_upper") if ratio else ("ci_lower", "ci_upper")
    return {
        "coef": _cells(result.estimate[shown], ".4g"),
        "std err": _cells(result.std_error[shown], ".3g"),
        "t": _cells((result.estimate / result.std_error)[shown], ".2f"),
        "P>|t|": _cells(result.p_value[shown], ".3f"),
        "adj. P": _cells(result.p_adjusted[shown], ".3f"),
        **({ratio.replace("_", " "): _cells(arrays[ratio][shown], ".4g")} if ratio else {}),
        f"[{tail:.4g}": _cells(arrays[ends[0]][shown], ".4g"),
        f"{1 - tail:.4g}]": _cells(arrays[ends[1]][shown], ".4g"),
        "": [marks.get(result.features[index], "").ljust(2) for index in shown],
    }


def joint_tests(result: ResultFields) -> dict[str, list[str]]:
    tests = result.groups.values()
    return {
        "Wald": _cells([test.statistic for test in tests], ".2f"),
        "df": [str(test.df) for test in tests],
        "P": _cells([test.p_value for test in tests], ".3f"),
    }


def legend(result: ResultFields) -> list[str]:
    lines = [
        f"** {len(result.confirmed)} confirmed: the ones to act on, however often you look",
        f"* {len(result.selected)} selected: adjusted P at most {1 - result.level:.4g}"
        + ("" if result.anytime else ", which holds for one look"),
    ]
    if result.references:
        levels = (f"{name}[{level}]" for name, level in result.references.items())
        lines.append(f"Reference levels: {printable(', '.join(levels))}")
    if ratio := ratio_of(result):
        lines.append(f"The intervals are those of the {ratio.replace('_', ' ')}s.")
    return lines


def _method(result: ResultFields) -> str:
    method, errors = result.method.replace("_", " "), f"{result.cov_type} errors"
    errors += ", anytime" if result.anytime else ""
    if result.family == "gaussian":
        return f"{method}, {errors}, sigma {result.sigma:.4g}, lambda {result.lambda_:.3g}"
    method = method.replace("least squares", "maximum likelihood")
    return f"{result.family}, {method}, {errors}, lambda {result.lambda_:.3g}"


def _cells(values: "Sequence[float] | np.typing.NDArray[np.float64]", style: str) -> list[str]:
    return ["-" if math.isnan(value) else format(value, style) for value in values]


def _table(names: list[str], columns: Mapping[str, list[str]], corner: str = "") -> list[str]:
    """A long name has a line of its own, for a part of it could read as another."""
    labels = [corner, *map(printable, names)]
    label_width = max(len(label) for label in labels if len(label) <= _LONGEST_NAME)
    lines = [(label if len(label) <= label_width else "").ljust(label_width) for label in labels]
    for title, cells in columns.items():
        column = [title, *cells]
        width = max(map(len, column)) + (2 if title else 1)
        lines = [line + cell.rjust(width) for line, cell in zip(lines, column, strict=True)]
    pairs = zip(labels, lines, strict=True)
    return [each for label, line in pairs for each in [*[label] * (len(label) > label_width), line]]
