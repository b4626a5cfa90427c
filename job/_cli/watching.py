"""How ``odlasso watch`` shows what arrives."""

import sys
from collections.abc import Iterable, Iterator
from typing import Any

from rich.console import Console
from rich.live import Live
from rich.text import Text

from job._cli.terminal import note
from job._clients.receiver import Heartbeat, Receiver
from odlasso import OdlassoError, Result
from odlasso._runtime import dead_letters, printable, results, text

# The lines of a table that are not coefficients, and the fewest coefficients worth showing.
_FRAME_LINES, _FEWEST_ROWS = 13, 4
# Those around each table of effects, tests or contrasts.
_ANSWER_LINES = 4

Arrivals = Iterable[list[Any]]


def arrivals(receiver: Receiver, key: str | None, *, follow: bool) -> Iterator[list[Any]]:
    ends, heartbeat, lost, is_empty = receiver.ends(), Heartbeat(receiver), False, True
    while follow or not receiver.has_reached(ends):
        records = heartbeat.poll()
        if heartbeat.failure and not follow:
            raise heartbeat.failure
        if lost != bool(heartbeat.failure):
            lost = not lost
            note(f"Still trying: {heartbeat.failure}" if lost else "The broker is back.")
        if wanted := [record for record in records if key is None or record.key == key.encode()]:
            is_empty = False
            yield wanted
    if is_empty:
        note(
            "Nothing has been committed yet. The job's output appears at its next checkpoint."
            if key is None
            else f"Nothing yet for {key!r}."
        )


def as_lines(arrived: Arrivals) -> None:
    for records in arrived:
        sys.stdout.buffer.writelines(record.value + b"\n" for record in records if record.value)
        sys.stdout.buffer.flush()


def as_dead_letters(arrived: Arrivals) -> None:
    for record in (record for records in arrived for record in records):
        try:
            letter = dead_letters.decode(record.value or b"")
        except OdlassoError as error:
            note(f"Skipped offset {record.offset}: {error}")
            continue
        place = f"{letter.topic}, partition {letter.partition}, offset {letter.offset}"
        print(printable(f"{place}: {letter.reason}"), flush=True)


def as_tables(arrived: Arrivals) -> None:
    """Redrawn in place on a terminal; anywhere else, printed as they change."""
    if not sys.stdout.isatty():
        for records in arrived:
            print(text.tables(_latest(records)), end="\n\n", flush=True)
        return
    console, latest = Console(), dict[str, Result]()
    with Live(Text("Waiting for results..."), console=console, auto_refresh=False) as screen:
        screen.refresh()
        for records in arrived:
            latest |= _latest(records)
            screen.update(Text(_fitted(latest, console.height - 2), no_wrap=True), refresh=True)


def _latest(records: list[Any]) -> dict[str, Result]:
    latest = {}
    for record in {record.key: record for record in records}.values():
        try:
            key, latest[key] = results.decode(record.value or b"")
        except OdlassoError as error:
            note(f"Skipped offset {record.offset}: {error}")
    return latest


def _further_lines(result: Result) -> int:
    answers = sum(len(table.names) + _ANSWER_LINES for table in text.answers(result, 0))
    # Each warning is followed by the command that explains it.
    return answers + len(result.warnings)


def _fitted(latest: dict[str, Result], height: int) -> str:
    frame = _FRAME_LINES + max(map(_further_lines, latest.values()), default=0)
    keys = sorted(latest)[: max(1, height // (frame + _FEWEST_ROWS))]
    # The segments' effects take as many lines as the coefficients.
    n_lists = 1 + any(result.segments for result in latest.values())
    most = max(_FEWEST_ROWS, (height // max(len(keys), 1) - frame) // n_lists)
    shown = text.tables({key: latest[key] for key in keys}, most)
    hidden = len(latest) - len(keys)
    return (
        f"{shown}\n... and {hidden:,} more models; choose one with --model-key" if hidden else shown
    )
