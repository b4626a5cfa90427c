"""A result in a notebook: as an HTML table, and as a picture of its intervals."""

import re
from html import escape
from typing import Any, NamedTuple

import numpy as np

from odlasso._printable import printable
from odlasso._result import text
from odlasso._result.digits import rounded
from odlasso._result.effects import comparison, label_of, leading_effects, voiding
from odlasso._result.fields import ResultFields, columns_of, ratio_of
from odlasso._result.warning_help import name_of, pointer, remedies

_BLUE, _GREY, _ORANGE = "#2563eb", "#6b7280", "#d97706"
_ALARM = "background: #b3261e; color: white; padding: 0.5em"
_POINTS = {
    "confirmed": {"color": _BLUE, "symbol": "circle"},
    "selected": {"color": _BLUE, "symbol": "circle-open"},
    "drifting": {"color": _ORANGE, "symbol": "diamond"},
    "other": {"color": _GREY, "symbol": "circle-open"},
}


class _Interval(NamedTuple):
    name: str
    kind: str
    centre: float
    lower: float
    upper: float
    # The same three, as a table shows them.
    cells: tuple[str, ...]


def as_html(result: ResultFields) -> str:
    """Warnings come first, where a long table cannot hide them."""
    shown, alarms = text.leading(result, text.MOST_ROWS), voiding(result)
    names = [result.features[index] for index in shown]
    parts = [f"<p>{'<br>'.join(map(_safe, text.heading(result)))}</p>"]
    for alarm in alarms:
        parts.append(f'<p style="{_ALARM}"><b>{text.VOID} Warning</b> {_safe(alarm)}</p>')
        parts.append(_remedy(alarm))
    for warning in result.warnings:
        if warning not in alarms:
            parts += [f"<p><b>Warning</b> {_safe(warning)}</p>", _remedy(warning)]
    parts += (_table(of, 'to_frame("effects")') for of in text.answers(result, text.MOST_ROWS))
    cells, n_hidden = text.cells_of(result, shown), len(result.features) - len(shown)
    parts.append(_table(text.Table("", names, cells.items(), n_hidden)))
    if result.groups:
        parts.append(_table(text.tests("joint test", result.groups)))
    parts.append(f"<p>{'<br>'.join(map(_safe, text.legend(result)))}</p>")
    # Or MathJax would take a name with dollar signs for a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def intervals(result: ResultFields, most: int) -> Any:
    import plotly.graph_objects as go  # type: ignore[import-untyped]

    if result.effects:
        ratio, quantity = None, f"difference of {_safe(comparison(result))}"
        shown = _of_effects(result, most)
    else:
        ratio, shown = ratio_of(result), _of_coefficients(result, most)
        quantity = (ratio or "coefficient").replace("_", " ")
    shown = [of for of in shown if not np.isnan(of.centre)]
    figure = go.Figure()
    for kind, point in _POINTS.items():
        if rows := [row for row, of in enumerate(shown) if of.kind == kind]:
            centre, lower, upper = np.array([shown[row][2:5] for row in rows]).T
            bars = {"array": upper - centre, "arrayminus": centre - lower}
            figure.add_scatter(
                x=centre,
                y=rows,
                name=kind,
                mode="markers",
                marker=point | {"size": 9},
                error_x=bars | {"color": point["color"], "width": 0},
                hovertext=["{} [{}, {}]".format(*shown[row].cells) for row in rows],
                hoverinfo="text+name",
            )
    figure.add_vline(1 if ratio else 0, line_color=_GREY, line_width=1)
    method, *notes = map(_safe, text.heading(result))
    if warned := list(dict.fromkeys(map(name_of, result.warnings))):
        void = f"<b>{text.VOID}</b> " if voiding(result) else ""
        notes.append(f"{void}Warnings: {_safe(', '.join(warned))}")
        if command := pointer(warned[0]):
            notes.append(command)
    names = [_safe(of.name) for of in shown]
    return figure.update_layout(
        template="plotly_white",
        title={
            "text": "<br>".join([method, *(f"<sub>{note}</sub>" for note in notes)]),
            "y": 1,
            "yanchor": "top",
            "pad": {"t": 30},
        },
        margin={"t": (top := 50 + 22 * len(notes))},
        height=top + 80 + 26 * max(len(shown), 3),
        showlegend=True,
        xaxis={
            "title": f"{quantity}, with its {100 * result.level:g}% interval",
            "type": "log" if ratio else "linear",
            # Or a logarithmic axis labels 0.2 and 20 as 2. Ratios near 1 need many digits.
            "tickformat": ".12~g",
        },
        yaxis={
            "tickvals": list(range(len(shown))),
            "ticktext": names,
            "range": [len(shown) - 0.5, -0.5],
            "zeroline": False,
        },
    )


def _of_coefficients(result: ResultFields, most: int) -> list[_Interval]:
    arrays, fields = columns_of(result), text.interval_fields(result)
    kinds = dict.fromkeys(result.selected, "selected") | dict.fromkeys(
        result.confirmed, "confirmed"
    )
    kinds |= dict.fromkeys(result.drift, "drifting")
    shown, found = text.leading(result, most), []
    for at, *cells in zip(shown, *text.interval_cells(result, shown), strict=True):
        name, (centre, lower, upper) = result.features[at], (arrays[of][at] for of in fields)
        found.append(_Interval(name, kinds.get(name, "other"), centre, lower, upper, tuple(cells)))
    return found


def _of_effects(result: ResultFields, most: int) -> list[_Interval]:
    found = []
    for effect in leading_effects(result, most):
        values = effect.difference, effect.ci_lower, effect.ci_upper
        cells = tuple(rounded(value, effect.std_error, "+") for value in values)
        kind = "confirmed" if effect.confirmed else "other"
        found.append(_Interval(label_of(effect), kind, *values, cells))
    return found


def _remedy(warning: str) -> str:
    if not (command := pointer(warning)):
        return ""
    paragraphs = "".join(f"<p>{_safe(of)}</p>" for of in remedies()[name_of(warning)])
    html = re.sub("`([^`]+)`", r"<code>\1</code>", paragraphs)
    return f"<details><summary>{command}</summary>{html}</details>"


def _table(table: text.Table, in_full: str = "to_frame()") -> str:
    titles, columns = zip(*table.columns, strict=True)
    head = "".join(f"<th>{_safe(title)}</th>" for title in (table.corner, *titles))
    rows = (
        f"<tr><th>{_safe(name)}</th>{''.join(f'<td>{_safe(cell)}</td>' for cell in cells)}</tr>"
        for name, *cells in zip(table.names, *columns, strict=True)
    )
    html = f"<table><thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody></table>"
    rest = f"<p>... and {table.n_hidden:,} more with smaller |t|; see {in_full}</p>"
    return html + rest * bool(table.n_hidden)


def _safe(words: str) -> str:
    return escape(printable(words), quote=False)
