// Where the views come from: the server, or the report's own file.

const PATIENCE_MS = 10000;

function liveSource() {
  // While this names a pause, the server answers from the results as they stood when it began.
  let pause = null;
  async function ask(route, query = {}) {
    const [body, signal] = [JSON.stringify({ ...query, pause }), AbortSignal.timeout(PATIENCE_MS)];
    const answer = await fetch(route, { method: "POST", body, signal });
    if (!answer.ok) throw new Error(`${route} answered ${answer.status}`);
    return answer.json();
  }
  return {
    live: true,
    async overview() {
      const overview = await ask("overview");
      return { ...overview, pause_lost: pause !== null && !overview.paused };
    },
    terms: () => ask("terms"),
    models: (term) => ask("models", { term }),
    model: (key) => ask("model", { key }),
    paths: (key, features) => ask("paths", { key, features }),
    async setPaused(paused) {
      await ask("resume");
      pause = null;
      if (paused) pause = await ask("pause");
    },
  };
}

function savedSource(saved) {
  const models = new Map(saved.models.map(([key, model, paths]) => [key, { model, paths }]));
  const overview = {
    ...saved.overview,
    state: "saved",
    title: saved.title,
    written: [],
    stale: [],
  };
  return {
    live: false,
    overview: async () => overview,
    terms: async () => saved.terms,
    models: async () => saved.models,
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
