"""``odlasso fit``: the estimator on a file, with no Java."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from job._cli.flags import with_settings
from job._cli.terminal import note, note_warning, progress_bar
from job._cli.tuning import imports_kept_for_good, reuse_memory
from job._config.layers import Layers
from job._config.settings import JobSettings
from odlasso import OdlassoError
from odlasso._runtime import ColumnSettings, ModelSettings, WindowSettings, listing, needing_times

FILE_HELP = (
    "A CSV, TSV, JSON Lines, Parquet or xlsx file, or - for standard input. Text may be gzipped."
)


@with_settings(ColumnSettings, WindowSettings, ModelSettings, "max_state_mb")
def fit(
    layers: Layers,
    file: Annotated[str, typer.Argument(help=FILE_HELP)],
    format: Annotated[
        Literal["table", "jsonl", "csv"],
        typer.Option(help="'table' and 'csv' give the final result; 'jsonl' gives every window's."),
    ] = "table",
    save: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER", help="Save the models here, for `predict` or `models import`."
        ),
    ] = None,
) -> None:
    """Fit a regression to a file. Needs no Java.

    Example: odlasso fit orders.csv --formula 'sales ~ price + region'
    """
    reuse_memory()
    with imports_kept_for_good():
        from job._cli.reading import tables_of
        from job._state import model_files
        from odlasso import Result
        from odlasso._runtime import (
            FileBudget,
            MemoryStore,
            Windowing,
            fit_batches,
            model_name,
            results,
            spreadsheet,
            text,
        )

    settings, sizes = layers.get(ModelSettings), layers.get(WindowSettings)
    columns = layers.get(ColumnSettings)
    if (needing := needing_times(settings, sizes)) and not columns.time:
        raise OdlassoError(f"{needing} needs each row's time; name that column with --time")
    if settings.family == "gaussian" and columns.exposure:
        note(
            "This linear model subtracts the logarithm of --exposure from the response. "
            "If the response is a count, add --family poisson."
        )
    # By key, so that a key's responses are shown together.
    fits: dict[str, dict[str, tuple[Result, MemoryStore]]] = {}
    if save:
        model_files.prepare(save)
    budget = FileBudget(layers.only(JobSettings, "max_state_mb"))
    with (
        progress_bar(in_log=True) as progress,
        tables_of(file, layers, progress, check_keys=budget.refuse_count) as tables,
    ):
        windowings = [Windowing(settings, sizes, coding=table.coding) for table in tables]
        budget.refuse_models(zip(windowings, (of.row_counts() for of in tables), strict=True))
        for table, windows in zip(tables, windowings, strict=True):
            stores: dict[str, MemoryStore] = {}
            for key, result in fit_batches(
                windows,
                table.batches(sizes.lateness_millis),
                stores,
                last_only=format != "jsonl",
                warnings_of=table.warnings_of,
                progress=progress,
            ):
                name = model_name(columns.key and key, table.response) if table.response else key
                fits.setdefault(key, {})[name] = result, stores[key]
                if format == "jsonl":
                    print(results.encode(name, result).decode())
    named = {name: of for own in fits.values() for name, of in own.items()}
    latest = {name: result for name, (result, _) in named.items()}
    if save:
        models = ((name, store.model()) for name, (_, store) in named.items())
        count = model_files.write(save, ((key, model.to_bytes()) for key, model in models if model))
        note(f"Models written to {save}: {count:,}.")
    if format == "csv":
        spreadsheet.write_csv(latest.items(), sys.stdout)
        for key, result in latest.items():
            if result.confirmed:
                note(f"Confirmed for {key}: {listing(result.confirmed, most=20)}.")
            for warning in result.warnings:
                note_warning(key, warning)
    elif format == "table":
        print(text.tables(latest))
