// One model's coefficients: their table, and which of them the plots show.

const LEADING = 15;
const PATHS = 6;

/** The coefficient at this position of a model's features. */
function coefficientAt(model, at) {
  const t = ratio(model.estimate[at], model.std_error[at]);
  return {
    name: model.features[at],
    position: at,
    t,
    strength: t === null ? null : Math.abs(t),
    estimate: model.estimate[at],
    error: model.std_error[at],
    lower: model.ci_lower[at],
    upper: model.ci_upper[at],
    p: model.p_value[at],
    adjusted: model.p_adjusted[at],
    lasso: model.lasso[at],
  };
}

/** The latest window as one object per feature, with the largest |t| first. */
function coefficientsOf(model) {
  const [selected, confirmed] = [new Set(model.selected), new Set(model.confirmed)];
  const drift = new Map(model.drift);
  const rows = model.features.map((name, at) => ({
    ...coefficientAt(model, at),
    selected: selected.has(name),
    confirmed: confirmed.has(name),
    drifting: drift.has(name),
  }));
  return rows.sort((a, b) => (b.strength ?? -1) - (a.strength ?? -1));
}

/** Where there are ratios, they take the lasso's place, and the limits are theirs. */
function coefficientColumns(model) {
  const [scale, level] = [scaleOf(model.family), percent(model.level)];
  const [ofLog, ofRatio] = scale.ratios ? ["log scale", scale.name] : [];
  const scaled = (title, field, note) => ({
    title,
    field,
    note,
    cell: (row) => scale.text(row[field], row.error),
  });
  const lasso = {
    title: "Lasso",
    field: "lasso",
    cell: (row) => (row.lasso ? measured(row.lasso, row.error) : decimal(row.lasso)),
  };
  return [
    { title: "Feature", field: "name", cell: (row) => row.name },
    {
      title: "Estimate",
      field: "estimate",
      note: ofLog,
      cell: (row) => measured(row.estimate, row.error),
    },
    { title: "Std. err.", field: "error", note: ofLog, cell: (row) => decimal(row.error, 2) },
    { title: "t", field: "strength", cell: (row) => statistic(row.t), descending: true },
    ...(scale.ratios ? [scaled(capitalised(scale.name), "estimate")] : []),
    scaled(`${level} lower`, "lower", ofRatio),
    scaled(`${level} upper`, "upper", ofRatio),
    { title: "p", field: "p", cell: (row) => probability(row.p) },
    { title: "Adj. p", field: "adjusted", cell: (row) => probability(row.adjusted) },
    ...(scale.ratios || model.method === "least_squares" ? [] : [lasso]),
  ];
}

function unitText(model) {
  const [scale, response] = [scaleOf(model.family), responseOf(model)];
  const what = scale.ratios
    ? `the logarithm of the ${scale.name} of ${response}`
    : `the change in ${response}`;
  const ofLevel = model.references.length ? ", or for a level against its reference" : "";
  return `An estimate is ${what} for one more unit of the feature${ofLevel}.`;
}

function showCoefficients(table, model, rows, pins) {
  const all = counted(model.features.length, "feature");
  const shown = rows.length < model.features.length ? `${count(rows.length)} of ${all}` : all;
  say(
    byId("table-caption"),
    `${shown}. ${unitText(model)} Click a heading to sort, or a row to pin its plot.`,
  );
  table.show(
    coefficientColumns(model),
    rows.map((row) => ({ ...row, pinned: pins.includes(row.name) })),
  );
}

const coefficientClass = (row) =>
  ["feature", ...["selected", "confirmed", "drifting", "pinned"].filter((mark) => row[mark])].join(
    " ",
  );

/** The names that get a plot each: the pinned, and then the drifting and the leading. */
function plottedNames(rows, pins) {
  const others = [...new Set([...rows.filter((row) => row.drifting), ...rows.slice(0, LEADING)])]
    .filter((row) => !pins.includes(row.name))
    .slice(0, Math.max(PATHS - pins.length, 0));
  // In the features' own order, so that plots do not swap places whenever two ranks do.
  const rank = (row) => 2 * row.drifting + row.confirmed;
  others.sort((a, b) => rank(b) - rank(a) || a.position - b.position);
  return [...pins, ...others.map((row) => row.name)];
}

/** `rows` are those that match the search. Returns what the reader must know about the axis. */
async function drawModel(source, key, model, rows, address) {
  const leading = rows.slice(0, LEADING);
  const [names, plotted] = [leading.map((row) => row.name), plottedNames(rows, address.pins)];
  const paths = await source.paths(key, [...new Set([...plotted, ...names])]);
  if (!paths) return "";
  const most = address.span === "recent" ? model.n_recent : Infinity;
  const history = historyOf(paths, model.window, most, address.axis === "time");
  const subject = JSON.stringify([key, address.search, most, history.timed]);
  const [level, scale, ownScale] = [
    percent(model.level),
    scaleOf(model.family),
    address.scale !== "shared",
  ];
  say(
    byId("forest-caption"),
    leading.length
      ? `The largest |t|, with ${level} intervals. Filled: confirmed, the ones to act on. ` +
          "Hollow blue: only selected. Orange: drifting."
      : "No feature matches.",
  );
  say(
    byId("paths-caption"),
    `Each ${scale.name} rests on the rows up to its window. Bands are ${level} intervals, ` +
      `${model.anytime ? "which hold at all windows at once" : "each for one window"}.`,
  );
  say(
    byId("heat-caption"),
    `The leading coefficients, window by window${scale.ratios ? `, as log ${scale.name}s` : ""}.` +
      (ownScale ? " Estimates and errors are shares of the largest in their row." : ""),
  );
  await Promise.all([
    ...drawEffectPaths(history, model, subject),
    drawForest(leading, scale, ownScale, subject),
    ...drawPaths(byId("paths"), history, history.of(plotted), model, subject, address.pins),
    ...drawHeatMaps(history, history.of(names), ownScale, subject),
    ...drawFit(history, model, subject),
  ]);
  byId("model").dataset.drawn = `${model.window}`;
  return history.remark;
}
