"""Notes and progress, on standard error. Standard output is kept for results."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from odlasso._runtime import printable

_LONGEST_STATUS_GAP = 60
_SHORTEST_PROGRESS_GAP = 10


def note(text: str) -> None:
    print(_printable_lines(text), file=sys.stderr, flush=True)


def note_warning(key: str, warning: str) -> None:
    from odlasso._runtime import pointer

    note(f"Warning for {key}, {warning}")
    if command := pointer(warning):
        note(f"  {command}")


def _printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


@contextlib.contextmanager
def status_display() -> Iterator[Callable[[str], None]]:
    """Call it with the status. A terminal shows that below the notes, and a log its changes."""
    if not sys.stderr.isatty():
        yield _StatusLog()
        return
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    console = Console(stderr=True, soft_wrap=True)
    with Live(console=console, auto_refresh=False, redirect_stdout=False) as live:
        yield lambda status: live.update(Text(_printable_lines(status)), refresh=True)


class _StatusLog:
    """Prints changes often at first, when someone is looking, and later only once a minute."""

    def __init__(self) -> None:
        self._status, self._started = "", time.monotonic()
        self._due = self._started

    def __call__(self, status: str) -> None:
        if status != self._status and (now := time.monotonic()) >= self._due:
            note(status)
            self._status = status
            self._due = now + min((now - self._started) / 2, _LONGEST_STATUS_GAP)


@contextlib.contextmanager
def waiting(what: str) -> Iterator[None]:
    """A spinner on a terminal, and a plain line anywhere else."""
    started = time.monotonic()
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

        columns = SpinnerColumn(), TextColumn(what, markup=False), TimeElapsedColumn()
        with Progress(
            *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
        ) as spinner:
            spinner.add_task(what)
            yield
        note(f"✓ {what} ({time.monotonic() - started:.0f} s)")
    else:
        note(f"{what}...")
        yield


class _ProgressLog:
    """Silent for the first seconds, so that short work leaves no lines. Then ever less often."""

    def __init__(self) -> None:
        self._started, self._due = time.monotonic(), float(_SHORTEST_PROGRESS_GAP)

    def __call__(self, stage: str, fraction: float) -> None:
        if fraction < 1 and (elapsed := time.monotonic() - self._started) >= self._due:
            note(f"{stage}: {fraction:.0%}, after {elapsed:,.0f} s")
            self._due = elapsed + min(max(elapsed / 2, _SHORTEST_PROGRESS_GAP), _LONGEST_STATUS_GAP)


@contextlib.contextmanager
def progress_bar(*, in_log: bool = False) -> Iterator[Callable[[str, float], None]]:
    """Call it with a stage and the fraction done. It shows on a terminal, until done."""
    if not sys.stderr.isatty():
        yield _ProgressLog() if in_log else lambda stage, fraction: None
        return
    from rich.console import Console
    from rich.progress import Progress

    # Lines for the same terminal must be printed above the bar; lines for a file must get there.
    bar = Progress(
        console=Console(stderr=True, soft_wrap=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    )
    task = bar.add_task("", total=1)

    def advance(stage: str, fraction: float) -> None:
        bar.update(task, description=stage, completed=fraction)
        if fraction < 1:
            bar.start()
        else:
            bar.stop()

    try:
        yield advance
    finally:
        bar.stop()
