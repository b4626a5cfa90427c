// Numbers as text, and names from the data kept as text.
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

/** Plotly reads tags, entities, $TeX$ and %{fields} in its labels. */
function plotLabel(name, longest = 80) {
  const entity = (character) => `&#${character.charCodeAt(0)};`;
  return shortened(visible(name), longest).replace(/[&<>$%]/g, entity);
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

const count = (number) => number.toLocaleString("en-US");
const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
const percent = (share) => `${Number((100 * share).toPrecision(6))}%`;
const withMinus = (text) => text.replace("e+", "e").replaceAll("-", "−");

function decimal(value, digits = 3) {
  if (value === null) return "–";
  if (value === 0) return "0";
  const size = Math.abs(value);
  if (size < 1e-4 || size >= 1e7) return withMinus(value.toExponential(2));
  const places = digits - 1 - Math.floor(Math.log10(size));
  return withMinus(value.toFixed(Math.max(0, Math.min(places, 6))));
}

/** An estimate or a limit, to the place that its standard error makes meaningful. */
function measured(value, error) {
  if (value === null || !(error >= 1e-5 && error < 1e5)) return decimal(value, 4);
  return withMinus(value.toFixed(Math.max(0, 1 - Math.floor(Math.log10(error)))));
}

function statistic(value) {
  return value === null || Math.abs(value) >= 1000 ? decimal(value) : withMinus(value.toFixed(2));
}

function probability(value) {
  if (value === null) return "–";
  if (value < 1e-16) return "<1e−16";
  return value < 0.001 ? withMinus(value.toExponential(0)) : value.toFixed(3);
}

const ratio = (estimate, error) => (estimate !== null && error > 0 ? estimate / error : null);

const RATIOS = new Map([
  ["binomial", "odds ratio"],
  ["poisson", "rate ratio"],
]);

/** How a family's coefficients are shown: as they are, or as the ratios that they are logs of. */
function scaleOf(family) {
  const name = RATIOS.get(family);
  if (!name) return { name: "estimate", ratios: false, of: (value) => value, text: measured };
  const of = (value) => (value === null ? null : Math.exp(Math.max(Math.min(value, 700), -700)));
  const text = (value, error) => measured(of(value), error * of(value));
  return { name, ratios: true, of, text };
}

const capitalised = (text) => text[0].toUpperCase() + text.slice(1);
