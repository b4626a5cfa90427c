"""The dashboard with many keys, and with many features. It needs Chromium and its driver."""

import shutil
import statistics
import tempfile
import time
from functools import partial
from pathlib import Path

import msgspec
import numpy as np
from selenium.webdriver import Chrome

from job._dashboard import report, views
from job._dashboard.history import History
from job._dashboard.terms import Term
from odlasso import OnlineDebiasedLasso
from odlasso._output import results
from odlasso._result import amended
from scripts import chromium
from scripts.benchmarks.library import Rows, seconds

# It ends once the browser has laid out what the action changed.
_TIMED = """
const done = arguments[0];
await requestUpdate();
const started = performance.now();
{action};
document.body.getBoundingClientRect();
done(performance.now() - started);
"""
_SORT = "document.querySelector('#{table} th:first-child button').click()"
_SEARCH = "search.value = search.value ? '' : '1'; search.dispatchEvent(new Event('input'))"
_REDRAW = "madeFrom.delete('models'); madeFrom.delete('plots'); await requestUpdate()"


def _history(n_keys: int, n_features: int, n_windows: int) -> tuple[History, float]:
    """Also the results that it takes in a second, which includes decoding them."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, n_features))
    result = OnlineDebiasedLasso().partial_fit(X, X[:, 0] + rng.normal(size=100)).summary()
    history, taken = History(), 0.0
    for window, key in np.ndindex(n_windows, n_keys):
        message = results.encode(f"store {key}", amended(result, window=window + 1))
        started = time.perf_counter()
        history.add(*results.decode(message), written=time.time())
        taken += time.perf_counter() - started
    return history, history.n_results / taken


def _milliseconds(browser: Chrome, action: str) -> str:
    script = f"(async () => {{ {_TIMED.format(action=action)} }})()"
    return f"{statistics.median(browser.execute_async_script(script) for _ in range(7)):,.0f} ms"


def _answer_one_poll(history: History) -> None:
    term, tracks = Term("coefficient", "x0"), history.tracks.values()
    excerpts = [views.excerpt(track, term, history.n_models) for track in tracks]
    msgspec.json.encode(
        [views.overview(history), views.freshness(history, history, None), excerpts]
    )


def many_keys_and_features() -> Rows:
    tools = (shutil.which(name) or name for name in ("chromium", "chromedriver"))
    with (
        tempfile.TemporaryDirectory() as folder,
        chromium.start(next(tools), next(tools), Path(folder) / "profile") as browser,
    ):
        for name, sizes, table in (
            ("1,000 keys", (1000, 10, 20), "models-table"),
            ("5,000 features", (1, 5000, 256), "table"),
        ):
            history, rate = _history(*sizes)
            size = (page := Path(folder) / f"{table}.html").write_bytes(report.render(history, ""))
            browser.get(page.as_uri())
            actions = _SORT.format(table=table), _SEARCH, _REDRAW
            taken = (_milliseconds(browser, action) for action in actions)
            yield f"{name}: sorting, searching, and redrawing the page", ", ".join(taken)
            if len(history.tracks) > 1:
                polls = [seconds(partial(_answer_one_poll, history)) for _ in range(7)]
                poll = f"{1e3 * statistics.median(polls):.1f} ms"
                yield f"{name}: the server's answers for all models", poll
            yield f"{name}: catching up, without Kafka", f"{rate:,.0f} results/s"
            yield (
                f"{name}: the history, and the report",
                f"{history.size / 1e6:.0f} MB, {size / 1e6:.0f} MB",
            )
