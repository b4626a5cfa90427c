"""A result in a notebook: as an HTML table, and as a picture of its intervals."""

from html import escape
from typing import Any, NamedTuple

import numpy as np

from odlasso._printable import printable
from odlasso._result import text
from odlasso._result.effects import comparison, label_of, leading_effects, voiding
from odlasso._result.fields import ResultFields, columns_of, ratio_of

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


def as_html(result: ResultFields) -> str:
    """Warnings come first, where a long table cannot hide them."""
    shown, alarms = text.leading(result, text.MOST_ROWS), voiding(result)
    names = [result.features[index] for index in shown]
    parts = [f"<p>{'<br>'.join(map(_safe, text.heading(result)))}</p>"]
    parts += (f'<p style="{_ALARM}"><b>{text.VOID} Warning</b> {_safe(of)}</p>' for of in alarms)
    parts += (f"<p><b>Warning</b> {_safe(of)}</p>" for of in result.warnings if of not in alarms)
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
            centre, lower, upper = np.array([shown[row][2:] for row in rows]).T
            bars = {"array": upper - centre, "arrayminus": centre - lower}
            figure.add_scatter(
                x=centre,
                y=rows,
                name=kind,
                mode="markers",
                marker=point | {"size": 9},
                error_x=bars | {"color": point["color"], "width": 0},
                hoverinfo="x+name",
            )
    figure.add_vline(1 if ratio else 0, line_color=_GREY, line_width=1)
    warned = ", ".join(dict.fromkeys(warning.partition(":")[0] for warning in result.warnings))
    void = f"<b>{text.VOID}</b> " if voiding(result) else ""
    title = _safe(text.heading(result)[0]) + (
        f"<br><sub>{void}Warnings: {_safe(warned)}</sub>" if warned else ""
    )
    names = [_safe(of.name) for of in shown]
    return figure.update_layout(
        template="plotly_white",
        title=title,
        height=180 + 26 * max(len(shown), 3),
        showlegend=True,
        xaxis={
            "title": f"{quantity}, with its {100 * result.level:g}% interval",
            "type": "log" if ratio else "linear",
            # Or a logarithmic axis labels 0.2 and 20 as 2.
            "tickformat": "~g",
        },
        yaxis={
            "tickvals": list(range(len(shown))),
            "ticktext": names,
            "range": [len(shown) - 0.5, -0.5],
            "zeroline": False,
        },
    )


def _of_coefficients(result: ResultFields, most: int) -> list[_Interval]:
    ratio, arrays = ratio_of(result), columns_of(result)
    fields = (
        (ratio, f"{ratio}_lower", f"{ratio}_upper")
        if ratio
        else ("estimate", "ci_lower", "ci_upper")
    )
    kinds = dict.fromkeys(result.selected, "selected") | dict.fromkeys(
        result.confirmed, "confirmed"
    )
    kinds |= dict.fromkeys(result.drift, "drifting")
    names = {at: result.features[at] for at in text.leading(result, most)}
    return [
        _Interval(name, kinds.get(name, "other"), *(arrays[field][at] for field in fields))
        for at, name in names.items()
    ]


def _of_effects(result: ResultFields, most: int) -> list[_Interval]:
    kinds = {True: "confirmed", False: "other"}
    return [
        _Interval(label_of(of), kinds[of.confirmed], of.difference, of.ci_lower, of.ci_upper)
        for of in leading_effects(result, most)
    ]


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
