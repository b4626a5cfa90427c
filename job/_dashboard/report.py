"""Saved results as one HTML file that needs nothing else."""

import contextlib
import gzip
import shutil
import sys
import tempfile
import zlib
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import BinaryIO

from job._dashboard import page, views
from job._dashboard.history import History
from job._dashboard.track import Track
from odlasso import OdlassoError
from odlasso._runtime import Text, leading, results

# Features times windows, over all keys; a point takes about 32 bytes of the file.
_MOST_POINTS = 400_000
_FEWEST_PATHS = 20
_SOURCES = "`odlasso fit --format jsonl`, `watch --format jsonl` or `demo --output`"


def read_history(path: str) -> History:
    history, name = History(), "standard input" if path == "-" else path
    with _seekable(path) as file, contextlib.closing(_lines(file, name)) as lines:
        for number, line in enumerate(lines, start=1):
            if not line.strip():
                continue
            try:
                history.add(*results.decode(line.encode()))
            except OdlassoError as error:
                advice = "" if history.tracks else f". Save results with {_SOURCES}."
                raise OdlassoError(f"{name}, line {number}: {error}{advice}") from None
    if not history.tracks:
        raise OdlassoError(f"{name} holds no results. Save them with {_SOURCES}.")
    return history


def render(history: History, title: str) -> bytes:
    points = _MOST_POINTS // len(history.tracks)
    models = [
        [key, views.model(track, history.n_models), _paths(track, points)]
        for key, track in history.tracks.items()
    ]
    saved = {"overview": views.overview(history), "terms": views.terms(history), "models": models}
    return page.build({"title": title, **saved}).html


def _paths(track: Track, points: int) -> views.View:
    kept = leading(track.latest, max(points // len(track.frames), _FEWEST_PATHS))
    return views.paths(track, [track.latest.features[index] for index in kept])


@contextlib.contextmanager
def _seekable(path: str) -> Iterator[BinaryIO]:
    """Telling the encoding takes a first pass, so a pipe is copied."""
    with contextlib.nullcontext(sys.stdin.buffer) if path == "-" else Path(path).open("rb") as file:
        if file.seekable() and path != "-":
            yield file
            return
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(file, copy)
            copy.seek(0)
            yield copy


def _lines(file: BinaryIO, name: str) -> Generator[str, None, None]:
    try:
        yield from Text(file, None, lambda guess: None).lines()
    except (OdlassoError, EOFError, gzip.BadGzipFile, zlib.error):
        # The reader's own advice is about data files, and options that a report does not have.
        raise OdlassoError(
            f"{name} is damaged, or is not text. Save results with {_SOURCES}."
        ) from None
