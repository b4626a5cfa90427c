"""Print a study's tables as Markdown."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Protocol

import numpy as np
import typer

from odlasso._result.warning_help import name_of
from scripts.studies import (
    absorbed,
    cases,
    choice,
    experiments,
    glms,
    joint_tests,
    no_effect,
    offline,
    offline_questions,
    panels,
    paper_tables,
    pilots,
    prediction,
    repeated_ids,
    shortfalls,
    sparse_controls,
    tables,
    watching,
)
from scripts.studies.engine import markdown

app = typer.Typer(help=__doc__, add_completion=False, rich_markup_mode=None, no_args_is_help=True)
Replications = Annotated[int, typer.Option(min=2)]
Only = Annotated[str, typer.Option(help="Only the cases whose name has this text.")]
_CORES = os.cpu_count() or 1


@app.command()
def paper(
    replications: Replications = 200,
    workers: int = _CORES,
    images: Annotated[Path | None, typer.Option(help="A folder for the Q-Q plots.")] = None,
) -> None:
    """The paper's Tables 1 to 4, with the published figures beside ours."""
    if images:
        images.mkdir(parents=True, exist_ok=True)
    for text in paper_tables.report(replications, workers, images):
        print(text.replace("^|i−j|", "^\\|i−j\\|"), flush=True)


@app.command()
def coverage(
    replications: Replications = 200,
    workers: int = _CORES,
    data: Annotated[
        Path | None, typer.Option(exists=True, help="A folder with the Beijing and S&P 500 files.")
    ] = None,
    only: Only = "",
) -> None:
    """The default estimator on designs that the paper does not try."""
    public = cases.public_data_cases(data) if data else []
    chosen = [*cases.simulated_cases(), *public, *cases.rank_cap_cases()]
    measures = [case.measure for case in chosen]
    chosen.sort(key=lambda case: measures.index(case.measure))
    _print_cases(chosen, replications, workers, only)


@app.command("tables")
def ordinary_tables(replications: Replications = 200, workers: int = _CORES) -> None:
    """The default on categories, powers, splines and near-sums, from few rows to many."""
    print(markdown(["Design", "N = p/2", "Warned", "N = 2p", "Warned", "N = 20p", "Warned"], []))
    for kind in tables.KINDS:
        cells = [kind]
        for n_rows in (100, 400, 4000):
            measured = cases.table_case(kind, n_rows).run(replications, workers)
            cells += [f"{measured['nonzero']:.3f}", f"{measured['warned']:.2f}"]
        _print_row(cells)


@app.command("choice")
def choice_of_method(replications: Replications = 200, workers: int = _CORES) -> None:
    """The debiased lasso against least squares, between p and 5p rows."""
    _print_table(choice.HEADER, choice.rows(replications, workers))


@app.command("no-effect")
def skewed_outcomes(replications: Replications = 500, workers: int = _CORES) -> None:
    """Skewed outcomes and uneven arms with no effect, looked at in every window."""
    _print_table(no_effect.HEADER, no_effect.rows(replications, workers))


@app.command("joint")
def robust_joint_tests(replications: Replications = 1000, workers: int = _CORES) -> None:
    """The size and the power of robust joint tests."""
    _print_table(joint_tests.HEADER, joint_tests.rows(replications, workers))


@app.command("prediction")
def error_on_new_rows(replications: Replications = 50, workers: int = _CORES) -> None:
    """The error of predict on the ordinary tables, beside that of least squares."""
    _print_table(prediction.HEADER, prediction.rows(replications, workers))


@app.command("families")
def other_families(
    replications: Replications = 200, workers: int = _CORES, only: Only = ""
) -> None:
    """Logistic and Poisson models."""
    _print_cases(glms.cases(), replications, workers, only)


@app.command("watching")
def every_window(replications: Replications = 200, workers: int = _CORES, only: Only = "") -> None:
    """Anytime inference and the warnings, looked at in every window."""
    _print_cases(watching.cases(), replications, workers, only)


@app.command("panels")
def clustered(replications: Replications = 200, workers: int = _CORES, only: Only = "") -> None:
    """Clustered errors, beside statsmodels'."""
    _print_cases(panels.cases(), replications, workers, only)


@app.command("pilots")
def few_clusters(replications: Replications = 300, workers: int = _CORES, only: Only = "") -> None:
    """Clustered estimates that rest on a few of the clusters."""
    _print_cases(pilots.cases(), replications, workers, only)


@app.command("ids")
def ids_that_repeat(replications: Replications = 200, workers: int = _CORES) -> None:
    """The warning repeated_ids, on returning users, doubled events and harmless ids."""
    _print_table(repeated_ids.HEADER, repeated_ids.rows(replications, workers))


@app.command("absorbed")
def absorbed_ids(replications: Replications = 1000, workers: int = _CORES, only: Only = "") -> None:
    """Robust and clustered intervals with absorbed ids."""
    _print_cases(absorbed.cases(), replications, workers, only)


@app.command("sparse")
def with_sparse_controls(
    replications: Replications = 200,
    workers: int = _CORES,
    text: Annotated[
        Path | None, typer.Option(exists=True, help="A file with a real text on each line.")
    ] = None,
    only: Only = "",
) -> None:
    """A million sparse controls, of which few or many confound the targets."""
    texts = text.read_text(encoding="utf-8").splitlines() if text else ()
    _print_cases(sparse_controls.cases(texts), replications, workers, only)


@app.command("effects")
def effects(replications: Replications = 500, workers: int = _CORES, only: Only = "") -> None:
    """An experiment's differences and lifts, at one look."""
    _print_cases(experiments.cases(), replications, workers, only)


@app.command("alarms")
def false_alarms(replications: Replications = 150, workers: int = _CORES, only: Only = "") -> None:
    """Experiments with no effect and many segments, looked at in every window."""
    _print_cases(experiments.watched(), replications, workers, only)


@app.command("precision")
def adjustment(replications: Replications = 500, workers: int = _CORES) -> None:
    """What covariates save, beside knowing their coefficients."""
    _print_table(experiments.PRECISION_HEADER, experiments.precision_rows(replications, workers))


@app.command("shortfalls")
def known_shortfalls(replications: Replications = 1000, workers: int = _CORES) -> None:
    """Very uneven weights and clusters, on which the intervals are too short or too long."""
    _print_table(shortfalls.HEADER, shortfalls.rows(replications, workers))


@app.command("offline")
def against_offline_fits(
    data: Annotated[
        Path, typer.Argument(exists=True, help="A folder with the bank and bike files.")
    ],
) -> None:
    """The families on public files in several orders, against statsmodels' fit of all rows."""
    print(markdown(["File", "Order", "Largest gap", "Median gap", "Warnings"], []))
    for name in offline.FILES:
        for order in offline.ORDERS:
            gaps, result = offline.gaps(data, name, order)
            warned = ", ".join(dict.fromkeys(name_of(each) for each in result.warnings))
            _print_row([name, order, f"{gaps.max():.2f}", f"{np.median(gaps):.2f}", warned])


@app.command("questions")
def against_offline_answers(
    data: Annotated[
        Path, typer.Argument(exists=True, help="A folder with the bank, bike and Ames files.")
    ],
) -> None:
    """Contrasts, predictions and effects against offline tools. Install marginaleffects first."""
    _print_table(offline_questions.HEADER, offline_questions.rows(data))


class _Case(Protocol):
    @property
    def name(self) -> str: ...

    def run(self, replications: int, workers: int) -> dict[str, float]: ...


def _print_cases(
    chosen: Iterable[_Case],
    replications: int,
    workers: int,
    only: str,
) -> None:
    """A new table starts where the measures change."""
    header: list[str] = []
    for case in (case for case in chosen if only in case.name):
        measured = case.run(replications, workers)
        if header != (header := ["Case", "Runs", *(of[0].upper() + of[1:] for of in measured)]):
            print(f"\n{markdown(header, [])}")
        runs = replications * getattr(case, "times", 1)
        _print_row([case.name, f"{runs:,}", *(f"{value:.3f}" for value in measured.values())])


def _print_table(header: list[str], rows: Iterable[list[str]]) -> None:
    print(markdown(header, []))
    for cells in rows:
        _print_row(cells)


def _print_row(cells: list[str]) -> None:
    print("|", " | ".join(cell.replace("|", "\\|") for cell in cells), "|", flush=True)


app(prog_name="scripts/study")
