// On paper, tables have all their rows and plots have the paper's width.

function fitPlots() {
  for (const target of document.querySelectorAll(".js-plotly-plot")) {
    if (target.clientWidth) Plotly.relayout(target, { width: target.clientWidth });
  }
}

/** The browser lays out the paper as soon as the event has been handled, so nothing may wait. */
function preparePrinting(tables) {
  let limits = [];
  addEventListener("beforeprint", () => {
    document.body.classList.add("printing");
    limits = tables.map((table) => table.showAtMost(Infinity));
    fitPlots();
  });
  addEventListener("afterprint", () => {
    document.body.classList.remove("printing");
    tables.forEach((table, at) => table.showAtMost(limits[at]));
    fitPlots();
  });
}
