"""A user's file as batches or events, for ``fit``, ``send`` and ``demo``."""

import codecs
import contextlib
import dataclasses
import io
import itertools
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import msgspec

from job._cli.terminal import note, progress_bar
from job._config.layers import Layers
from odlasso import OdlassoError
from odlasso._runtime import (
    Batch,
    ColumnSettings,
    ModelSettings,
    Progress,
    Table,
    Targets,
    events_in,
    model_name,
    open_tables,
)


@contextlib.contextmanager
def tables_of(
    path: str,
    layers: Layers,
    progress: Progress,
    check_keys: Callable[[int], None] = lambda count: None,
) -> Iterator[list[Table]]:
    """One for each response. The file has been checked once this is entered.

    ``check_keys`` is that of ``open_tables``.
    """
    settings, model = layers.get(ColumnSettings), layers.get(ModelSettings)
    layers.refuse_mixed_up()
    settings.refuse_unsuited(model)
    if model.cov_type == "clustered" and not settings.cluster_by:
        raise OdlassoError(
            "cov_type 'clustered' needs cluster ids; name their column with --cluster-by"
        )
    with open_tables(
        path, settings, note=note, progress=progress, family=model.family, check_keys=check_keys
    ) as tables:
        for table in tables:
            Targets.find(model, table.features)
        progress("", 1.0)
        yield tables


@contextlib.contextmanager
def batches_of(path: str, layers: Layers, key: str | None = None) -> Iterator[Iterator[Batch]]:
    """``key`` is for rows that have none."""
    if layers.get(ColumnSettings).absorbed:
        raise OdlassoError(
            "the input format 'rows' cannot carry ids to absorb; give --input-format events"
        )
    with progress_bar() as progress, tables_of(path, layers, progress) as tables:
        if any(factor.indicator for table in tables for factor in table.coding.factors):
            note(
                "The input format 'rows' sends a missing value as 0, where `odlasso fit` uses the "
                "column's mean. To get the same model as `fit`, give --input-format events."
            )
        if layers.get(ColumnSettings).time:
            note(
                "The input format 'rows' does not carry --time, so each row gets the time at which "
                "it is sent. To use the file's times, give --input-format events."
            )
        yield (
            dataclasses.replace(
                batch, key=model_name(own, table.response) if table.response else own
            )
            for table in tables
            for batch in table.batches()
            for own in [batch.key or key]
        )


@contextlib.contextmanager
def events_of(path: str, columns: ColumnSettings) -> Iterator[Iterator[bytes]]:
    """JSON Lines as they arrive, and any other file's rows as events, once it has been checked."""
    with contextlib.nullcontext(sys.stdin.buffer) if path == "-" else Path(path).open("rb") as file:
        assert isinstance(file, io.BufferedReader)
        start = file.peek(64).removeprefix(codecs.BOM_UTF8).lstrip()
        if not start or (start.startswith(b"{") and b"\0" not in start[:4]):
            yield file
            return
    with progress_bar() as progress:
        events = map(msgspec.json.encode, events_in(path, columns, note, progress))
        yield itertools.chain(list(itertools.islice(events, 1)), events)
