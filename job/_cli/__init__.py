"""The command line. A command imports what is heavy only when it runs, so that help is quick."""

import io
import os
import signal
import sys
from typing import NoReturn

import typer

from job._cli import clients, demo, explain, fit, models, pictures, predict, running
from job._cli.help_layout import CommandsUnderHeadings, FlagsUnderHeadings
from job._cli.terminal import note
from odlasso import OdlassoError

app = typer.Typer(
    cls=CommandsUnderHeadings,
    help="Live estimates, standard errors and confidence intervals for regression on a stream.",
    epilog="`odlasso COMMAND --help` lists a command's options.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    # Its tracebacks would print local variables, and so secrets.
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    fit.fit,
    predict.predict,
    explain.explain,
    demo.demo,
    running.run,
    clients.send,
    clients.simulate,
    clients.watch,
    pictures.dashboard,
    pictures.report,
    running.broker,
    clients.topics,
    running.jar,
):
    summary = (command.__doc__ or "").partition("\n")[0]
    app.command(cls=FlagsUnderHeadings, short_help=summary)(command)
app.add_typer(models.app, name="models")


def main() -> None:
    # JSON and CSV are UTF-8, whatever the locale.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, _unwind)
    try:
        app(prog_name="odlasso")
    except OdlassoError as error:
        _fail(str(error))
    except OSError as error:
        place = f"{os.fsdecode(error.filename)}: " if error.filename else ""
        _fail(f"{place}{error.strerror or error}")


def _unwind(number: int, _: object) -> NoReturn:
    """Leave through every ``finally``, as Ctrl-C does, so that no child is left running."""
    sys.exit(128 + number)


def _fail(message: str) -> NoReturn:
    note(f"Error: {message}")
    sys.exit(2)
