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
        str | None, typer.Argument(help=f"{FILE_HELP} Leave it out for simulated data.")
    ] = None,
    experiment: Annotated[
        bool, typer.Option("--experiment", help="Simulate an A/B test with three arms.")
    ] = False,
    output: Annotated[
        str | None, typer.Option(metavar="FILE", help="Save the results, as JSON Lines.")
    ] = None,
    dashboard: Annotated[
        bool, typer.Option("--dashboard", help="Also serve the dashboard, and run until Ctrl-C.")
    ] = False,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="The dashboard's port. The default is any free one."),
    ] = None,
) -> None:
    """Stream data through a temporary Kafka and Flink.

    It starts both on this machine, prints the results, and stops them again. The simulated data
    are the same on every run.

    Example: odlasso demo --input-format events
    """
    from job._cli.demo_steps import demonstrate

    if port is not None and not dashboard:
        raise OdlassoError("--port sets the dashboard's port, so it needs --dashboard")
    if experiment and file:
        raise OdlassoError(
            "--experiment simulates its own data; for an experiment in a file, give --treatment"
        )
    demonstrate(layers, file, output, (port or 0) if dashboard else None, experiment=experiment)
