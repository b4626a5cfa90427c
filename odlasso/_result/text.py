"""A result as a plain table, in the manner of statsmodels."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from odlasso._data.batch import DEFAULT_KEY
from odlasso._errors import listing
from odlasso._printable import printable
from odlasso._result.digits import limit_headings, rounded, rounded_ratio, statistic
from odlasso._result.effects import comparison, effect_cells, label_of, leading_effects, voiding
from odlasso._result.fields import GroupTest, ResultFields, columns_of, ratio_of
from odlasso._result.warning_help import pointer

_REGRESSIONS = {"binomial": "logistic", "poisson": "Poisson"}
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
    return "\n\n".join(as_text(result, key=key, most=most) for key, result in latest.items())


def as_text(
    result: ResultFields,
    *,
    key: str = DEFAULT_KEY,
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

    def warning_lines(opening: str, warning: str) -> list[str]:
        wrapped = wrapper.wrap(f"{opening} {printable(warning)}")
        return [*wrapped, f"  {command}"] if (command := pointer(warning)) else wrapped

    lines, alarms = heading(result, key), voiding(result)
    for alarm in alarms:
        lines += ["!" * width, *warning_lines(f"{VOID} Warning", alarm), "!" * width]
    for head, *body in parts:
        lines += ["=" * width, head, "-" * width, *body]
    if result.groups:
        lines += ["-" * width, *_lines(tests("joint test", result.groups))]
    lines.append("=" * width)
    for remark in legend(result):
        lines += wrapper.wrap(remark)
    for warning in result.warnings:
        if warning not in alarms:
            lines += warning_lines("Warning", warning)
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


def heading(result: ResultFields, key: str = DEFAULT_KEY) -> list[str]:
    """What was fitted and how, and then to which rows."""
    facts = f"window {result.window}, {result.n_total:,} rows"
    # Of several responses without a key, each model is named after its response.
    if key not in (DEFAULT_KEY, result.response):
        facts = f"key {printable(key)}: {facts}"
    if result.n_skipped:
        facts += f", {result.n_skipped:,} skipped"
    if result.n_late:
        facts += f", {result.n_late:,} late"
    if result.last_time:
        facts += f", to {printable(result.last_time[:19]).replace('T', ' ')} UTC"
    return [printable(f"{result.response or 'y'}: {_method(result)}"), facts]


def cells_of(result: ResultFields, shown: list[int]) -> dict[str, list[str]]:
    """By the heading of their column."""
    marks = dict.fromkeys(result.selected, "*") | dict.fromkeys(result.confirmed, "**")
    estimates, errors = result.estimate[shown], result.std_error[shown]
    ratio, (lower, upper) = ratio_of(result), limit_headings(result.level)
    centres, lowers, uppers = interval_cells(result, shown)
    return {
        "coef": list(map(rounded, estimates, errors)),
        "std err": list(map(rounded, errors, errors)),
        "t": list(map(statistic, estimates / errors)),
        "P>|t|": _p_values(result.p_value[shown]),
        "adj. P": _p_values(result.p_adjusted[shown]),
        **({ratio.replace("_", " "): centres} if ratio else {}),
        lower: lowers,
        upper: uppers,
        "": [marks.get(result.features[index], "").ljust(2) for index in shown],
    }


def interval_fields(result: ResultFields) -> tuple[str, str, str]:
    """Of ``columns_of``, the centre and the limits that are shown: a ratio's, if there is one."""
    if ratio := ratio_of(result):
        return ratio, f"{ratio}_lower", f"{ratio}_upper"
    return "estimate", "ci_lower", "ci_upper"


def interval_cells(result: ResultFields, shown: list[int]) -> list[list[str]]:
    """A column for each of the ``interval_fields``."""
    arrays, cell = columns_of(result), rounded_ratio if ratio_of(result) else rounded
    errors = result.std_error[shown]
    return [list(map(cell, arrays[field][shown], errors)) for field in interval_fields(result)]


def tests(corner: str, by_name: Mapping[str, GroupTest]) -> Table:
    columns = {
        "Wald": [statistic(test.statistic) for test in by_name.values()],
        "df": [str(test.df) for test in by_name.values()],
        "P": _p_values(test.p_value for test in by_name.values()),
    }
    return Table(corner, list(by_name), columns.items())


def _contrasts(result: ResultFields) -> Table:
    def cells(field: str) -> list[str]:
        return [rounded(getattr(of, field), of.std_error) for of in result.contrasts.values()]

    lower, upper = limit_headings(result.level)
    columns = {
        "estimate": cells("estimate"),
        "std err": cells("std_error"),
        "P>|t|": _p_values(of.p_value for of in result.contrasts.values()),
        lower: cells("ci_lower"),
        upper: cells("ci_upper"),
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
        f"** {confirmed}: {'see the warning sample_ratio above' if voiding(result) else promise}",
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
    method = result.method.replace("_", " ")
    if result.family != "gaussian":
        regression = _REGRESSIONS.get(result.family, result.family)
        method = f"{regression} {method.replace('least squares', 'regression')}"
    parts = [method, f"{result.cov_type} errors"]
    if result.anytime:
        parts.append("anytime")
    if result.family == "gaussian" and math.isfinite(result.sigma):
        parts.append(f"sigma {result.sigma:.4g}")
    if result.method == "debiased_lasso" and result.lambda_ > 0:
        parts.append(f"lambda {result.lambda_:.3g}")
    return ", ".join(parts)


def _p_values(values: Iterable[float]) -> list[str]:
    return ["-" if math.isnan(value) else f"{value:.3f}" for value in values]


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
