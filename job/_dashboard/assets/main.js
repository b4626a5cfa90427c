// What is chosen, and when to draw it.

const POLL_MS = 1000;
const TYPING_MS = 200;
const LEADING = 15;
const PATHS = 6;
const MOST_PINNED = 12;

const source = openSource();
const table = new CoefficientTable(togglePin);
const view = {
  overview: null,
  key: new URLSearchParams(location.hash.slice(1)).get("key"),
  keyInAddress: location.hash !== "",
  model: null,
  modelKey: null,
  version: null,
  rows: [],
  pinned: [],
  paused: false,
  plotsStale: false,
};

/** Whether a name in lower case has every word of the search. */
function searched() {
  const words = byId("search").value.toLowerCase().split(/\s+/);
  return (folded) => words.every((word) => folded.includes(word));
}

function matchingRows() {
  const matches = searched();
  return view.rows.filter((row) => matches(row.folded));
}

function showTable() {
  const rows = matchingRows();
  const all = counted(view.rows.length, "feature");
  const shown = rows.length < view.rows.length ? `${count(rows.length)} of ${all}` : all;
  say(byId("table-caption"), `${shown}. Click a heading to sort, or a row to plot its path.`);
  table.show(rows, view.pinned);
}

async function showPlots() {
  const { model, modelKey, pinned } = view;
  const leading = matchingRows().slice(0, LEADING);
  const names = leading.map((row) => row.name);
  // In the features' own order, so that panels do not swap places whenever two ranks do.
  const drifting = matchingRows().filter((row) => row.drifting);
  const steady = [...new Set([...drifting, ...leading])]
    .filter((row) => !pinned.includes(row.name))
    .slice(0, Math.max(PATHS - pinned.length, 0));
  const rank = (row) => 2 * row.drifting + row.confirmed;
  steady.sort((a, b) => rank(b) - rank(a) || a.position - b.position);
  const panels = [...pinned, ...steady.map((row) => row.name)];
  const paths = await source.paths(modelKey, [...new Set([...panels, ...names])]);
  if (!paths) return;
  const most = byId("span").value === "recent" ? model.n_recent : Infinity;
  const history = historyOf(paths, most, byId("axis").value === "time");
  const subject = JSON.stringify([modelKey, byId("search").value, most, history.timed]);
  const [level, scale] = [percent(model.level), scaleOf(model.family)];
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
  await Promise.all([
    ...drawEffectPaths(history, model, subject),
    drawForest(leading, scale, subject),
    ...drawPaths(byId("paths"), history, history.of(panels), model, subject),
    ...drawHeatMaps(history, history.of(names), byId("own-scale").checked, subject),
    ...drawFit(history, model, subject),
  ]);
  byId("model").dataset.drawn = `${model.window}`;
}

async function loadModel() {
  const { overview } = view;
  const versions = new Map(overview.keys);
  // A key named in the address may still be on its way.
  const awaited =
    view.keyInAddress && ["connecting", "unreachable", "reading"].includes(overview.state);
  if (!versions.has(view.key) && !awaited) view.key = overview.keys[0]?.[0] ?? view.key;
  const key = view.key;
  showKeys([...versions.keys()], key);
  const version = JSON.stringify([overview.epoch, key, versions.get(key)]);
  if (version === view.version || (view.paused && key === view.modelKey)) return;

  const model = versions.has(key) ? await source.model(key) : null;
  if (key !== view.modelKey) {
    view.pinned = [];
    table.rewind();
  }
  Object.assign(view, { model, modelKey: key, version, rows: model ? coefficientsOf(model) : [] });
  byId("model").hidden = byId("controls").hidden = !model;
  byId("empty").hidden = Boolean(model);
  if (!model) {
    say(
      byId("empty"),
      `Waiting for results on ${overview.topic}. A model reports when its first window is full.`,
    );
    return;
  }
  document.title = `${shortened(visible(key), 40)} · Online debiased lasso`;
  byId("axis-choice").hidden = !model.last_time;
  table.useScale(scaleOf(model.family));
  showFigures(model);
  showWarnings(model);
  showEffects(model, searched());
  showContrasts(model);
  showGroups(model);
  showTable();
  view.plotsStale = true;
}

async function update() {
  try {
    view.overview = await source.overview();
    await loadModel();
    showDeadLetters(view.overview);
    if (view.model && view.plotsStale) {
      view.plotsStale = false;
      await showPlots();
    }
  } catch (error) {
    console.warn(error);
    Object.assign(view, { overview: null, version: null, plotsStale: true });
  }
  showStatus(view.overview, view.paused);
  showNotices(view.overview, view.model);
}

// Updates run in turn, so that a slow answer cannot overwrite a newer one.
let updates = Promise.resolve();
const requestUpdate = () => (updates = updates.then(update));

function redraw() {
  view.plotsStale = true;
  requestUpdate();
}

function togglePin(name) {
  const others = view.pinned.filter((pinned) => pinned !== name);
  view.pinned =
    others.length < view.pinned.length ? others : [name, ...others].slice(0, MOST_PINNED);
  showTable();
  redraw();
}

async function poll() {
  if (!document.hidden || !view.overview) await requestUpdate();
  if (source.live) setTimeout(poll, POLL_MS);
}

let redrawTimer;
function redrawSoon() {
  clearTimeout(redrawTimer);
  redrawTimer = setTimeout(redraw, TYPING_MS);
}

byId("search").addEventListener("input", () => {
  table.rewind();
  showTable();
  showEffects(view.model, searched());
  redrawSoon();
});
byId("key").addEventListener("change", ({ target }) => {
  view.key = target.value;
  location.replace(`#${new URLSearchParams({ key: view.key })}`);
  requestUpdate();
});
byId("pause").addEventListener("click", ({ target }) => {
  view.paused = !view.paused;
  target.ariaPressed = String(view.paused);
  requestUpdate();
});
byId("span").addEventListener("change", redraw);
byId("axis").addEventListener("change", redraw);
byId("own-scale").addEventListener("change", redraw);
let pageWidth = document.body.clientWidth;
new ResizeObserver(() => {
  if (document.body.clientWidth !== pageWidth) redrawSoon();
  pageWidth = document.body.clientWidth;
}).observe(document.body);
byId("pause").hidden = !source.live;
poll();
