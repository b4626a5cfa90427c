"""A result as a plain table, in the manner of statsmodels."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from odlasso._data.batch import DEFAULT_KEY
from odlasso._errors import listing
from odlasso._printable import printable
from odlasso._result.effects import comparison, effect_cells, label_of, leading_effects, voiding
from odlasso._result.fields import GroupTest, ResultFields, columns_of, ratio_of

_TITLE = "Online debiased lasso"
MOST_ROWS = 40
# More coefficients would push the effects off the screen.
_MOST_BELOW_EFFECTS = 10
_LONGEST_NAME = 40
_MOST_CONTROLS = 8
VOID = "The effects cannot be trusted."


class Table(NamedTuple):
    corner: str
    names: list[str]
    columns: Iterable[tuple[str, list[str]]]
    n_hidden: int = 0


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
    shown = leading(result, min(most, _MOST_BELOW_EFFECTS) if result.effects else most)
    columns = cells_of(result, shown)
    columns |= {name: [cells[index] for index in shown] for name, cells in (extra or {}).items()}
    names = [result.features[index] for index in shown]
    coefficients = Table("", names, columns.items(), len(result.features) - len(shown))
    parts = [_lines(table) for table in (*answers(result, most), coefficients)]
    width = max(72, *(len(head) for head, *_ in parts))
    # A name that is broken over two lines could read as two others.
    wrapper = textwrap.TextWrapper(
        width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    lines, alarms = heading(result, title), voiding(result)
    for alarm in alarms:
        lines += ["!" * width, *wrapper.wrap(f"{VOID} Warning {printable(alarm)}"), "!" * width]
    for head, *body in parts:
        lines += ["=" * width, head, "-" * width, *body]
    if result.groups:
        lines += ["-" * width, *_lines(tests("joint test", result.groups))]
    lines.append("=" * width)
    warnings = (f"Warning {printable(of)}" for of in result.warnings if of not in alarms)
    for remark in (*legend(result), *warnings):
        lines += wrapper.wrap(remark)
    return "\n".join(line.rstrip() for line in lines)


def answers(result: ResultFields, most: int) -> list[Table]:
    """What was asked of the model, which stands above its coefficients."""
    effects = leading_effects(result, most)
    names, n_hidden = list(map(label_of, effects)), len(result.effects) - len(effects)
    found = [
        Table(comparison(result), names, effect_cells(effects, result.level), n_hidden),
        tests("effects differ by", result.segments),
        _contrasts(result),
    ]
    return [table for table in found if table.names]


def heading(result: ResultFields, title: str = _TITLE) -> list[str]:
    facts = f"{printable(title)}: window {result.window}, {result.n_total:,} rows"
    if result.n_skipped:
        facts += f", {result.n_skipped:,} skipped"
    if result.n_late:
        facts += f", {result.n_late:,} late"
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


def tests(corner: str, by_name: Mapping[str, GroupTest]) -> Table:
    columns = {
        "Wald": _cells([test.statistic for test in by_name.values()], ".2f"),
        "df": [str(test.df) for test in by_name.values()],
        "P": _cells([test.p_value for test in by_name.values()], ".3f"),
    }
    return Table(corner, list(by_name), columns.items())


def _contrasts(result: ResultFields) -> Table:
    def cells(field: str, style: str) -> list[str]:
        return _cells([getattr(of, field) for of in result.contrasts.values()], style)

    tail = (1 - result.level) / 2
    columns = {
        "estimate": cells("estimate", ".4g"),
        "std err": cells("std_error", ".3g"),
        "P>|t|": cells("p_value", ".3f"),
        f"[{tail:.4g}": cells("ci_lower", ".4g"),
        f"{1 - tail:.4g}]": cells("ci_upper", ".4g"),
    }
    ratio = ratio_of(result)
    corner = f"contrast, as a log {ratio.replace('_', ' ')}" if ratio else "contrast"
    return Table(corner, list(result.contrasts), columns.items())


def legend(result: ResultFields) -> list[str]:
    confirmed = f"{len(result.confirmed)} confirmed"
    if result.effects:
        n_effects = sum(effect.confirmed for effect in result.effects)
        confirmed = f"{n_effects:,} of {len(result.effects):,} effects confirmed"
    promise = "the ones to act on, however often you look"
    lines = [
        f"** {confirmed}: {'void under sample_ratio' if voiding(result) else promise}",
        f"* {len(result.selected)} selected: adjusted P at most {1 - result.level:.4g}"
        + ("" if result.anytime else ", which holds for one look"),
    ]
    if result.effects:
        lines[1] = f"Of the coefficients, ** {len(result.confirmed)} confirmed and {lines[1]}"
    if result.references:
        levels = (f"{name}[{level}]" for name, level in result.references.items())
        lines.append(f"Reference levels: {printable(', '.join(levels))}")
    if result.controls:
        named = listing(result.controls, _MOST_CONTROLS)
        lines.append(f"Sparse controls in use: {printable(named)}")
    if ratio := ratio_of(result):
        whose = "coefficients' " if result.effects or result.contrasts else ""
        lines.append(f"The {whose}intervals are those of the {ratio.replace('_', ' ')}s.")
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


def _lines(table: Table) -> list[str]:
    """A long name has a line of its own, for a part of it could read as another."""
    labels = [printable(label) for label in (table.corner, *table.names)]
    label_width = max(len(of) for at, of in enumerate(labels) if len(of) <= _LONGEST_NAME or not at)
    lines = [(label if len(label) <= label_width else "").ljust(label_width) for label in labels]
    for title, cells in table.columns:
        column = [title, *cells]
        width = max(map(len, column)) + (2 if title else 1)
        lines = [line + cell.rjust(width) for line, cell in zip(lines, column, strict=True)]
    pairs = zip(labels, lines, strict=True)
    lines = [of for label, line in pairs for of in [*[label] * (len(label) > label_width), line]]
    return lines + [f"... and {table.n_hidden:,} more with smaller |t|"] * bool(table.n_hidden)
