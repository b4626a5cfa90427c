"""``odlasso demo``: the whole path, from a producer through Kafka and Flink to a consumer."""

from typing import Annotated

import typer

from job._cli.fit import FILE_HELP
from job._cli.flags import with_settings
from job._config.layers import Layers
from odlasso import OdlassoError
from odlasso._runtime import ColumnSettings, ModelSettings, WindowSettings


@with_settings(ColumnSettings, "input_format", "max_levels", WindowSettings, ModelSettings)
def demo(
    layers: Layers,
    file: Annotated[
        str | None, typer.Argument(help=f"{FILE_HELP} Without it, a simulated stream.")
    ] = None,
    experiment: Annotated[
        bool, typer.Option("--experiment", help="Simulate an experiment, with arms and segments.")
    ] = False,
    output: Annotated[
        str | None, typer.Option(metavar="FILE", help="Save the results, as JSON Lines.")
    ] = None,
    dashboard: Annotated[
        bool, typer.Option("--dashboard", help="Serve the live page too, and go on until Ctrl-C.")
    ] = False,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="The page's port; else any free one.")
    ] = None,
) -> None:
    """Start Kafka and Flink here, stream data through them, and show the results."""
    from job._cli.demo_steps import demonstrate

    if port is not None and not dashboard:
        raise OdlassoError("--port is the dashboard's, so it needs --dashboard")
    if experiment and file:
        raise OdlassoError("--experiment is simulated; for one in a file, give --treatment")
    demonstrate(layers, file, output, (port or 0) if dashboard else None, experiment=experiment)
