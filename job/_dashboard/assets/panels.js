// The parts of the page that are words: status, notices, warnings, tests and dead letters.

function statusOf(overview, paused) {
  if (!overview) return ["bad", "Lost the dashboard's server"];
  const results = counted(overview.n_results, "result");
  const waiting = ["wait", "Waiting for data"];
  const following = paused ? ["wait", "Paused"] : ["good", `Live · ${results}`];
  return {
    saved: [null, `${overview.title} · ${results}`],
    connecting: ["wait", "Connecting to the broker"],
    unreachable: ["bad", "Cannot read from the broker"],
    lost: ["bad", "Lost the broker"],
    reading: ["wait", `Reading the topic · ${results}`],
    live: overview.keys.length ? following : waiting,
  }[overview.state];
}

/** `overview` is null if the server did not answer. */
function showStatus(overview, paused) {
  const [tone, text] = statusOf(overview, paused);
  if (tone) byId("status").dataset.tone = tone;
  say(byId("status"), text);
}

function showNotices(overview, model) {
  const notices = [];
  const add = (text, tone) => notices.push(element("li", [text], tone));
  if (!overview) add("odlasso dashboard does not answer. The page keeps trying.", "bad");
  if (overview?.trouble) add(`Still trying: ${overview.trouble}`, "bad");
  if (overview?.n_dropped) {
    add(
      `To bound memory, the key that had been quiet longest was dropped, ${counted(overview.n_dropped, "time")}. ` +
        "A dropped key returns with its next result, without its history.",
    );
  }
  if (overview?.n_skipped) {
    add(
      `Skipped ${counted(overview.n_skipped, "unreadable record")}. The last was ${overview.last_skipped}`,
    );
  }
  if (model?.restart) {
    const [from, to] = model.restart.map(count);
    add(
      `This model started again at window ${to}, after window ${from}. The windows it replaced are not shown.`,
    );
  }
  if (model?.stride > 1) {
    add(
      `History is thinned: the last ${model.n_recent} windows are kept, and 1 in ${count(model.stride)} before them.`,
    );
  }
  if (model?.n_paths < model?.features.length) {
    add(
      `To keep this file small, only the ${count(model.n_paths)} features with the largest |t| have a history.`,
    );
  }
  fill(byId("notices"), notices);
}

function showKeys(keys, chosen) {
  const option = (key) => Object.assign(element("option", [shortened(key, 80)]), { value: key });
  fill(byId("key"), keys.map(option));
  if (byId("key").value !== chosen) byId("key").value = chosen;
}

function showFigures(model) {
  const [linear, method] = [!RATIOS.has(model.family), model.method.replace("_", " ")];
  const noise = linear ? "Noise σ" : "√ Dispersion";
  const confirmed = model.effects.filter((effect) => effect.confirmed).length;
  const share = `${count(confirmed)} of ${count(model.effects.length)}`;
  const ofEffects = [["Effects confirmed", model.warnings.some(voidsEffects) ? "void" : share]];
  const ofCoefficients = [
    ["Coefficients", count(model.features.length)],
    ["Confirmed", count(model.confirmed.length)],
    ["Selected", count(model.selected.length)],
    [noise, decimal(model.sigma)],
    ["Penalty λ", decimal(model.lambda_)],
    ["Prediction error", decimal(model.prediction_error)],
  ];
  const figures = [
    ["Window", count(model.window)],
    ["Rows", count(model.n_total)],
    ...(model.n_skipped ? [["Skipped", count(model.n_skipped)]] : []),
    ...(model.effects.length ? ofEffects : ofCoefficients),
    ...(linear ? [] : [["Family", model.family]]),
    ["Method", linear ? method : method.replace("least squares", "max. likelihood")],
    ["Errors", model.cov_type + (model.anytime ? ", anytime" : "")],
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

function showList(id, selector, items) {
  byId(id).hidden = !items.length;
  fill(byId(id).querySelector(selector), items);
}

function showWarnings(model) {
  const alarm = (warning) =>
    element("li", [element("strong", ["The effects cannot be trusted."]), warning]);
  fill(byId("alarms"), model.warnings.filter(voidsEffects).map(alarm));
  fill(
    byId("warnings"),
    model.warnings.filter((text) => !voidsEffects(text)).map((text) => element("li", [text])),
  );
  const past = model.past_warnings.map(({ text, first, last }) => {
    const when =
      first === last
        ? `window ${count(first)}`
        : `first in window ${count(first)}, last in ${count(last)}`;
    return element("li", [text, element("small", [when])]);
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
  const items = letters.map(({ reason, key, topic, partition, offset, size, preview }) => {
    const place = `${topic}, partition ${partition}, offset ${offset}, ${counted(size, "byte")}`;
    const origin = key === null ? place : `key ${key}; ${place}`;
    return element("li", [reason, element("small", [origin]), element("code", [preview])]);
  });
  const section = byId("dead-letters");
  section.hidden = !total && state !== "live";
  const latest = total > letters.length ? ` These are the last ${letters.length}.` : "";
  const refused = total ? counted(total, "message") : "no messages";
  say(section.querySelector(".caption"), `The job has refused ${refused}.${latest}`);
  fill(section.querySelector("ul"), items);
}
