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
        "--from", metavar="SNAPSHOT", help="A savepoint or checkpoint; else the job's newest."
    ),
]


@app.command("list")
@with_settings("name", "state_dir")
def list_(
    layers: Layers,
    snapshot: _Snapshot = None,
    format: Annotated[
        Literal["table", "jsonl"], typer.Option(help="Either has a line for each key.")
    ] = "table",
) -> None:
    """Show the keys in a savepoint or checkpoint. It needs no broker."""
    from job._cli import exporting

    exporting.show(snapshot, _folder(layers), as_json=format == "jsonl")


@app.command()
@with_settings("name", "state_dir")
def export(
    layers: Layers,
    output: Annotated[Path, typer.Option(metavar="FOLDER", help="It gets a file for each key.")],
    snapshot: _Snapshot = None,
    model_key: Annotated[
        list[str] | None, typer.Option(help="Only this model; repeat it for several.")
    ] = None,
) -> None:
    """Write the models in a savepoint or checkpoint to files. It needs no broker."""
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
        str | None, typer.Option(help="The key for one file; else a file's name is its key.")
    ] = None,
) -> None:
    """Replace keys' models by saved ones, now or when the job next starts."""
    from job._cli import model_commands

    model_commands.import_(_folder(layers), files, model_key)


@app.command()
@with_settings("name", "state_dir")
def reset(
    layers: Layers, keys: Annotated[list[str], typer.Argument(metavar="KEY...", help="The models.")]
) -> None:
    """Forget keys' models and waiting rows, now or when the job next starts."""
    from job._cli import model_commands

    model_commands.reset(_folder(layers), keys)


def _folder(layers: Layers) -> JobFolder:
    return JobFolder.of(layers.get(JobSettings))
