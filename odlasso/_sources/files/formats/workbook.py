"""One sheet of a workbook, which is held in memory."""

from collections.abc import Iterator
from typing import BinaryIO

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from odlasso._columns.cells import Cell, Decimal
from odlasso._columns.feedback import Note
from odlasso._columns.names import find, tidy
from odlasso._columns.settings import ColumnSettings
from odlasso._errors import OdlassoError, listing
from odlasso._sources.files.formats.base import NOTHING_DECLARED, Chunk
from odlasso._sources.files.formats.grid import Grid, Row


class Sheet:
    usual_decimal: Decimal | None = "point"
    is_typed, categories, declared = False, (), NOTHING_DECLARED

    def __init__(
        self, sheet: CalamineSheet, settings: ColumnSettings, note: Note, every_row: bool
    ) -> None:
        self._sheet = sheet
        self._line = 0
        self._grid = Grid(
            self._rows, lambda: self._line / (sheet.total_height + 1), settings, note, every_row
        )
        self.names = self._grid.names

    def chunks(self, note: Note) -> Iterator[Chunk]:
        return self._grid.chunks(note)

    def _rows(self) -> Iterator[Row]:
        if self._sheet.height:
            for line, values in enumerate(self._sheet.iter_rows(), 1):
                self._line = line
                yield line, [_cell(value) for value in values]


def open_sheet(file: BinaryIO, settings: ColumnSettings, note: Note, every_row: bool) -> Sheet:
    try:
        with CalamineWorkbook.from_filelike(file) as book:
            return Sheet(_chosen(book, settings.sheet, note), settings, note, every_row)
    except CalamineError as error:
        raise OdlassoError(
            f"cannot read the file as a workbook: {error}. If it is a zip archive, unpack it first."
        ) from None


def _chosen(book: CalamineWorkbook, wanted: str | None, note: Note) -> CalamineSheet:
    if wanted is not None:
        names = {tidy(name): name for name in book.sheet_names}
        return book.get_sheet_by_name(names[find(wanted, list(names), "--sheet", "sheet")])
    visible = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
    for name in visible:
        sheet = book.get_sheet_by_name(name)
        if sheet.height > 1 and sheet.width > 1:
            if others := [other for other in visible if other != name]:
                note(f"Read the sheet {name!r}; --sheet chooses among {listing(others)}.")
            return sheet
    raise OdlassoError("no visible sheet of the workbook holds a table")


def _cell(value: object) -> Cell:
    return value if isinstance(value, str | float) or type(value) is int else str(value)
