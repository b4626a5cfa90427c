// A model's kept windows, and where each stands on the plots' axis.

// A plot is about this many points wide.
const TIME_SLOTS = 100;

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** Times that never go back. The median of three neighbours passes over a single wrong one. */
function inOrder(moments) {
  let latest = -Infinity;
  return moments.map((moment, at) => {
    const isInside = at > 0 && at < moments.length - 1;
    return (latest = Math.max(latest, isInside ? median(moments.slice(at - 1, at + 2)) : moment));
  });
}

/** Whether a reader could tell the windows apart, if they stood at these times. */
function areSpread(places, spans) {
  const range = places.at(-1) - places[0];
  if (places.length < 3) return true;
  // If one window covers all the time between the first and the last, the rows are not in order.
  if (!range || range < median(spans)) return false;
  const slots = new Array(TIME_SLOTS + 1).fill(0);
  for (const place of places) slots[Math.round((TIME_SLOTS * (place - places[0])) / range)]++;
  return Math.max(...slots) <= Math.max(places.length / 3, 2);
}

/** Of the `kept` windows, those with a time. Without `places`, the times make no usable axis. */
function timeAxis(paths, kept) {
  const timed = kept.filter((at) => Number.isFinite(Date.parse(paths.last_time[at])));
  const moments = timed.map((at) => Date.parse(paths.last_time[at]));
  const spans = timed.map((at, place) => moments[place] - Date.parse(paths.first_time[at]) || 0);
  const places = inOrder(moments);
  if (!timed.length)
    return { kept, remark: "These windows have no times, so the plots are against windows." };
  if (!areSpread(places, spans)) {
    const [from, to] = [Math.min(...moments), Math.max(...moments)].map((of) =>
      clockText(of / 1000),
    );
    const remark =
      "The plots are against windows, because against time most would stand on one instant. " +
      `The windows end between ${from} and ${to}: the rows are out of order, a time is wrong, ` +
      "or the stream has a long gap.";
    return { kept, remark };
  }
  const moved = counted(places.filter((place, at) => place !== moments[at]).length, "window");
  const remark = `Some times are out of order, so the plots move ${moved} to keep the sequence.`;
  return { kept: timed, places, remark: moved.startsWith("0") ? "" : remark };
}

/** The last `most` windows up to `latest`, which is the one that the rest of the page shows. */
function historyOf(paths, latest, most, againstTime) {
  const recent = [...paths.window.keys()].filter((at) => paths.window[at] <= latest).slice(-most);
  const { kept, places, remark } = againstTime ? timeAxis(paths, recent) : { kept: recent };
  const pick = (values) => kept.map((at) => values?.[at] ?? null);
  const rows = new Map(paths.features.map((name, row) => [name, row]));
  const path = (name, estimate, error, margin) => ({
    name,
    isKept: Boolean(estimate),
    estimate: pick(estimate),
    error: pick(error),
    margin: pick(margin),
  });
  const tables = [paths.estimate, paths.std_error, paths.margin];
  return {
    remark,
    windows: pick(paths.window),
    places: places ?? pick(paths.window),
    timed: Boolean(places),
    times: pick(paths.last_time),
    totals: pick(paths.n_total),
    lambda: pick(paths.lambda_),
    sigma: pick(paths.sigma),
    prediction: pick(paths.prediction_error),
    arms: paths.arms.map((arm) => path(...arm)),
    of: (names) => names.map((name) => path(name, ...tables.map((table) => table[rows.get(name)]))),
  };
}
