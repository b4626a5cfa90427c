// Which view is shown, and when to draw it.

const POLL_MS = 1000;
const TYPING_MS = 200;

const source = openSource();
const coefficientTable = new SortedTable(
  byId("scroller"),
  { field: "strength", descending: true },
  coefficientClass,
  togglePin,
);
const modelTable = new SortedTable(
  byId("models-scroller"),
  { field: "mark", descending: true },
  modelClass,
  goTo,
);
const view = {
  address: readAddress(),
  overview: null,
  // The model on show, or null for all of them.
  key: null,
  model: null,
  rows: [],
  models: [],
  terms: null,
  term: null,
  axisRemark: "",
};

// What each part was last made from, so that it is made again only if that has changed.
const madeFrom = new Map();

async function ifChanged(part, inputs, make) {
  const signature = JSON.stringify([view.overview.epoch, ...inputs]);
  if (madeFrom.get(part) === signature) return;
  madeFrom.delete(part);
  await make();
  madeFrom.set(part, signature);
}

/** One of the ids "models", "model" and "empty". */
function showOnly(shown) {
  for (const id of ["models", "model", "empty"]) byId(id).hidden = id !== shown;
  document.body.dataset.view = shown;
}

function showEmpty(text) {
  view.model = null;
  madeFrom.delete("model");
  say(byId("empty"), text);
  showOnly("empty");
}

function matchingRows() {
  const matches = searchFor(view.address.search);
  return view.rows.filter((row) => matches(row.name));
}

/** The tables, which follow a key press at once. */
function showTables() {
  const { address, model, overview } = view;
  if (document.body.dataset.view === "model") {
    showEffects(model, searchFor(address.search));
    showCoefficients(coefficientTable, model, matchingRows(), address.pins);
  } else if (document.body.dataset.view === "models" && overview) {
    showModels(modelTable, overview, view.models, view.term, address);
  }
}

async function updateModel(key, version) {
  await ifChanged("model", [key, version], async () => {
    const model = await source.model(key);
    Object.assign(view, { model, rows: model ? coefficientsOf(model) : [] });
    madeFrom.delete("plots");
    if (!model) return;
    byId("axis").parentNode.hidden = !model.last_time && view.address.axis !== "time";
    showHeading(key, model);
    [showFigures, showWarnings, showContrasts, showGroups].forEach((show) => show(model));
  });
  const { address, model, overview } = view;
  if (!model || chosenKey() !== key) return;
  byId("model").classList.toggle("gone", Boolean(staleModels(overview).get(key)?.isGone));
  showOnly("model");
  await ifChanged("plots", [address, document.body.clientWidth], async () => {
    showTables();
    view.axisRemark = await drawModel(source, key, model, matchingRows(), address);
  });
}

async function updateModels() {
  const { overview, address } = view;
  await ifChanged(
    "terms",
    [overview.terms_version],
    async () => (view.terms = await source.terms()),
  );
  // Once there is one, it stays, though another may come to be confirmed more often.
  const term = address.term ?? view.term ?? view.terms.first;
  if (!term) return showEmpty("No model has a coefficient yet.");
  await ifChanged("choices", [overview.terms_version, term], () =>
    showTerms(view.terms.terms, term),
  );
  await ifChanged("models", [overview.n_results, term], async () => {
    Object.assign(view, { models: await source.models(term), term });
  });
  if (chosenKey() !== null) return;
  showOnly("models");
  showTables();
}

/** A blank address opens on all models, or on the only one. */
function chosenKey() {
  const keys = view.overview?.keys ?? [];
  return view.address.isBlank && keys.length === 1 ? keys[0][0] : view.address.key;
}

/** At once, without the server: no model's numbers may stay under another's address. */
function followAddress() {
  const key = chosenKey();
  if (key !== view.key) {
    Object.assign(view, { key, axisRemark: "" });
    delete byId("model").dataset.drawn;
    coefficientTable.rewind();
    showEmpty("Loading…");
  }
  const keys = new Set([
    ...(view.overview?.keys.map(([own]) => own) ?? []),
    ...(key === null ? [] : [key]),
  ]);
  showOptions(
    byId("key"),
    [["", "All models"], ...[...keys].sort(byName).map((own) => [own, own])],
    key ?? "",
  );
  for (const name of Object.keys(CHOICES)) {
    if (byId(name).value !== view.address[name]) byId(name).value = view.address[name];
  }
  byId("search").placeholder = byId("search").ariaLabel =
    `Search ${key === null ? "models" : "features"}`;
  byId("back").href = hashOf(addressOf(null));
  document.title = `${key === null ? "All models" : shortened(visible(key), 40)} · odlasso`;
}

function absenceText({ state, topic }, key) {
  if (state === "saved") return `This report has no model called ${key}.`;
  const where =
    key === null ? `results on ${topic}` : `results of a model called ${key} on ${topic}`;
  if (state !== "live") return `No ${where} have been read yet.`;
  return `There are no ${where}. A model reports when its first window is full.`;
}

function showState() {
  showStatus(view.overview, view.key);
  showNotices(view.overview, view.key, view.model, view.axisRemark);
}

async function update() {
  try {
    const overview = (view.overview = await source.overview());
    followAddress();
    const [key, versions] = [view.key, new Map(overview.keys)];
    showDeadLetters(overview);
    showState();
    if (key === null ? !versions.size : !versions.has(key)) showEmpty(absenceText(overview, key));
    else await (key === null ? updateModels() : updateModel(key, versions.get(key)));
  } catch (error) {
    console.warn(error);
    view.overview = null;
  }
  showState();
}

// Updates run in turn, so that a slow answer cannot overwrite a newer one.
let updates = Promise.resolve();
const requestUpdate = () => (updates = updates.then(update));

let updateTimer;
function updateSoon() {
  clearTimeout(updateTimer);
  updateTimer = setTimeout(requestUpdate, TYPING_MS);
}

async function poll() {
  if (!document.hidden || !view.overview) await requestUpdate();
  if (source.live) setTimeout(poll, POLL_MS);
}

/** Another view has other names to search, and other features to pin. */
const addressOf = (key) => ({ ...view.address, key, search: "", pins: [] });

/** The browser's Back button returns from it. */
function goTo(key) {
  location.hash = hashOf(addressOf(key));
}

function choose(changes) {
  view.address = { ...view.address, key: view.key, isBlank: false, ...changes };
  history.replaceState(null, "", hashOf(view.address));
}

function togglePin(name) {
  const others = view.address.pins.filter((pin) => pin !== name);
  choose({
    pins:
      others.length < view.address.pins.length ? others : [name, ...others].slice(0, MOST_PINNED),
  });
  showTables();
  requestUpdate();
}

addEventListener("hashchange", () => {
  view.address = readAddress();
  followAddress();
  showState();
  requestUpdate();
});
for (const name of Object.keys(CHOICES)) {
  byId(name).addEventListener(name === "search" ? "input" : "change", ({ target }) => {
    choose({ [name]: target.value });
    if (name === "search") [coefficientTable, modelTable].forEach((table) => table.rewind());
    showTables();
    updateSoon();
  });
}
byId("key").addEventListener("change", ({ target }) => goTo(target.value || null));
byId("term").addEventListener("change", ({ target }) => {
  choose({ term: JSON.parse(target.value) });
  requestUpdate();
});
byId("pause").addEventListener("click", ({ target }) => {
  const paused = target.ariaPressed !== "true";
  updates = updates.then(() => source.setPaused(paused)).catch(console.warn);
  requestUpdate();
});
document.addEventListener("click", ({ target }) => {
  const actions = { unpin: togglePin, explain: showRemedy, close: () => byId("remedy").close() };
  actions[target.dataset.action]?.(target.dataset.subject);
});
document.addEventListener("visibilitychange", requestUpdate);
new ResizeObserver(updateSoon).observe(document.querySelector("header"));
preparePrinting([coefficientTable, modelTable]);
byId("pause").hidden = !source.live;
poll();
