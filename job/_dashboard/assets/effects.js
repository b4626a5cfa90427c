// An experiment's effects, its segments, and the standing contrasts.

const MOST_SEGMENT_ROWS = 200;

// Both tables have the columns of `effectRow`.
byId("segments").querySelector("table").tHead = byId("effects")
  .querySelector("thead")
  .cloneNode(true);

const voidsEffects = (warning) => warning.startsWith("sample_ratio:");
const labelOf = ({ arm, segment }) => (segment === null ? arm : `${arm} in ${segment}`);
const intervalOf = ({ difference, std_error, ci_lower, ci_upper, confirmed }) => ({
  estimate: difference,
  error: std_error,
  lower: ci_lower,
  upper: ci_upper,
  confirmed,
});
const comparison = (model, arm) => `${arm} against ${model.control ?? "the control"}`;

/** The effects over all rows decide the decimal places, so that the columns line up. */
function effectFormats(overall) {
  const least = (values) => Math.min(...values.filter((value) => value > 0));
  const error = least(overall.map((effect) => effect.std_error));
  const bounded = overall.filter(
    (effect) => ![effect.lift_lower, effect.lift_upper].includes(null),
  );
  // A quarter of a 95% interval is about one standard error.
  const liftError = least(bounded.map((effect) => 25 * (effect.lift_upper - effect.lift_lower)));
  const places = Math.min(Math.max(-magnitude(liftError), 1), MOST_DIGITS);
  const percents = (value) =>
    Math.abs(value) < 1e4 ? value.toFixed(places) : value.toExponential(1);
  return {
    mean: (value) => measured(value, error),
    difference: (value) => signed(measured(value, error), value),
    lift: (value) =>
      Number.isFinite(value)
        ? `${signed(withMinus(percents(100 * value)), value)}%`
        : signed(decimal(value), value),
  };
}

const pairCell = (first, second) =>
  element("td", [element("span", [first]), element("small", [second])]);

function effectRow(effect, formats, axis) {
  const { difference, lift, std_error: error } = effect;
  const cells = [
    element("td", [labelOf(effect)]),
    pairCell(
      formats.lift(lift),
      rangeText(lift, error, effect.lift_lower, effect.lift_upper, formats.lift),
    ),
    pairCell(
      formats.difference(difference),
      rangeText(difference, error, effect.ci_lower, effect.ci_upper, formats.difference),
    ),
    element("td", [bar(intervalOf(effect), axis)], "bar"),
    pairCell(formats.mean(effect.mean), formats.mean(effect.control_mean)),
  ];
  return element("tr", cells, effect.confirmed ? "confirmed" : "");
}

/** `matches` is the search, which filters the segments. */
function showEffects(model, matches) {
  const overall = model.effects.filter((effect) => effect.segment === null);
  const formats = effectFormats(overall);
  const rowsOf = (effects) => {
    const axis = barAxis(effects.map(intervalOf));
    return effects.map((effect) => effectRow(effect, formats, axis));
  };
  const isVoid = model.warnings.some(voidsEffects);
  byId("model").classList.toggle("void", isVoid);
  showList("effects", "tbody", rowsOf(overall));
  say(byId("effects-title"), `Effects on ${model.response ?? "the response"}`);
  say(
    byId("effects-caption"),
    `Each ${comparison(model, "arm")}, over all rows so far, with ${percent(model.level)} ` +
      `intervals${model.anytime ? " that hold at every look" : ", each for one look"}. ` +
      (isVoid ? "None can be trusted." : "A tick marks the confirmed, the ones to act on."),
  );

  const inSegments = model.effects.filter((effect) => effect.segment !== null);
  const found = inSegments.filter((effect) => matches(labelOf(effect)));
  const kept = found.sort((a, b) => b.confirmed - a.confirmed).slice(0, MOST_SEGMENT_ROWS);
  byId("segments").hidden = !inSegments.length;
  fill(byId("segments").querySelector("tbody"), rowsOf(kept));
  const test = ([name, { statistic: wald, df, p_value: p }]) => {
    const answer = `p ${probability(p)} (Wald ${statistic(wald)}, ${count(df)} df)`;
    return element("li", [
      `Do the effects differ by ${name}? ${p === null ? "No test yet." : answer}`,
    ]);
  };
  fill(byId("segments").querySelector("ul"), model.segments.map(test));
  const all = counted(inSegments.length, "effect");
  const listed = kept.length < inSegments.length ? `${count(kept.length)} of ${all}` : all;
  say(byId("segments-caption"), `${listed}, with any confirmed first. The search filters them.`);
}

function showContrasts(model) {
  const rows = model.contrasts.map(([name, contrast]) => {
    const { estimate, std_error: error, ci_lower: lower, ci_upper: upper } = contrast;
    const text = (value) => measured(value, error);
    return element("tr", [
      element("td", [name]),
      pairCell(text(estimate), rangeText(estimate, error, lower, upper, text)),
      element("td", [decimal(error, 2)]),
      element("td", [probability(contrast.p_value)]),
    ]);
  });
  showList("contrasts", "tbody", rows);
  const scale = RATIOS.has(model.family) ? ` as log ${RATIOS.get(model.family)}s,` : "";
  say(
    byId("contrasts-caption"),
    `Sums of coefficients,${scale} with ${percent(model.level)} intervals.`,
  );
}

/** Differences are on the response's own scale, in every family. */
function drawEffectPaths(history, model, subject) {
  const name = (arm) => `${comparison(model, arm)}, difference`;
  const confirmed = model.effects.filter((effect) => effect.confirmed && effect.segment === null);
  const marks = {
    family: "gaussian",
    drift: [],
    confirmed: model.warnings.some(voidsEffects) ? [] : confirmed.map(({ arm }) => name(arm)),
  };
  const paths = history.arms.map((path) => ({ ...path, name: name(path.name) }));
  return drawPaths(byId("effect-paths"), history, paths, marks, subject, [], {
    rangemode: "tozero",
  });
}
