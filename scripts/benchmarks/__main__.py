"""Print the benchmark table as Markdown. Leave the machine otherwise idle."""

import dataclasses
import os
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np
import psutil
import typer
from threadpoolctl import threadpool_info, threadpool_limits

from odlasso import OnlineDebiasedLasso
from odlasso._arrays import Floats
from odlasso._simulation import Design
from scripts.benchmarks import (
    controls,
    dashboard,
    effects,
    events,
    families,
    files,
    jobs,
    large_files,
    library,
    peers,
    responses,
)
from scripts.benchmarks.library import (
    BANDED,
    COMMON_FACTOR,
    DENSE,
    Rows,
    Run,
    against_floor,
    medians,
    seconds,
    steady,
)

_ROOT = Path(__file__).parents[2]


def _in_floors(times: Floats, floors: Floats) -> str:
    return f"{np.median(times / floors):.2f} × floor ({1e3 * np.median(times):.3g} ms)"


def _early_windows() -> Rows:
    paper, default = OnlineDebiasedLasso.paper, OnlineDebiasedLasso
    for name, design, make, dense in (
        ("Preset `paper`, banded", BANDED, paper, 0),
        ("Default, banded", BANDED, default, 0),
        ("Default, common factor", COMMON_FACTOR, default, 0),
        ("Default, dense effects", BANDED, default, DENSE),
    ):
        runs = [against_floor(Run(design, make(), dense).skip(12), design, 12) for _ in range(3)]
        yield f"{name}, N = 1,300 to 2,400", _in_floors(*np.hstack(runs))


def _late_windows() -> Rows:
    """Every window from N = 5p to 200,000, in stretches of 50. The slowest stretch counts."""
    for name, design, dense in (
        ("Banded", BANDED, 0),
        ("Common factor", COMMON_FACTOR, 0),
        ("Dense effects", BANDED, DENSE),
    ):
        run = Run(design, OnlineDebiasedLasso(), dense).skip(50)
        early = len(run.model.to_bytes())
        times, floors = (each.reshape(-1, 50) for each in against_floor(run, design, 1950))
        worst = np.median(times / floors, axis=1).argmax()
        measured = f"at most {_in_floors(times[worst], floors[worst])}; "
        measured += f"last {_in_floors(times[-1], floors[-1])}"
        yield f"{name}, N = 5,000 to 200,000", measured
    measured = f"{early / 1e6:.1f} MB and {len(run.model.to_bytes()) / 1e6:.1f} MB"
    yield "The state at N = 5,000 and 200,000", measured

    for cov_type in ("hc", "hac"):
        run = Run(BANDED, OnlineDebiasedLasso(cov_type=cov_type)).skip(50)
        measured = _in_floors(*against_floor(run, BANDED, 50))
        measured += f", {len(run.model.to_bytes()) / 1e6:.1f} MB"
        yield f"Banded, `{cov_type}`, N = 5,000 to 10,000", measured


def _small_windows() -> Rows:
    for n_features in (10, 50):
        design = dataclasses.replace(BANDED, n_features=n_features, n_signals=3)
        run = Run(design, OnlineDebiasedLasso()).skip(50)
        yield (
            f"p = {n_features}, N = 5,000 to 200,000",
            _in_floors(*against_floor(run, design, 1950)),
        )


def _against_peers() -> Rows:
    for name, refit in peers.refits().items():
        ratio = refit / steady(BANDED, OnlineDebiasedLasso)
        yield f"Default against one refit by {name}", f"{ratio:,.0f} × faster ({refit:.1f} s)"


def _against_tall_peers() -> Rows:
    design = dataclasses.replace(BANDED, n_features=50, n_signals=3)
    theirs = peers.tall(*design.sample(np.random.default_rng(0), 100_000))
    ours = Run(design, OnlineDebiasedLasso()).skip(950).median(50)
    for name, own in theirs.items():
        yield f"p = 50, N = 100,000: {name}", f"{own / ours:,.1f} × our window ({1e3 * own:.3g} ms)"


def _logistic() -> Rows:
    run = families.paired()
    for when, windows in (
        ("once rows are folded", run.holding == 0),
        ("while rows are held", run.holding > 0),
    ):
        ratio, usual = (np.median(of[windows]) for of in (run.logistic / run.linear, run.logistic))
        measured = f"{ratio:.1f} × a linear one ({1e3 * usual:.0f} ms), "
        measured += f"in {windows.sum()} of {len(windows)} windows"
        yield f"A logistic window, {when}", measured


def _against_glum() -> Rows:
    window = np.median(families.paired().logistic[-50:])
    for name, refit in peers.logistic_refit(*families.clicks()[:2]).items():
        measured = f"{refit / window:,.0f} × faster ({refit:.1f} s)"
        yield f"A logistic window against a refit of {families.N_ROWS:,} rows by {name}", measured


def _watching() -> Rows:
    early, late = families.watching_shares()
    measured = f"{early:.0%} under the debiased lasso, {late:.0%} under least squares"
    yield "What `confirmed` and the watches add to a window", measured


def _scaling() -> Rows:
    designs = [dataclasses.replace(BANDED, n_features=p) for p in (400, 4000)]
    quick, slow = (steady(design, OnlineDebiasedLasso, repeats=1) for design in designs)
    narrow, wide = map(library.memory, designs)
    measured = f"{slow / quick:.0f} × the time ({1e3 * slow:.0f} ms), "
    measured += f"{wide.state / narrow.state:.0f} × the state"
    yield "p = 4,000 against p = 400", measured
    measured = f"{wide.peak / 1e6:.0f} MB, for a state of {wide.state / 1e6:.0f} MB"
    yield "Peak memory at p = 4,000", measured
    window, peak = library.wide()
    yield "p = 30,000, 20 targets, 600 rows", f"{peak / 1e9:.2f} GB, {window:.1f} s a window"


def _threads() -> Rows:
    def window(design: Design, threads: int) -> float:
        with threadpool_limits(threads):
            return steady(design, OnlineDebiasedLasso, repeats=1)

    for name, design in (("banded", BANDED), ("all correlations 0.5", COMMON_FACTOR)):
        one, two = medians(partial(window, design, 1), partial(window, design, 2))
        yield f"Two threads against one, {name}", f"{one / two:.2f} × the rate"


def _start_up() -> Rows:
    fit = ["fit", str(_ROOT / "tests/vectors/narrow.csv"), "--target", "y"]
    for name, arguments in (("`odlasso --help`", ["--help"]), ("A small `odlasso fit`", fit)):
        command = [sys.executable, "-m", "job", *arguments]
        run = partial(subprocess.run, command, check=True, capture_output=True)
        yield name, f"{statistics.median(seconds(run) for _ in range(5)):.2f} s"


PARTS: dict[str, Callable[[], Rows]] = {
    "early": _early_windows,
    "late": _late_windows,
    "small": _small_windows,
    "logistic": _logistic,
    "watching": _watching,
    "effects": effects.added_to_a_window,
    "scaling": _scaling,
    "threads": _threads,
    "peers": _against_peers,
    "peers-tall": _against_tall_peers,
    "peers-logistic": _against_glum,
    "start-up": _start_up,
    "files": files.against_pandas,
    "peers-files": large_files.against_peers,
    "rare-levels": large_files.rare_levels,
    "peers-absorbed": controls.against_pyfixest,
    "peers-agreement": controls.agreement,
    "peers-sparse": controls.against_vowpal_wabbit,
    "arrow-job": jobs.arrow,
    "one-row-job": jobs.one_row,
    "events-job": events.against_sql,
    "events-warm": events.once_warm,
    "events-table": events.on_a_table,
    "events-order": events.in_order,
    "events-shards": events.shards,
    "controls-job": controls.job,
    "responses-job": responses.job,
    "responses-file": responses.file,
    "many-keys": jobs.many_keys,
    "keys-on-disk": jobs.keys_on_disk,
    "shards": jobs.shards,
    "wide-job": jobs.wide,
    "dashboard": dashboard.many_keys_and_features,
}


def _hardware() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    cpu = next(
        (line.partition(": ")[2] for line in lines if "model name" in line), platform.machine()
    )
    blas = sorted(
        f"{pool['internal_api']} {pool['version']} ({pool.get('architecture')} kernels)"
        for pool in threadpool_info()
    )
    return (
        f"{cpu}, {os.cpu_count()} cores; Python {platform.python_version()}; {' and '.join(blas)}"
    )


def main(
    only: Annotated[list[str] | None, typer.Option(help=f"Of: {', '.join(PARTS)}.")] = None,
    with_peers: Annotated[
        bool, typer.Option("--peers", help="Also install and time other packages.")
    ] = False,
) -> None:
    """Print the benchmark table as Markdown. It needs Linux, and an otherwise idle machine."""
    if unknown := set(only or ()) - set(PARTS):
        raise typer.BadParameter(f"no such part: {', '.join(unknown)}")
    print(f"{_hardware()}\n\n| Measure | Measured |\n| --- | --- |", flush=True)
    started, before = time.monotonic(), psutil.cpu_times().steal
    with threadpool_limits(1):
        for name in only or [name for name in PARTS if with_peers or not name.startswith("peers")]:
            for row in PARTS[name]():
                print(f"| {' | '.join(row)} |", flush=True)
    stolen = (psutil.cpu_times().steal - before) / (time.monotonic() - started) / psutil.cpu_count()
    print(f"\nThe hypervisor withheld {stolen:.0%} of the processor time.")


if __name__ == "__main__":
    typer.run(main)
