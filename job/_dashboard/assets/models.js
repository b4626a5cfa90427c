// All models at a glance: one interval for each, of a chosen term.
// A term is a list of its kind, its name, and for an effect its segment or null.

const MARK_TEXTS = ["", "✓ confirmed", "✓✓ over all"];
const FILTERS = {
  all: () => true,
  confirmed: (row) => row.mark > 0,
  overall: (row) => row.mark > 1,
  warned: (row) => row.nWarnings > 0,
};
const NO_INTERVAL = { estimate: null, error: null, lower: null, upper: null, strength: null };

const termText = ([kind, arm, segment]) =>
  ({ effect: `effect of ${labelOf({ arm, segment })}`, contrast: `contrast ${arm}` })[kind] ?? arm;

function showTerms(terms, chosen) {
  const options = new Map([...terms, chosen].map((term) => [JSON.stringify(term), termText(term)]));
  showOptions(byId("term"), [...options], JSON.stringify(chosen));
}

/** The term's interval in this model, or null if the model lacks it. */
function intervalIn(model, [kind, name, segment]) {
  if (kind === "effect") {
    const effect = model.effects.find((of) => of.arm === name && of.segment === segment);
    return effect ? { ...intervalOf(effect), effect } : null;
  }
  if (kind === "contrast") {
    const found = new Map(model.contrasts).get(name);
    return found ? intervalOf({ ...found, difference: found.estimate, confirmed: false }) : null;
  }
  const at = model.features.indexOf(name);
  return at < 0 ? null : { ...coefficientAt(model, at), confirmed: model.confirmed.includes(name) };
}

/** What the term is compared with. Models may differ in that, and then their estimates do too. */
function baselineOf(model, [kind, name]) {
  if (kind === "effect") return model.control ?? "";
  const isIn = ([category]) => kind === "contrast" || `:${name}`.includes(`:${category}[`);
  return levelsText(model.references.filter(isIn));
}

function modelRow(key, model, term, stale, age) {
  const found = intervalIn(model, term);
  const isMarked = Boolean(found?.confirmed) && !stale?.isGone;
  const isOverall = model.confirmed_overall.some((of) => of.every((part, at) => part === term[at]));
  const warnings = [...new Set(model.warnings.map(nameOfWarning))];
  return {
    ...(found ?? NO_INTERVAL),
    name: key,
    isListed: Boolean(found),
    model,
    scale: scaleOf(term[0] === "effect" ? "gaussian" : model.family),
    baseline: found ? baselineOf(model, term) : "",
    lift: found?.effect?.lift ?? null,
    confirmed: isMarked,
    mark: isMarked ? 1 + isOverall : 0,
    rows: model.n_total,
    stale,
    warnings,
    nWarnings: warnings.length + Boolean(stale),
    age,
  };
}

/** A report does not know when its results were written, so it goes by the times of their rows. */
function agesOf(overview, models) {
  if (overview.state !== "saved")
    return new Map(overview.written.map(([key, time]) => [key, overview.now - time]));
  const times = models.map(([key, model]) => [key, Date.parse(model.last_time) / 1000]);
  const known = times.filter(([, time]) => Number.isFinite(time));
  const newest = Math.max(...known.map(([, time]) => time));
  return new Map(known.map(([key, time]) => [key, newest - time]));
}

const unitOf = ({ model }) => `${model.family} ${model.response}`;
const distinct = (rows, valueOf) => [...new Set(rows.map(valueOf))];
const pair = (first, second) => [element("span", [first]), element("small", [second])];

function intervalColumns(rows, [kind]) {
  const listed = rows.filter((row) => row.isListed);
  const units = distinct(listed, unitOf);
  const axes = new Map(
    units.map((unit) => [unit, barAxis(listed.filter((row) => unitOf(row) === unit))]),
  );
  const [scale, baselines] = [listed[0]?.scale, distinct(listed, (row) => row.baseline)];
  const tick = (axis) => (value) =>
    value ? scale.text(value, (axis.to - axis.from) / 2) : `${scale.of(0)}`;
  const axis = units.length === 1 && axes.get(units[0]);
  const estimate = (row) => {
    if (!row.isListed) return pair("–", "not in this model");
    const text = (value) => row.scale.text(value, row.error);
    const notes = [
      units.length > 1 && row.scale.ratios && row.scale.name,
      baselines.length > 1 && row.baseline && `against ${row.baseline}`,
    ];
    return [
      ...pair(text(row.estimate), rangeText(row.estimate, row.error, row.lower, row.upper, text)),
      ...notes.filter(Boolean).map((note) => element("em", [note])),
    ];
  };
  const lift = ({ effect, error }) => {
    if (!effect) return "–";
    const text = effectFormats([effect]).lift;
    return pair(
      text(effect.lift),
      rangeText(effect.lift, error, effect.lift_lower, effect.lift_upper, text),
    );
  };
  const title = kind === "effect" ? "Difference" : capitalised(axis ? scale.name : "estimate");
  return [
    {
      title: axis ? barTicks(axis, tick(axis)) : "",
      className: "bar",
      cell: (row) => (row.isListed ? bar(row, axes.get(unitOf(row))) : ""),
    },
    { title, field: "estimate", className: "interval", cell: estimate, descending: true },
    ...(kind === "effect"
      ? [{ title: "Lift", field: "lift", className: "interval", cell: lift, descending: true }]
      : []),
  ];
}

function modelColumns(rows, term, isLive) {
  const chip = (name) =>
    REMEDIES.has(name) ? actionButton(name, "explain", name) : element("span", [name]);
  const warnings = (row) => [
    ...(row.stale ? [element("strong", [row.stale.label])] : []),
    ...row.warnings.map(chip),
  ];
  const ofReport = (age) => (age ? `${duration(age)} earlier` : "newest");
  const age = (row) =>
    row.age === null ? "–" : isLive ? `${duration(row.age)} ago` : ofReport(row.age);
  return [
    { title: "Model", field: "name", cell: (row) => row.name },
    {
      title: "Mark",
      field: "mark",
      className: "mark",
      cell: (row) => MARK_TEXTS[row.mark],
      descending: true,
    },
    ...intervalColumns(rows, term),
    {
      title: "Rows",
      field: "rows",
      className: "rows",
      cell: (row) => count(row.rows),
      descending: true,
    },
    ...(rows.some((row) => row.age !== null)
      ? [{ title: isLive ? "Last result" : "Last row", field: "age", className: "age", cell: age }]
      : []),
    { title: "Warnings", field: "nWarnings", className: "chips", cell: warnings, descending: true },
  ];
}

function marksText(rows, kind) {
  if (kind === "contrast")
    return "Contrasts have no marks, and each interval holds for its own model alone.";
  const chance = percent(1 - Math.min(...rows.map((row) => row.model.level)));
  const nOlder = rows.filter((row) => row.model.lacks_overall).length;
  return (
    `✓ confirmed holds for each model by itself: each has up to a ${chance} chance of a false mark, ` +
    `so among many models some are false. ✓✓ holds over all models at once: the chance that ` +
    `any ${kind} has it falsely is at most ${chance}, however often you look and as more models join.` +
    (nOlder
      ? ` Results of an earlier release cannot get ✓✓, and ${count(nOlder)} here are such.`
      : "")
  );
}

function scaleText(rows, [kind]) {
  const listed = rows.filter((row) => row.isListed);
  if (!listed.length) return "";
  const [{ model, baseline }, baselines] = [listed[0], distinct(listed, (row) => row.baseline)];
  const unit = {
    effect: `A difference is in the units of ${responseOf(model)}.`,
    contrast: `A contrast is a sum of coefficients, for ${responseOf(model)}.`,
    coefficient:
      model.family === "gaussian"
        ? unitText(model)
        : `Each is the ${scaleOf(model.family).name} of ${responseOf(model)}.`,
  }[kind];
  return [
    distinct(listed, unitOf).length > 1
      ? "Each response has its own units, and its own scale for the bars."
      : unit,
    baselines.length > 1 &&
      "The models have different reference levels, so compare only like with like.",
    baselines.length === 1 && baseline && `The reference is ${baseline}.`,
    `Intervals are at ${distinct(listed, (row) => percent(row.model.level)).join(" or ")}, each for its own model.`,
  ]
    .filter(Boolean)
    .join(" ");
}

const modelClass = (row) =>
  ["model", row.confirmed && "confirmed", row.stale?.isGone && "gone"].filter(Boolean).join(" ");

function showModels(table, overview, models, term, address) {
  const [stale, ages] = [staleModels(overview), agesOf(overview, models)];
  const all = models.map(([key, model]) =>
    modelRow(key, model, term, stale.get(key), ages.get(key) ?? null),
  );
  all.sort((a, b) => byName(a.name, b.name));

  const responses = [
    ...new Set([...all.map((row) => row.model.response), address.response]),
  ].filter(Boolean);
  showOptions(
    byId("response"),
    [["", "all"], ...responses.map((name) => [name, name])],
    address.response,
  );
  byId("response").parentNode.hidden = responses.length < 2;
  const ofResponse = all.filter(
    (row) => !address.response || row.model.response === address.response,
  );
  const matches = searchFor(address.search);
  const isShown = Object.hasOwn(FILTERS, address.show) ? FILTERS[address.show] : FILTERS.all;
  const rows = ofResponse.filter((row) => isShown(row) && matches(row.name));

  const tally = (filter) => count(ofResponse.filter(filter).length);
  const marks = `${tally(FILTERS.confirmed)} confirmed, ${tally(FILTERS.overall)} of them over all; `;
  say(
    byId("models-title"),
    `${term[0] === "coefficient" ? termText(term) : capitalised(termText(term))}, in ${counted(ofResponse.length, "model")}`,
  );
  say(
    byId("models-tally"),
    `${term[0] === "contrast" ? "" : marks}${tally(FILTERS.warned)} with warnings.` +
      (rows.length < ofResponse.length ? ` Showing ${count(rows.length)}.` : ""),
  );
  say(byId("models-marks"), marksText(all, term[0]));
  say(
    byId("models-caption"),
    `${scaleText(ofResponse, term)} Click a heading to sort, or a row to open its model.`,
  );
  table.show(modelColumns(ofResponse, term, overview.state !== "saved"), rows);
}
