"""Opening a path or standard input, and telling its format from its content."""

import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

from odlasso._columns.feedback import Note
from odlasso._columns.settings import ColumnSettings
from odlasso._errors import OdlassoError, suggestion
from odlasso._sources.files.formats.base import Source
from odlasso._sources.files.formats.delimited import Delimited
from odlasso._sources.files.formats.json_lines import JsonLines, looks_like_json
from odlasso._sources.files.formats.text import Text

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@contextmanager
def open_source(
    path: str, settings: ColumnSettings, note: Note, *, every_row: bool = False
) -> Iterator[Source]:
    """``every_row`` keeps empty rows, for output that must line up with the file."""
    with _reading(path), ExitStack() as stack:
        yield _source_of(_seekable(path, stack), stack, settings, note, every_row)


@contextmanager
def _reading(path: str) -> Iterator[None]:
    """Report a fault of the disk or of the compression as the user's to mend."""
    name = "standard input" if path == "-" else repr(path)
    try:
        yield
    except FileNotFoundError:
        file = Path(path)
        hint = suggestion(file.name, (other.name for other in file.parent.glob("*")))
        raise OdlassoError(f"there is no file {name}.{hint}") from None
    except (EOFError, zlib.error) as error:
        raise OdlassoError(f"{name} is damaged or cut short: {error}") from None
    except OSError as error:
        raise OdlassoError(f"cannot read {name}: {error.strerror or error}") from None


def _seekable(path: str, stack: ExitStack) -> BinaryIO:
    file = sys.stdin.buffer if path == "-" else stack.enter_context(Path(path).open("rb"))  # noqa: SIM115
    if path != "-" and file.seekable():
        return file
    if file.isatty():
        raise OdlassoError("standard input is a terminal; name a file, or pipe one in")
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    shutil.copyfileobj(file, copy)
    copy.seek(0)
    return copy


def _source_of(
    file: BinaryIO, stack: ExitStack, settings: ColumnSettings, note: Note, every_row: bool
) -> Source:
    start = file.read(5)
    file.seek(0)
    if start.startswith(_WORKBOOK_MARKS):
        from odlasso._sources.files.formats.workbook import open_sheet

        return open_sheet(file, settings, note, every_row)
    if settings.sheet is not None:
        raise OdlassoError("--sheet is for workbooks, and this file is not one")
    if start == b"PAR1\x15":  # the mark and a page header; a CSV may well begin with PAR1
        from odlasso._sources.files.formats.parquet import Parquet

        return Parquet(file, note, settings.unflattened)
    text = Text(file, settings.encoding, note)
    if settings.delimiter is None and looks_like_json(text.head()):
        return JsonLines(text, settings, every_row)
    return Delimited(text, stack.enter_context(tempfile.TemporaryFile()), settings, note, every_row)
