// What all plots share, and the lines over windows.

const COLOURS = {
  ink: "#1c2530",
  muted: "#5f6b7a",
  grid: "#eef0f3",
  rule: "#aab3bf",
  selected: "#1f5fa8",
  other: "#7d8896",
  drift: "#c2571a",
};
const FONT = { family: getComputedStyle(document.body).fontFamily, size: 11, color: COLOURS.muted };
const PLOT_OPTIONS = {
  displaylogo: false,
  typesetMath: false,
  showTips: false,
  modeBarButtons: [["toImage", "resetScale2d"]],
  toImageButtonOptions: { filename: "odlasso", scale: 2 },
};
const NUMBERS = { exponentformat: "e", minexponent: 6, separatethousands: true };
const MOST_MARKERS = 30;
const CHARACTER_PIXELS = 6.5;

// Plots are drawn one to a task, so that typing and scrolling get in between them.
let queue = Promise.resolve();

/** A zoom lasts through updates for as long as `subject` stays the same. */
async function plot(target, traces, subject, { xaxis, yaxis, ...layout }) {
  const axis = {
    gridcolor: COLOURS.grid,
    zerolinecolor: COLOURS.rule,
    automargin: true,
    ...NUMBERS,
  };
  // Plotly's own resizing collapses the element while it redraws, which makes the page jump.
  target.style.height = `${layout.height}px`;
  await (queue = queue.then(() => new Promise((resolve) => setTimeout(resolve))));
  // The reader may have left the view meanwhile.
  if (!target.clientWidth) return;
  return Plotly.react(
    target,
    traces,
    {
      width: target.clientWidth,
      font: FONT,
      margin: { l: 46, r: 8, t: 8, b: 34 },
      showlegend: false,
      // On a touch screen, dragging has to scroll the page.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
      uirevision: subject,
      hovermode: "closest",
      hoverlabel: {
        bgcolor: "white",
        bordercolor: COLOURS.rule,
        align: "left",
        font: { ...FONT, color: COLOURS.ink },
      },
      xaxis: { ...axis, ...xaxis },
      yaxis: { ...axis, ...yaxis },
      ...layout,
    },
    PLOT_OPTIONS,
  );
}

/** Rows are numbered, so that a name such as "2020-01" or "7" is not taken for a value. */
const rowAxis = (slots) => ({
  type: "linear",
  range: [Math.max(slots, 1) - 0.5, -0.5],
  fixedrange: true,
  zeroline: false,
  showgrid: false,
  ticks: "",
});

const axisTitle = (text) => ({ text, font: FONT, standoff: 4 });

function windowAxis({ places, timed }) {
  const few = places.at(-1) - places[0] < 8;
  const windows = { type: "linear", tickformat: ",d", ...(few && { dtick: 1 }) };
  return {
    title: axisTitle(timed ? "time, UTC" : "window"),
    showgrid: false,
    zeroline: false,
    ticks: "outside",
    ticklen: 3,
    tickcolor: COLOURS.rule,
    ...(timed ? { type: "date", nticks: 5 } : windows),
  };
}

/** Plotly would show a count of milliseconds in the reader's own time zone. */
function onAxis(history, places) {
  const text = (place) => new Date(place).toISOString().slice(0, -1);
  return history.timed ? places.map((place) => (place === null ? null : text(place))) : places;
}

/** The same for every line, even one that has no values in its first windows. */
function lineAxis(history) {
  const { places, timed } = history;
  const room = Math.max(0.02 * (places.at(-1) - places[0]), timed ? 1000 : 0.2);
  const range = onAxis(history, [places[0] - room, places.at(-1) + room]);
  return { ...windowAxis(history), autorange: true, autorangeoptions: { include: range } };
}

function whenText(history, index) {
  const when = `window ${count(history.windows[index])}, ${counted(history.totals[index], "row")}`;
  return history.timed ? `${when}, ${plotLabel(timeText(history.times[index]))}` : when;
}

/** A tooltip does not wrap by itself, and must fit a phone. */
const tooltipName = (name) =>
  (shortened(name, 120).match(/.{1,24}/gsu) ?? []).map(plotLabel).join("<br>");

function intervalText(scale, estimate, lower, upper, error) {
  const [centre, from, to] = [estimate, lower, upper].map((value) => scale.text(value, error));
  if (estimate === null) return "no estimate";
  return lower === null ? `${centre}, with no limits yet` : `${centre}  [${from}, ${to}]`;
}

/** Ratios go on a logarithmic axis, with a rule at 1. `letter` names that axis. */
function scaleLayout(scale, letter) {
  if (!scale.ratios) return { axis: { type: "linear" }, shapes: [] };
  const other = letter === "x" ? "y" : "x";
  const rule = {
    type: "line",
    layer: "below",
    line: { color: COLOURS.rule, width: 1 },
    [`${letter}0`]: 1,
    [`${letter}1`]: 1,
    [`${other}ref`]: "paper",
    [`${other}0`]: 0,
    [`${other}1`]: 1,
  };
  return {
    axis: { type: "log", tickformat: ".12~g", nticks: letter === "x" ? 6 : 3 },
    shapes: [rule],
  };
}

/** Shade the windows from `since` on, in which a coefficient is no longer what it was. */
function driftMarks(history, since) {
  const first = history.windows.findIndex((window) => window >= since);
  if (first < 0) return [];
  const [x0, x1] = onAxis(history, [history.places[first], history.places.at(-1)]);
  const tall = { yref: "paper", y0: 0, y1: 1, layer: "below" };
  return [
    { ...tall, type: "rect", x0, x1, fillcolor: `${COLOURS.drift}1a`, line: { width: 0 } },
    { ...tall, type: "line", x0, x1: x0, line: { color: COLOURS.drift, width: 1.5, dash: "dot" } },
  ];
}

function lineTrace(history, values, color, describe) {
  // A value between two gaps has no line to show it.
  const alone = (index) =>
    (values[index - 1] ?? null) === null && (values[index + 1] ?? null) === null;
  const few = values.length <= MOST_MARKERS;
  return {
    mode: "lines+markers",
    x: onAxis(history, history.places),
    y: values,
    line: { color, width: few ? 1.6 : 1.2 },
    marker: {
      color,
      size: values.map((_, index) => (few || alone(index) ? 4 : 0)),
      opacity: 1,
      line: { width: 0 },
    },
    hoverinfo: "text",
    hovertext: values.map((_, index) => `${whenText(history, index)}<br>${describe(index)}`),
  };
}

/** One closed outline for each run of windows with an interval, so that gaps stay empty. */
function bandTrace(history, { estimate, margin }, scale, color) {
  const windows = onAxis(history, history.places);
  const runs = [[]];
  windows.forEach((_, index) => (margin[index] === null ? runs.push([]) : runs.at(-1).push(index)));
  const points = runs
    .filter((run) => run.length)
    .flatMap((run) => [
      ...run.map((index) => [windows[index], estimate[index] + margin[index]]),
      ...run.reverse().map((index) => [windows[index], estimate[index] - margin[index]]),
      [null, null],
    ]);
  return {
    mode: "lines",
    x: points.map(([x]) => x),
    y: points.map(([, y]) => scale.of(y)),
    fill: "toself",
    fillcolor: `${color}2b`,
    line: { color: `${color}55`, width: windows.length > 1 ? 0.6 : 3 },
    hoverinfo: "skip",
  };
}

function drawPaths(grid, history, paths, model, subject, pins, yaxis = {}) {
  const [scale, drift] = [scaleOf(model.family), new Map(model.drift)];
  while (grid.children.length > paths.length) {
    Plotly.purge(grid.lastChild.lastChild);
    grid.lastChild.remove();
  }
  while (grid.children.length < paths.length) {
    grid.append(element("figure", [element("figcaption"), element("div")]));
  }
  return paths.map((path, place) => {
    const [caption, target] = grid.children[place].children;
    const { name, estimate, error, margin } = path;
    const color = model.confirmed.includes(name) ? COLOURS.selected : COLOURS.other;
    const describe = (i) => {
      if (estimate[i] === null) return path.isKept ? "no estimate" : "no history in this report";
      const ends = [-1, 1].map((side) => margin[i] && estimate[i] + side * margin[i]);
      return intervalText(scale, estimate[i], ...ends, error[i]);
    };
    const title = document.createTextNode(visible(name));
    const changed = drift.has(name) ? [`drift from window ${count(drift.get(name))}`] : [];
    fill(caption, [
      title,
      element("span", [describe(estimate.length - 1)]),
      ...changed.map((text) => element("span", [text], "drift")),
      ...(pins.includes(name) ? [actionButton("Unpin", "unpin", name)] : []),
    ]);
    const traces = [
      bandTrace(history, path, scale, color),
      lineTrace(history, estimate.map(scale.of), color, describe),
    ];
    const { axis, shapes } = scaleLayout(scale, "y");
    return plot(target, traces, subject + name, {
      height: 150,
      hoverdistance: -1,
      xaxis: lineAxis(history),
      yaxis: { ...axis, ...yaxis },
      shapes: [...shapes, ...driftMarks(history, drift.get(name))],
    });
  });
}

function drawFit(history, model, subject) {
  const since = Math.min(...model.drift.map(([, window]) => window));
  const line = (values) =>
    lineTrace(history, values, COLOURS.ink, (index) => decimal(values[index], 4));
  const variance = {
    mode: "lines",
    x: onAxis(history, history.places),
    y: history.sigma.map((sigma) => sigma && sigma ** 2),
    line: { color: COLOURS.drift, width: 1.6, dash: "dot" },
    hoverinfo: "skip",
  };
  const hasPenalty = model.method !== "least_squares";
  byId("lambda").parentNode.hidden = !hasPenalty;
  const charts = {
    ...(hasPenalty && { lambda: [line(history.lambda)] }),
    sigma: [line(history.sigma)],
    prediction: [line(history.prediction), ...(RATIOS.has(model.family) ? [] : [variance])],
  };
  return Object.entries(charts).map(([id, traces]) =>
    plot(byId(id), traces, subject, {
      height: 170,
      hoverdistance: -1,
      xaxis: lineAxis(history),
      yaxis: { rangemode: "tozero" },
      shapes: driftMarks(history, since),
    }),
  );
}
