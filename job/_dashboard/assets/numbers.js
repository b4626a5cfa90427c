// Numbers, times and scales as text.

// A double has no more.
const MOST_DIGITS = 15;
// Between these, plain decimals are easier to read than an exponent.
const [SMALLEST_PLAIN, LARGEST_PLAIN] = [1e-4, 1e10];

const count = (number) => number.toLocaleString("en-US");
const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
const percent = (share) => `${Number((100 * share).toPrecision(6))}%`;
const withMinus = (text) => text.replace("e+", "e").replaceAll("-", "−");
const signed = (text, value) => (value > 0 ? `+${text}` : text);
const magnitude = (value) => Math.floor(Math.log10(Math.abs(value)));

function decimal(value, digits = 3) {
  if (value === null) return "–";
  if (value === 0) return "0";
  const size = Math.abs(value);
  if (!Number.isFinite(size)) return value > 0 ? "∞" : "−∞";
  if (size < SMALLEST_PLAIN || size >= LARGEST_PLAIN)
    return withMinus(value.toExponential(digits - 1));
  return withMinus(value.toFixed(Math.max(0, digits - 1 - magnitude(size))));
}

/** An estimate or a limit, to the place that gives its standard error two digits. */
function measured(value, error) {
  if (!value || !(error > 0 && error < Infinity)) return decimal(value, 4);
  const digits = magnitude(value) - magnitude(error) + 2;
  const isPlain = error >= SMALLEST_PLAIN && error < LARGEST_PLAIN;
  if (digits < 2 && isPlain) return withMinus(value.toFixed(Math.max(0, 1 - magnitude(error))));
  return decimal(value, Math.min(Math.max(digits, 2), MOST_DIGITS));
}

function statistic(value) {
  if (value === null) return "–";
  const size = Math.abs(value);
  return withMinus(size >= 1e6 ? value.toExponential(1) : value.toFixed(size >= 1000 ? 0 : 2));
}

function probability(value) {
  if (value === null) return "–";
  if (value < 1e-16) return "<1e−16";
  return value < 0.001 ? withMinus(value.toExponential(0)) : value.toFixed(3);
}

/** JSON has no infinity: beside an estimate and its error, a null end is one. */
function rangeText(centre, error, lower, upper, text) {
  if (centre === null || error === null) return "";
  return `${text(lower ?? -Infinity)} to ${text(upper ?? Infinity)}`;
}

const ratio = (estimate, error) => (estimate !== null && error > 0 ? estimate / error : null);

const UNITS_OF_TIME = [
  ["days", 86400],
  ["h", 3600],
  ["min", 60],
];

function duration(seconds) {
  const [unit, size] = UNITS_OF_TIME.find(([, size]) => seconds >= 2 * size) ?? ["s", 1];
  return `${count(Math.floor(Math.max(seconds, 0) / size))} ${unit}`;
}

const timeText = (time) => `${time.slice(0, 19).replace("T", " ")} UTC`;

/** A producer may stamp a record with any number. */
function clockText(seconds) {
  const date = new Date(1000 * seconds);
  return Number.isNaN(date.getTime()) ? "an unknown time" : timeText(date.toISOString());
}

const RATIOS = new Map([
  ["binomial", "odds ratio"],
  ["poisson", "rate ratio"],
]);

/** How a family's coefficients are shown: as they are, or as the ratios that they are logs of. */
function scaleOf(family) {
  const name = RATIOS.get(family);
  if (!name) return { name: "estimate", ratios: false, of: (value) => value, text: measured };
  const of = (value) => (value === null ? null : Math.exp(Math.max(Math.min(value, 700), -700)));
  // A ratio keeps two digits, however large its error.
  const text = (value, error) =>
    value === null ? "–" : measured(Math.exp(value), Math.min(error, 1) * Math.exp(value));
  return { name, ratios: true, of, text };
}
