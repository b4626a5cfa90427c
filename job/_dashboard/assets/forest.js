// The leading coefficients, each with its name and its numbers above its interval.

const MARKS = ["other", "selected", "confirmed", "drifting"];
const FOREST_ROW_PIXELS = 34;

const markOf = (row) => MARKS.findLast((mark) => row[mark]) ?? "other";

function forestLabels(rows, scale, width) {
  const numbers = rows.map((row) =>
    intervalText(scale, row.estimate, row.lower, row.upper, row.error),
  );
  const room = width / CHARACTER_PIXELS - Math.max(0, ...numbers.map((text) => text.length)) - 2;
  const names = keptApart(
    rows.map((row) => row.name),
    Math.max(Math.floor(room), 12),
  );
  const label = (side, color) => (text, row) => ({
    text: plotLabel(text),
    font: { color },
    showarrow: false,
    xref: "paper",
    x: side === "left" ? 0 : 1,
    xanchor: side,
    y: row,
    yshift: 13,
    bgcolor: "white",
    borderpad: 0,
  });
  return [...names.map(label("left", COLOURS.ink)), ...numbers.map(label("right", COLOURS.muted))];
}

/** With `ownScale`, each row is stretched to the full width, so no feature's unit hides another. */
function drawForest(rows, scale, ownScale, subject) {
  const target = byId("forest");
  const extent = (row) => Math.max(...[row.estimate, row.lower, row.upper].map(Math.abs)) || 1;
  const place = (row, value) => (ownScale ? value / extent(row) : scale.of(value));
  const trace = (mark) => {
    const own = rows.filter((row) => markOf(row) === mark && row.estimate !== null);
    const color = { other: COLOURS.other, drifting: COLOURS.drift }[mark] ?? COLOURS.selected;
    const reach = (end) =>
      own.map((row) => Math.abs(place(row, row[end] ?? row.estimate) - place(row, row.estimate)));
    return {
      mode: "markers",
      x: own.map((row) => place(row, row.estimate)),
      y: own.map((row) => rows.indexOf(row)),
      error_x: { array: reach("upper"), arrayminus: reach("lower"), color, thickness: 2, width: 0 },
      marker: {
        size: 7,
        color: mark === "confirmed" ? color : "white",
        line: { color, width: 1.5 },
      },
      hoverinfo: "text",
      hovertext: own.map((row) =>
        [
          tooltipName(row.name),
          intervalText(scale, row.estimate, row.lower, row.upper, row.error),
          `t ${statistic(row.t)}, adjusted p ${plotLabel(probability(row.adjusted))}`,
        ].join("<br>"),
      ),
    };
  };
  const slots = Math.max(rows.length, 3);
  const { axis, shapes } = scaleLayout(scale, "x");
  const stretched = {
    type: "linear",
    range: [-1.05, 1.05],
    tickvals: [0],
    ticktext: [`${scale.of(0)}`],
  };
  return plot(target, MARKS.map(trace), subject + ownScale, {
    shapes: ownScale ? [] : shapes,
    annotations: forestLabels(rows, scale, target.clientWidth),
    height: 46 + FOREST_ROW_PIXELS * slots,
    margin: { l: 4, r: 4, t: 8, b: 34 },
    hoverdistance: 60,
    xaxis: {
      title: axisTitle(ownScale ? `${scale.name}, each row on its own scale` : scale.name),
      ...(ownScale ? stretched : { rangemode: "tozero", ...axis }),
    },
    yaxis: { ...rowAxis(slots), showticklabels: false },
  });
}
