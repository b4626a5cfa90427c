// All that the reader has chosen stands in the address, so that a bookmark keeps it.

const MOST_PINNED = 12;
const TERM_KINDS = ["effect", "contrast", "coefficient"];
// Each is the id of its control, with the value that it has unless the address gives another.
const CHOICES = {
  search: "",
  span: "all",
  axis: "window",
  scale: "own",
  show: "all",
  response: "",
};

/** With no `key` it is the view of all models. An address that `isBlank` has not chosen a view. */
function readAddress() {
  const given = new URLSearchParams(location.hash.slice(1));
  const kind = TERM_KINDS.find((name) => given.has(name));
  const choices = Object.entries(CHOICES).map(([name, usual]) => [name, given.get(name) ?? usual]);
  return {
    ...Object.fromEntries(choices),
    isBlank: location.hash === "",
    key: given.get("key") || null,
    pins: [...new Set(given.getAll("pin"))].slice(0, MOST_PINNED),
    term: kind ? [kind, given.get(kind), given.get("segment")] : null,
  };
}

function hashOf(address) {
  const [kind, name, segment] = address.term ?? [];
  const pairs = [
    ["key", address.key],
    ...address.pins.map((pin) => ["pin", pin]),
    [kind, name],
    ["segment", segment],
    ...Object.keys(CHOICES).map((of) => [of, address[of] === CHOICES[of] ? null : address[of]]),
  ];
  return `#${new URLSearchParams(pairs.filter(([, value]) => value != null)).toString() || "all"}`;
}
