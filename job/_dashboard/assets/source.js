// Where the views come from: the server, or the report's own file.

const PATIENCE_MS = 15000;

function liveSource() {
  async function ask(route, query) {
    const request = query ? { method: "POST", body: JSON.stringify(query) } : {};
    const answer = await fetch(route, { ...request, signal: AbortSignal.timeout(PATIENCE_MS) });
    if (!answer.ok) throw new Error(`${route} answered ${answer.status}`);
    return answer.json();
  }
  return {
    live: true,
    overview: () => ask("overview"),
    model: (key) => ask("model", { key }),
    paths: (key, features) => ask("paths", { key, features }),
  };
}

function savedSource(saved) {
  const models = new Map(saved.models.map(([key, model, paths]) => [key, { model, paths }]));
  return {
    live: false,
    overview: async () => ({ ...saved.overview, state: "saved", title: saved.title }),
    async model(key) {
      const { model, paths } = models.get(key);
      return { ...model, n_paths: paths.features.length };
    },
    paths: async (key) => models.get(key).paths,
  };
}

function openSource() {
  const saved = JSON.parse(byId("saved").textContent);
  return saved ? savedSource(saved) : liveSource();
}

/** The latest window as one object per feature, with the largest |t| first. */
function coefficientsOf(model) {
  const [selected, confirmed] = [new Set(model.selected), new Set(model.confirmed)];
  const drift = new Map(model.drift);
  const rows = model.features.map((name, position) => {
    const t = ratio(model.estimate[position], model.std_error[position]);
    return {
      name,
      position,
      folded: name.toLowerCase(),
      selected: selected.has(name),
      confirmed: confirmed.has(name),
      drifting: drift.has(name),
      t,
      strength: t === null ? null : Math.abs(t),
      estimate: model.estimate[position],
      error: model.std_error[position],
      lower: model.ci_lower[position],
      upper: model.ci_upper[position],
      p: model.p_value[position],
      adjusted: model.p_adjusted[position],
      lasso: model.lasso[position],
    };
  });
  return rows.sort((a, b) => (b.strength ?? -1) - (a.strength ?? -1));
}

/**
 * The last `most` windows, with a path for each feature that has one.
 *
 * `places` is where each window stands on the axis. Against time, that is the latest time seen by
 * then, so that a late event cannot turn a line back. Windows without a time are left out.
 */
function historyOf(paths, most, againstTime) {
  const moments = paths.last_time.map((time) => Date.parse(time));
  const timed = againstTime && moments.some(Number.isFinite);
  const shown = (_, index) => !timed || Number.isFinite(moments[index]);
  const tail = (values) => values.filter(shown).slice(-most);
  let latest = -Infinity;
  const reached = moments.map((moment) => (latest = moment > latest ? moment : latest));
  const rows = new Map(paths.features.map((name, row) => [name, row]));
  return {
    windows: tail(paths.window),
    places: tail(timed ? reached : paths.window),
    timed,
    times: tail(paths.last_time),
    totals: tail(paths.n_total),
    lambda: tail(paths.lambda_),
    sigma: tail(paths.sigma),
    prediction: tail(paths.prediction_error),
    arms: paths.arms.map(([name, estimate, error, margin]) => ({
      name,
      estimate: tail(estimate),
      error: tail(error),
      margin: tail(margin),
    })),
    of: (names) =>
      names
        .filter((name) => rows.has(name))
        .map((name) => ({
          name,
          estimate: tail(paths.estimate[rows.get(name)]),
          error: tail(paths.std_error[rows.get(name)]),
          margin: tail(paths.margin[rows.get(name)]),
        })),
  };
}
