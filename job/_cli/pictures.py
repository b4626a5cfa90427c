"""The commands that draw results: ``dashboard`` and ``report``."""

import contextlib
import threading
from pathlib import Path
from typing import Annotated

import typer

from job._cli.flags import CONNECTION, with_settings
from job._cli.terminal import note
from job._config.layers import Layers
from job._config.settings import JobSettings, KafkaSettings
from odlasso import OdlassoError


@with_settings("output_topic", "dead_letter_topic", "name", *CONNECTION)
def dashboard(
    layers: Layers,
    host: Annotated[
        str, typer.Option(help="The address to listen on. The page has no login.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8050,
    allowed_host: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Answer only to localhost and this name; may be repeated."
        ),
    ] = None,
) -> None:
    """Serve a live page of the results, until Ctrl-C."""
    from job._dashboard import server
    from job._dashboard.feed import Feed

    feed = Feed(layers.get(KafkaSettings), note, layers.get(JobSettings).name)
    with (
        contextlib.suppress(KeyboardInterrupt),
        server.listen(host, port) as listener,
        server.serving(listener, feed, allowed_host or ()),
    ):
        if not server.is_loopback(listener.getsockname()[0]):
            note("The page has no login: whoever can reach this port can read the results.")
        print(f"Dashboard: {server.address_of(listener)}", flush=True)
        threading.Event().wait()


def report(
    results: Annotated[
        str,
        typer.Argument(help="Results as JSON Lines, from fit, watch or demo. - is standard input."),
    ],
    output: Annotated[Path, typer.Option(metavar="FILE", help="The HTML file to write.")] = Path(
        "report.html"
    ),
) -> None:
    """Draw saved results in one self-contained HTML file."""
    from job._dashboard.report import read_history, render

    if results != "-" and output.exists() and output.samefile(results):
        raise OdlassoError("--output would overwrite the results")
    history = read_history(results)
    output.write_bytes(render(history, "standard input" if results == "-" else _title(results)))
    if history.n_dropped:
        note(f"The report has room for only the last {len(history.tracks):,} keys.")
    note(f"Wrote {output} from {history.n_results:,} results.")


def _title(path: str) -> str:
    """A file's name need not be valid UTF-8."""
    return Path(path).name.encode(errors="replace").decode()
