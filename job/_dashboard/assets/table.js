// The table of coefficients. Only the rows in view exist, so its speed does not depend on p.

const ROW_PIXELS = 26; // --row in page.css
const ROWS_DRAWN = 28;
const ROWS_ABOVE = 6;

/** Where there are ratios, they take the lasso's place, and the limits are theirs. */
function tableColumns(scale) {
  const scaled = (title, field) => ({
    title,
    field,
    text: (row) => scale.text(row[field], row.error),
  });
  const lasso = {
    title: "Lasso",
    field: "lasso",
    text: (row) => (row.lasso ? measured(row.lasso, row.error) : decimal(row.lasso)),
  };
  return [
    { title: "Feature", field: "position", text: (row) => row.name },
    { title: "Estimate", field: "estimate", text: (row) => measured(row.estimate, row.error) },
    { title: "Std. err.", field: "error", text: (row) => decimal(row.error, 2) },
    { title: "t", field: "strength", text: (row) => statistic(row.t), descending: true },
    ...(scale.ratios ? [scaled(capitalised(scale.name), "estimate")] : []),
    scaled("Lower", "lower"),
    scaled("Upper", "upper"),
    { title: "p", field: "p", text: (row) => probability(row.p) },
    { title: "Adj. p", field: "adjusted", text: (row) => probability(row.adjusted) },
    ...(scale.ratios ? [] : [lasso]),
  ];
}

class CoefficientTable {
  #columns = tableColumns(scaleOf("gaussian"));
  #rows = [];
  #pinned = [];
  #first = 0;
  #order = { field: "strength", descending: true };
  #scroller = byId("scroller");
  #above = element("tr");
  #below = element("tr");
  #headings;
  #lines;

  constructor(onPick) {
    this.#headings = this.#columns.map((column, index) => {
      const heading = element("th", [element("button", [column.title])]);
      heading.addEventListener("click", () => this.#sortBy(this.#columns[index]));
      return heading;
    });
    // The same elements serve every update, so that none vanishes under a click.
    this.#lines = Array.from({ length: ROWS_DRAWN }, (_, offset) => {
      const line = element(
        "tr",
        this.#columns.map(() => element("td")),
        "feature",
      );
      const pick = () => onPick(this.#rows[this.#first + offset].name);
      line.tabIndex = 0;
      line.addEventListener("click", pick);
      line.addEventListener("keydown", (event) => event.key === "Enter" && pick());
      return line;
    });
    byId("table").tHead.rows[0].append(...this.#headings);
    byId("table").tBodies[0].append(this.#above, ...this.#lines, this.#below);
    this.#scroller.addEventListener("scroll", () => this.#draw());
  }

  show(rows, pinned) {
    const { field, descending } = this.#order;
    const sign = descending ? -1 : 1;
    const known = rows.filter((row) => row[field] !== null);
    known.sort((a, b) => sign * (a[field] - b[field]));
    this.#rows = known.concat(rows.filter((row) => row[field] === null));
    this.#pinned = pinned;
    this.#columns.forEach((column, index) => {
      const direction = descending ? "descending" : "ascending";
      this.#headings[index].ariaSort = column.field === field ? direction : null;
    });
    this.#draw();
  }

  useScale(scale) {
    this.#columns = tableColumns(scale);
    this.#columns.forEach((column, index) => say(this.#headings[index].firstChild, column.title));
  }

  rewind() {
    this.#scroller.scrollTop = 0;
  }

  #sortBy({ field, descending = false }) {
    const again = field === this.#order.field;
    this.#order = { field, descending: again ? !this.#order.descending : descending };
    this.rewind();
    this.show(this.#rows, this.#pinned);
  }

  #draw() {
    const hidden = Math.max(this.#rows.length - ROWS_DRAWN, 0);
    const top = Math.floor(this.#scroller.scrollTop / ROW_PIXELS) - ROWS_ABOVE;
    this.#first = Math.min(Math.max(top, 0), hidden);
    this.#above.style.height = `${this.#first * ROW_PIXELS}px`;
    this.#below.style.height = `${(hidden - this.#first) * ROW_PIXELS}px`;
    this.#lines.forEach((line, offset) => {
      const row = this.#rows[this.#first + offset];
      line.hidden = !row;
      if (!row) return;
      line.classList.toggle("selected", row.selected);
      line.classList.toggle("confirmed", row.confirmed);
      line.classList.toggle("drifting", row.drifting);
      line.classList.toggle("pinned", this.#pinned.includes(row.name));
      line.cells[0].title = visible(row.name);
      this.#columns.forEach((column, index) => say(line.cells[index], column.text(row)));
    });
  }
}
