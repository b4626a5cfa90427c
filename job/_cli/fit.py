"""``odlasso fit``: the estimator on a file, with no Java."""

import contextlib
import gc
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal

import typer

from job._cli.flags import with_settings
from job._cli.terminal import note
from job._config.layers import Layers
from odlasso._runtime import ColumnSettings, ModelSettings, WindowSettings, listing

FILE_HELP = "CSV, TSV, JSON Lines, Parquet or xlsx; text may be gzipped. - is standard input."


@with_settings(ColumnSettings, WindowSettings, ModelSettings)
def fit(
    layers: Layers,
    file: Annotated[str, typer.Argument(help=FILE_HELP)],
    format: Annotated[
        Literal["table", "jsonl", "csv"],
        typer.Option(help="table and csv give the last window; jsonl gives every one."),
    ] = "table",
    save: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Write each key's model here, for `models import`."),
    ] = None,
) -> None:
    """Fit a file window by window, in this process."""
    with _kept_for_good():
        from job._cli.reading import tables_of
        from job._state import model_files
        from odlasso import Result
        from odlasso._runtime import (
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
    if settings.family == "gaussian" and columns.exposure:
        note("The logarithm of --exposure is taken off y. If y is a count, add --family poisson.")
    # By key, so that a key's responses are shown together.
    fits: dict[str, dict[str, tuple[Result, MemoryStore]]] = {}
    if save:
        model_files.prepare(save)
    with tables_of(file, layers) as tables:
        for table in tables:
            stores: dict[str, MemoryStore] = {}
            for key, result in fit_batches(
                Windowing(settings, sizes, coding=table.coding),
                table.batches(),
                stores,
                last_only=format != "jsonl",
                warnings_of=table.warnings_of,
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
                note(f"Warning for {key}, {warning}")
    elif format == "table":
        print(text.tables(latest))


@contextlib.contextmanager
def _kept_for_good() -> Iterator[None]:
    """The garbage collector would search the imported modules again and again, for 0.3 s in all."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
