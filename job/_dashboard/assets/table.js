// A table that sorts, and whose rows can be picked. It makes rows as the reader comes near them,
// so that its speed does not depend on their number.

const ROWS_AT_ONCE = 60;
const NEAR_PIXELS = 300;

/**
 * A row has a `name`. A column has a `title`, the `field` that it sorts by, and a `cell` that gives
 * a row's text or elements; and perhaps a `note` under the title, a `className` and `descending`.
 */
class SortedTable {
  #columns = [];
  #rows = [];
  #lines = new Map();
  #most = ROWS_AT_ONCE;
  #order;
  #scroller;
  #table;
  #classOf;

  constructor(scroller, order, classOf, onPick) {
    [this.#scroller, this.#order, this.#classOf] = [scroller, order, classOf];
    this.#table = scroller.querySelector("table");
    const pick = ({ target }) => {
      if (!target.closest("button")) onPick(target.closest("tr").dataset.name);
    };
    const body = this.#table.tBodies[0];
    body.addEventListener("click", (event) => event.target !== body && pick(event));
    body.addEventListener("keydown", (event) => event.key === "Enter" && pick(event));
    body.addEventListener("focusin", ({ target }) => {
      if (!target.closest("tr").nextSibling) this.#extend();
      this.#keepFocusInSight();
    });
    this.#table.tHead.addEventListener("click", ({ target }) => {
      const column = this.#columns[target.closest("th")?.cellIndex];
      if (column?.field) this.#sortBy(column);
    });
    scroller.addEventListener("scroll", () => {
      const { scrollHeight, scrollTop, clientHeight } = scroller;
      if (scrollHeight - scrollTop - clientHeight < NEAR_PIXELS) this.#extend();
    });
  }

  show(columns, rows) {
    const { field, descending } = this.#order;
    const compare = (a, b) => (field === "name" ? byName(a, b) : a - b);
    const known = rows.filter((row) => row[field] !== null);
    known.sort((a, b) => (descending ? -1 : 1) * compare(a[field], b[field]));
    this.#rows = known.concat(rows.filter((row) => row[field] === null));
    this.#columns = columns;
    this.#drawHeadings();
    this.#drawRows();
  }

  rewind() {
    this.showAtMost(ROWS_AT_ONCE);
    this.#scroller.scrollTop = 0;
  }

  /** Returns the limit that it replaces. */
  showAtMost(most) {
    const before = this.#most;
    this.#most = most;
    this.#drawRows();
    return before;
  }

  #extend() {
    if (this.#most < this.#rows.length) this.showAtMost(2 * this.#most);
  }

  #sortBy({ field, descending = false }) {
    const again = field === this.#order.field;
    this.#order = { field, descending: again ? !this.#order.descending : descending };
    this.rewind();
    this.show(this.#columns, this.#rows);
  }

  #drawHeadings() {
    const direction = this.#order.descending ? "descending" : "ascending";
    this.#drawCells(this.#table.tHead.rows[0], "th", ({ title, field, note }, heading) => {
      heading.ariaSort = field === this.#order.field ? direction : null;
      return [
        field ? element("button", [title]) : title,
        ...(note ? [element("small", [note])] : []),
      ];
    });
  }

  /** A row keeps its element, so that the focus and a click stay with it through an update. */
  #drawRows() {
    const [body, shown] = [this.#table.tBodies[0], this.#rows.slice(0, this.#most)];
    const lines = new Map(shown.map(({ name }) => [name, this.#lines.get(name) ?? element("tr")]));
    for (const [name, line] of this.#lines) if (!lines.has(name)) line.remove();
    this.#lines = lines;
    for (const row of shown) {
      const line = Object.assign(lines.get(row.name), {
        tabIndex: 0,
        className: this.#classOf(row),
      });
      line.dataset.name = row.name;
      this.#drawCells(line, "td", (column) => [column.cell(row)].flat());
    }
    const ordered = [...lines.values()];
    if (ordered.every((line, at) => line === body.children[at])) return;
    // An element that is moved loses the focus, so the others move around it.
    const at = ordered.findIndex((line) => line.contains(document.activeElement));
    if (at < 0) return body.append(...ordered);
    ordered[at].before(...ordered.slice(0, at));
    ordered[at].after(...ordered.slice(at + 1));
    this.#keepFocusInSight();
  }

  #drawCells(line, tag, contentOf) {
    while (line.children.length > this.#columns.length) line.lastChild.remove();
    this.#columns.forEach((column, at) => {
      const cell = line.children[at] ?? line.appendChild(element(tag));
      cell.className = column.className ?? "";
      fill(cell, [...element(tag, contentOf(column, cell)).childNodes]);
    });
  }

  #keepFocusInSight() {
    const focused = this.#table.querySelector("tbody :focus-visible");
    focused?.scrollIntoView({ block: "nearest", inline: "start" });
  }
}
