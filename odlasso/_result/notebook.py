"""A result in a notebook: as an HTML table, and as a picture of its intervals."""

from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

import numpy as np

from odlasso._printable import printable
from odlasso._result.fields import ResultFields, columns_of, ratio_of
from odlasso._result.text import MOST_ROWS, cells_of, heading, joint_tests, leading, legend

_BLUE, _GREY, _ORANGE = "#2563eb", "#6b7280", "#d97706"
_POINTS = {
    "confirmed": {"color": _BLUE, "symbol": "circle"},
    "selected": {"color": _BLUE, "symbol": "circle-open"},
    "drifting": {"color": _ORANGE, "symbol": "diamond"},
    "other": {"color": _GREY, "symbol": "circle-open"},
}


def as_html(result: ResultFields) -> str:
    """Warnings come first, where a long table cannot hide them."""
    shown = leading(result, MOST_ROWS)
    names = [result.features[index] for index in shown]
    parts = [f"<p>{'<br>'.join(map(_safe, heading(result)))}</p>"]
    parts += (f"<p><b>Warning</b> {_safe(warning)}</p>" for warning in result.warnings)
    parts.append(_table("", names, cells_of(result, shown)))
    if hidden := len(result.features) - len(shown):
        parts.append(f"<p>... and {hidden:,} more with smaller |t|; see to_frame()</p>")
    if result.groups:
        parts.append(_table("joint test", result.groups, joint_tests(result)))
    parts.append(f"<p>{'<br>'.join(map(_safe, legend(result)))}</p>")
    # Or MathJax would take a name with dollar signs for a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def intervals(result: ResultFields, most: int) -> Any:
    import plotly.graph_objects as go  # type: ignore[import-untyped]

    ratio, arrays = ratio_of(result), columns_of(result)
    fields = (
        (ratio, f"{ratio}_lower", f"{ratio}_upper")
        if ratio
        else ("estimate", "ci_lower", "ci_upper")
    )
    centre, lower, upper = (arrays[name] for name in fields)
    shown = [at for at in leading(result, most) if not np.isnan(centre[at])]
    kinds = dict.fromkeys(result.selected, "selected") | dict.fromkeys(
        result.confirmed, "confirmed"
    )
    kinds |= dict.fromkeys(result.drift, "drifting")
    figure = go.Figure()
    for kind, point in _POINTS.items():
        if rows := [
            row for row, at in enumerate(shown) if kinds.get(result.features[at], "other") == kind
        ]:
            own = np.array(shown)[rows]
            bars = {"array": upper[own] - centre[own], "arrayminus": centre[own] - lower[own]}
            figure.add_scatter(
                x=centre[own],
                y=rows,
                name=kind,
                mode="markers",
                marker=point | {"size": 9},
                error_x=bars | {"color": point["color"], "width": 0},
                hoverinfo="x+name",
            )
    figure.add_vline(1 if ratio else 0, line_color=_GREY, line_width=1)
    quantity = (ratio or "coefficient").replace("_", " ")
    warned = ", ".join(dict.fromkeys(warning.partition(":")[0] for warning in result.warnings))
    title = _safe(heading(result)[0]) + (
        f"<br><sub>Warnings: {_safe(warned)}</sub>" if warned else ""
    )
    names = [_safe(result.features[at]) for at in shown]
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


def _table(corner: str, names: Iterable[str], columns: Mapping[str, list[str]]) -> str:
    head = "".join(f"<th>{_safe(title)}</th>" for title in (corner, *columns))
    rows = (
        f"<tr><th>{_safe(name)}</th>{''.join(f'<td>{_safe(cell)}</td>' for cell in cells)}</tr>"
        for name, *cells in zip(names, *columns.values(), strict=True)
    )
    return f"<table><thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody></table>"


def _safe(text: str) -> str:
    return escape(printable(text), quote=False)
