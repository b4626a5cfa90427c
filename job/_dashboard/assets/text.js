// Names from the data, kept as text.
"use strict";

const byId = (id) => document.getElementById(id);

/** Spell out the characters that hide, or that reorder their neighbours. */
function visible(name) {
  const code = (character) => "\\u" + character.charCodeAt(0).toString(16).padStart(4, "0");
  return name.replace(/[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu, code);
}

/** Cut from the middle, because the names of interactions differ at both ends. */
function shortened(name, longest) {
  const characters = [...name];
  if (characters.length <= longest) return name;
  const half = Math.floor(longest / 2);
  return `${characters.slice(0, half - 1).join("")}…${characters.slice(-half).join("")}`;
}

/** Each name in about `longest` characters: those at its ends, and where it parts from the others. */
function keptApart(names, longest) {
  const all = names.map((name) => [...name]);
  return all.map((own) => {
    if (own.length <= longest) return own.join("");
    const parting = (other) => own.findIndex((character, at) => character !== other[at]);
    const places = [...new Set([0, own.length - 1, ...all.map(parting)])].filter((at) => at >= 0);
    // What follows such a place tells more than what leads up to it.
    const distances = own.map((_, at) =>
      Math.min(...places.map((of) => Math.max(at - of, 3 * (of - at)))),
    );
    const nearest = [...own.keys()].sort((a, b) => distances[a] - distances[b]);
    const kept = new Set(nearest.slice(0, Math.max(longest - places.length + 1, places.length)));
    return own
      .map((character, at) => (kept.has(at) ? character : kept.has(at - 1) ? "…" : ""))
      .join("");
  });
}

const capitalised = (text) => text[0].toUpperCase() + text.slice(1);
const byName = new Intl.Collator("en", { numeric: true }).compare;

/** Whether a name has every word of a search. */
function searchFor(search) {
  const words = search.toLowerCase().split(/\s+/).filter(Boolean);
  return (name) => words.every((word) => name.toLowerCase().includes(word));
}

/** Plotly reads tags, entities, $TeX$ and %{fields} in its labels. */
function plotLabel(name) {
  const entity = (character) => `&#${character.charCodeAt(0)};`;
  return visible(name).replace(/[&<>$%]/g, entity);
}

/** Strings among the children become text nodes, never markup. */
function element(tag, children = [], className = "") {
  const made = document.createElement(tag);
  made.append(...children.map((child) => (typeof child === "string" ? visible(child) : child)));
  if (className) made.className = className;
  return made;
}

/** Leave alone what has not changed, so that a selection or an open menu survives an update. */
function fill(parent, children) {
  const old = parent.childNodes;
  const same = old.length === children.length && children.every((c, i) => c.isEqualNode(old[i]));
  if (!same) parent.replaceChildren(...children);
}

function say(target, text) {
  fill(target, [document.createTextNode(visible(text))]);
}

/** A button that `main.js` answers by its action, so that an update may replace it. */
function actionButton(text, action, subject) {
  const made = element("button", [text], "link");
  Object.assign(made.dataset, { action, subject });
  return made;
}

function showList(id, selector, items) {
  byId(id).hidden = !items.length;
  fill(byId(id).querySelector(selector), items);
}

/** `options` are pairs of a value and its words. */
function showOptions(select, options, chosen) {
  const option = ([value, text]) => Object.assign(element("option", [text]), { value });
  fill(select, options.map(option));
  if (select.value !== chosen) select.value = chosen;
}
