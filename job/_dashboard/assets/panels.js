// The parts of a model's page that are words: its heading, figures, warnings and tests; and dead letters.

const REMEDIES = new Map(JSON.parse(byId("remedies").textContent));

const nameOfWarning = (warning) => warning.split(":", 1)[0];
const responseOf = (model) => model.response ?? "the response";
const levelsText = (references) =>
  references.map(([name, level]) => `${name}[${level}]`).join(", ");

function estimatorOf({ method, family }) {
  const name = method.replace("_", " ");
  return RATIOS.has(family)
    ? `${family}, ${name.replace("least squares", "maximum likelihood")}`
    : name;
}

function showHeading(key, model) {
  const { references, controls, cov_type: errors, anytime } = model;
  say(byId("model-title"), `${key}: ${model.response ?? "y"}`);
  const inUse = controls.slice(0, 20).join(", ") + (controls.length > 20 ? ", …" : "");
  const facts = [
    `${capitalised(estimatorOf(model))}, with ${errors} errors${anytime ? ", anytime" : ""}.`,
    model.last_time && `Rows up to ${timeText(model.last_time)}.`,
    references.length && `Reference levels: ${levelsText(references)}.`,
    controls.length && `${counted(controls.length, "sparse control")} in use: ${inUse}.`,
  ];
  say(byId("model-facts"), facts.filter(Boolean).join(" "));
}

function showFigures(model) {
  const linear = !RATIOS.has(model.family);
  const noise = linear ? "Noise σ" : "√ Dispersion";
  const confirmed = model.effects.filter((effect) => effect.confirmed).length;
  const share = `${count(confirmed)} of ${count(model.effects.length)}`;
  const ofEffects = [["Effects confirmed", model.warnings.some(voidsEffects) ? "void" : share]];
  const ofCoefficients = [
    ["Coefficients", count(model.features.length)],
    ["Confirmed", count(model.confirmed.length)],
    ["Selected", count(model.selected.length)],
    [noise, decimal(model.sigma)],
    ...(model.method === "least_squares" ? [] : [["Penalty λ", decimal(model.lambda_)]]),
    ["Prediction error", decimal(model.prediction_error)],
  ];
  const figures = [
    ["Window", count(model.window)],
    ["Rows", count(model.n_total)],
    ...(model.n_skipped ? [["Skipped", count(model.n_skipped)]] : []),
    ...(model.effects.length ? ofEffects : ofCoefficients),
  ];
  say(byId("sigma").previousElementSibling, noise);
  say(
    byId("fit-caption"),
    `Prediction error is the mean ${linear ? "squared error" : "deviance"} on a window, before ` +
      `the model has learnt from it.${linear ? " The dotted line is σ²." : ""}`,
  );
  const figure = ([name, value]) => element("div", [element("dt", [name]), element("dd", [value])]);
  fill(byId("figures"), figures.map(figure));
}

/** A later release may give a warning that this one has no remedy for. */
function withRemedy(warning) {
  const name = nameOfWarning(warning);
  return [
    warning,
    ...(REMEDIES.has(name) ? [" ", actionButton("What to do", "explain", name)] : []),
  ];
}

function showRemedy(name) {
  const parts = (text) =>
    text.split("`").map((part, at) => (at % 2 ? element("code", [part]) : part));
  say(byId("remedy").querySelector("h2"), name);
  fill(
    byId("remedy").querySelector("div"),
    REMEDIES.get(name).map((text) => element("p", parts(text))),
  );
  byId("remedy").showModal();
}

function showWarnings(model) {
  const alarm = (warning) =>
    element("li", [element("strong", ["The effects cannot be trusted."]), ...withRemedy(warning)]);
  fill(byId("alarms"), model.warnings.filter(voidsEffects).map(alarm));
  fill(
    byId("warnings"),
    model.warnings
      .filter((text) => !voidsEffects(text))
      .map((text) => element("li", withRemedy(text))),
  );
  const past = model.past_warnings.map(({ text, first, last }) => {
    const when =
      first === last
        ? `window ${count(first)}`
        : `first in window ${count(first)}, last in ${count(last)}`;
    return element("li", [...withRemedy(text), element("small", [when])]);
  });
  showList("past-warnings", "ul", past.reverse());
}

function showGroups(model) {
  const lines = model.groups.map(([name, test]) => {
    const cells = [name, statistic(test.statistic), count(test.df), probability(test.p_value)];
    return element(
      "tr",
      cells.map((cell) => element("td", [cell])),
    );
  });
  showList("groups", "tbody", lines);
}

function showDeadLetters({ state, dead_letters: letters, n_dead_letters: total }) {
  const items = letters.map(({ written, reason, key, topic, partition, offset, size, preview }) => {
    const place = `${topic}, partition ${partition}, offset ${offset}, ${counted(size, "byte")}`;
    const origin = [clockText(written), ...(key === null ? [] : [`key ${key}`]), place].join("; ");
    return element("li", [reason, element("small", [origin]), element("code", [preview])]);
  });
  const section = byId("dead-letters");
  section.hidden = !total && state !== "live";
  const latest = total > letters.length ? ` These are the last ${letters.length}.` : "";
  const refused = total ? counted(total, "message") : "no messages";
  say(section.querySelector(".caption"), `The job has refused ${refused}.${latest}`);
  fill(section.querySelector("ul"), items);
}
