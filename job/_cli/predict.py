"""``odlasso predict``: a saved model on a file, with no Java."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from job._cli.fit import FILE_HELP
from job._cli.flags import with_settings
from job._cli.terminal import note, progress_bar
from job._config.layers import Layers, items_of
from odlasso import OdlassoError
from odlasso._runtime import ColumnSettings

_FIELDS = ("key", "offset", "exposure", "na_values", "decimal", "delimiter", "encoding", "sheet")


@with_settings("target", *_FIELDS)
def predict(
    layers: Layers,
    model: Annotated[
        Path, typer.Argument(help="A model file or folder, from `fit --save` or `models export`.")
    ],
    file: Annotated[str, typer.Argument(help=FILE_HELP)],
    keep: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="Copy these columns to the output.")
    ] = None,
    trusted: Annotated[
        bool,
        typer.Option(
            "--trusted",
            help="Let the model's formula run any Python code. Only for models that you trust.",
        ),
    ] = False,
) -> None:
    """Predict each row of a file with a saved model. Needs no Java.

    Example: odlasso predict models/ new_orders.csv --keep order_id

    The output is CSV. A row that cannot be predicted gets an empty cell. With --key, each row is
    predicted by the model of its key. If the models have several responses, choose one with
    --response.
    """
    from job._state import model_files
    from odlasso import OnlineDebiasedLasso
    from odlasso._runtime import of_one_response, scored, spreadsheet

    settings, paths = layers.get(ColumnSettings), model_files.find([model])
    models = {}
    for path in paths:
        try:
            opened = OnlineDebiasedLasso.from_bytes(path.read_bytes(), trusted=trusted)
        except OdlassoError as error:
            raise OdlassoError(f"{path}: {error}") from None
        models[model_files.key_of(path) if settings.key or paths[1:] else ""] = opened
    models = of_one_response(models, settings.target)
    if len(models) > 1 and settings.key is None:
        raise OdlassoError(f"{model} holds {len(models):,} models; name one, or give --key")
    kept = [name for text in keep or () for name in items_of(text)]
    with progress_bar() as progress:
        rows = scored(file, models, settings, kept, note, progress)
        spreadsheet.write_predictions(rows, sys.stdout)
