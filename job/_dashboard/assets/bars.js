// Intervals as bars in a table's rows. An interval has an estimate, an error, a lower and an upper end.

// The share of the intervals that may run off each end of the axis.
const OFF_AXIS = 0.1;

/** An axis for all these, which holds zero and every confirmed estimate. Places are in percent. */
function barAxis(intervals) {
  const known = (field) =>
    intervals.map((of) => of[field] ?? of.estimate).filter((of) => of !== null);
  const outermost = (ends) => ends[Math.floor(OFF_AXIS * ends.length)] ?? 0;
  const points = [
    0,
    ...intervals.filter((of) => of.confirmed).map((of) => of.estimate),
    outermost(known("lower").sort((a, b) => a - b)),
    outermost(known("upper").sort((a, b) => b - a)),
  ];
  const [from, to] = [Math.min(...points), Math.max(...points)];
  const place = (value) => 8 + (84 * (value - from)) / (to - from || 1);
  return { from, to, place: (value) => Math.min(Math.max(place(value), 0), 100) };
}

function placed(made, axis, from, to = from) {
  Object.assign(made.style, { left: `${axis.place(from)}%`, right: `${100 - axis.place(to)}%` });
  return made;
}

function bar({ estimate, error, lower, upper }, axis) {
  const part = (name, ...ends) => placed(element("i", [], name), axis, ...ends);
  const parts = [part("zero", 0)];
  if (estimate !== null) {
    if (error !== null) parts.push(part("range", lower ?? -Infinity, upper ?? Infinity));
    const side = { 0: "below", 100: "above" }[axis.place(estimate)];
    parts.push(part(side ? `point ${side}` : "point", estimate));
  }
  return element("div", parts);
}

/** Labels for zero and the two ends, leaving out an end that zero's label would cover. */
function barTicks(axis, text) {
  const ends = [axis.from, axis.to].filter((end) => Math.abs(axis.place(end) - axis.place(0)) > 33);
  return element(
    "div",
    [0, ...ends].map((value) => placed(element("span", [text(value)]), axis, value)),
  );
}
