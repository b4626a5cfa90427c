"""``odlasso models``: taking models out of a job, putting them back, and resetting them."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from job._cli.flags import with_settings
from job._config.layers import Layers
from job._config.settings import JobSettings
from job._state.folder import JobFolder

app = typer.Typer(
    help="List, export, import or reset the job's models.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

_Snapshot = Annotated[
    str | None,
    typer.Option(
        "--from",
        metavar="SNAPSHOT",
        help="The savepoint or checkpoint to read. The default is the job's newest.",
    ),
]


@app.command("list")
@with_settings("name", "state_dir")
def list_(
    layers: Layers,
    snapshot: _Snapshot = None,
    format: Annotated[
        Literal["table", "jsonl"], typer.Option(help="Both formats print one line for each model.")
    ] = "table",
) -> None:
    """List the models in a savepoint or checkpoint."""
    from job._cli import exporting

    exporting.show(snapshot, _folder(layers), as_json=format == "jsonl")


@app.command()
@with_settings("name", "state_dir")
def export(
    layers: Layers,
    output: Annotated[
        Path,
        typer.Option(metavar="FOLDER", help="The folder to write to, one file for each model."),
    ],
    snapshot: _Snapshot = None,
    model_key: Annotated[
        list[str] | None, typer.Option(help="Export only this key. May be repeated.")
    ] = None,
) -> None:
    """Write the models in a savepoint or checkpoint to files."""
    from job._cli import exporting

    exporting.export(snapshot, _folder(layers), output, model_key or [])


@app.command("import")
@with_settings("name", "state_dir")
def import_(
    layers: Layers,
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Saved models, or folders of them.")
    ],
    model_key: Annotated[
        str | None,
        typer.Option(help="The key to import a single file as. The default is the file's name."),
    ] = None,
) -> None:
    """Load saved models into the job.

    Each replaces the model that has the same key. If the job is not running, it loads them when it
    next starts.
    """
    from job._cli import model_commands

    model_commands.import_(_folder(layers), files, model_key)


@app.command()
@with_settings("name", "state_dir")
def reset(
    layers: Layers,
    keys: Annotated[
        list[str], typer.Argument(metavar="KEY...", help="The keys of the models to reset.")
    ],
) -> None:
    """Make models forget their rows and start again.

    The rows that are waiting for a full window are dropped too. If the job is not running, it
    resets the models when it next starts.
    """
    from job._cli import model_commands

    model_commands.reset(_folder(layers), keys)


def _folder(layers: Layers) -> JobFolder:
    return JobFolder.of(layers.get(JobSettings))
