// Estimate, standard error and t statistic, by feature and window.

const evenly = (colours) => colours.map((colour, step) => [step / (colours.length - 1), colour]);
// ColorBrewer's RdBu and YlGnBu, which stay readable with the common kinds of colour blindness.
const DIVERGING = evenly([
  "#2166ac",
  "#67a9cf",
  "#d1e5f0",
  "#f7f7f7",
  "#fddbc7",
  "#ef8a62",
  "#b2182b",
]);
const SEQUENTIAL = evenly(["#ffffcc", "#c7e9b4", "#7fcdbb", "#41b6c4", "#2c7fb8", "#253494"]);

const mapKnown = (row, change) => row.map((value) => (value === null ? null : change(value)));
const largest = (values) => values.reduce((most, value) => Math.max(most, Math.abs(value ?? 0)), 0);

function ticksAt(values, position) {
  const text = (value) => withMinus(String(value));
  return { tickvals: values.map(position), ticktext: values.map(text) };
}

function relative(row) {
  const most = largest(row) || 1;
  return mapKnown(row, (value) => value / most);
}

function estimateColours(table) {
  // The wild estimates of a first window should not wash out the rest.
  const sizes = table
    .flat()
    .filter((value) => value !== null)
    .map(Math.abs)
    .sort((a, b) => a - b);
  const limit =
    Math.max(
      sizes[Math.floor(0.98 * sizes.length)] ?? 0,
      largest(table.map((row) => row.at(-1))),
    ) || 1;
  return { z: table, zmin: -limit, zmax: limit, colorscale: DIVERGING };
}

function errorColours(table) {
  const z = table.map((row) => row.map((error) => (error > 0 ? Math.log10(error) : null)));
  const known = z.flat().filter((value) => value !== null);
  if (!known.length) return { z, colorscale: SEQUENTIAL };
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const levels = [0.05, 0.35, 0.65, 0.95].map((share) => 10 ** (low + share * (high - low)));
  const ticks = [...new Set(levels.map((level) => Number(level.toPrecision(2))))];
  return { z, colorscale: SEQUENTIAL, colorbar: ticksAt(ticks, Math.log10) };
}

/** Close to linear up to 2 and logarithmic beyond, so that 3 and 30 can both be told from 0. */
function statisticColours(table) {
  const position = (t) => Math.asinh(t / 2);
  const limit = Math.min(Math.max(largest(table.flat()), 5), 100);
  const ticks = [-100, -30, -10, -5, -2, 0, 2, 5, 10, 30, 100];
  return {
    z: table.map((row) => mapKnown(row, position)),
    zmin: -position(limit),
    zmax: position(limit),
    colorscale: DIVERGING,
    colorbar: ticksAt(ticks, position),
  };
}

/** A cell reaches back to the window kept before it, so thinned history leaves no holes. */
function cellEdges({ places, timed }) {
  if (timed) return [places[0] - (places[1] - places[0] || 1000), ...places];
  return [places[0] - 0.5, ...places.map((window) => window + 0.5)];
}

function drawHeatMaps(history, paths, ownScale, subject) {
  const names = paths.map((path) => path.name);
  const scaled = (table) => (ownScale ? table.map(relative) : table);
  const estimates = paths.map((path) => path.estimate);
  const errors = paths.map((path) => path.error);
  const statistics = paths.map((path) =>
    path.estimate.map((value, i) => ratio(value, path.error[i])),
  );
  const maps = [
    ["heat-estimate", estimates, estimateColours(scaled(estimates))],
    ["heat-error", errors, errorColours(scaled(errors))],
    ["heat-t", statistics, statisticColours(statistics)],
  ];
  const labels = names.map(tooltipName);
  const moments = history.windows.map((_, index) => whenText(history, index));
  return maps.map(([id, values, colours]) => {
    const trace = {
      type: "heatmap",
      ...colours,
      x: onAxis(history, cellEdges(history)),
      y: Array.from({ length: names.length + 1 }, (_, row) => row - 0.5),
      ygap: 1,
      hoverongaps: false,
      hoverinfo: "text",
      text: values.map((row, r) =>
        row.map((value, i) => `${labels[r]}<br>${moments[i]}<br>${decimal(value, 4)}`),
      ),
      colorbar: {
        thickness: 9,
        outlinewidth: 0,
        xpad: 2,
        ypad: 2,
        ...NUMBERS,
        ...colours.colorbar,
      },
    };
    const target = byId(id);
    return plot(target, names.length ? [trace] : [], subject, {
      height: 42 + Math.max(18 * names.length, 110),
      xaxis: windowAxis(history),
      yaxis: {
        ...rowAxis(names.length),
        tickvals: [...names.keys()],
        ticktext: keptApart(names, Math.floor((0.35 * target.clientWidth) / CHARACTER_PIXELS)).map(
          plotLabel,
        ),
        tickfont: { color: COLOURS.ink },
        ticklabelstandoff: 5,
      },
    });
  });
}
