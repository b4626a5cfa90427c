"""JSON Lines: one object per row, read as an event would be."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from odlasso._columns.cells import Cell, Cells, Decimal
from odlasso._columns.feedback import Note, counted
from odlasso._columns.names import folded
from odlasso._columns.profile import Declared
from odlasso._columns.settings import ColumnSettings
from odlasso._columns.times import as_text, is_in_range
from odlasso._errors import OdlassoError
from odlasso._settings import Limits
from odlasso._sources.events.envelopes import envelope_of, listed_rows, usual_prefix
from odlasso._sources.events.fields import Event, flattened, is_wrapped, numbers_rows
from odlasso._sources.files.formats.base import Chunk, rows_per_chunk
from odlasso._sources.files.formats.text import Text

_OPENING = re.compile(r'\[?\s*\{\s*"')
_MOST_KEYS = 100_000
# A file is the user's own, so only Python's stack limits its nesting.
_LIMITS = Limits(max_features=10**9, max_key_length=10**9, max_nesting=10**9)


def looks_like_json(head: list[str]) -> bool:
    content = "".join(line[:200] for line in head if not _is_remark(line.strip()))
    return _OPENING.match(content.lstrip()) is not None


def _is_remark(line: str) -> bool:
    return not line or line.startswith(("//", "#", "```"))


class JsonLines:
    names = None  # any line may bring a new key
    usual_decimal: Decimal | None = "point"
    is_typed, categories = True, ()

    def __init__(self, text: Text, settings: ColumnSettings, every_row: bool) -> None:
        """With ``every_row``, a change stream's updates and deletes are rows too."""
        self._text, self._every_row, self._time = text, every_row, folded(settings.time or "")
        self._numbers_rows, self._unflattened = numbers_rows(settings), settings.unflattened
        self._keeps_wrapper = any(
            folded(of).startswith("payload.") for of in settings.named_columns
        )
        self._times: set[str] = set()
        self._prefixes: Counter[str] = Counter()
        self._n_changes, self._is_wrapped = 0, False
        self.declared: dict[str, Declared] = {}

    def chunks(self, note: Note) -> Iterator[Chunk]:
        records: list[dict[str, Cell]] = []
        lines: list[int] = []
        names: dict[str, Cell] = {}
        self._prefixes, self._n_changes = Counter(), 0
        for line, record in self._records():
            records.append(record)
            lines.append(line)
            names |= record
            if len(names) > _MOST_KEYS:
                raise OdlassoError(f"by line {line:,} the objects have over {_MOST_KEYS:,} keys")
            if len(records) >= rows_per_chunk(len(names)):
                yield Chunk(_columns(records, names), lines, self._text.done)
                records, lines = [], []
        if records:
            yield Chunk(_columns(records, names), lines, self._text.done)
        self._declare(list(names), note)

    def _declare(self, names: list[str], note: Note) -> None:
        self.declared = dict.fromkeys(self._times, "time")
        if prefix := usual_prefix(self._prefixes):
            note(
                f"Read the fields under {prefix!r} as the row, and the other fields as its "
                "envelope."
            )
        prefix = "payload." * self._keeps_wrapper + prefix if self._is_wrapped else prefix
        self.declared |= {name: "connector" for name in names if not name.startswith(prefix)}
        if self._n_changes:
            note(f"Skipped {counted(self._n_changes, 'line')} that add no row, such as updates.")

    def _rows(self, document: dict[str, Any]) -> Iterator[dict[str, Cell]]:
        self._is_wrapped |= (wrapped := is_wrapped(document))
        if wrapped and type(document["payload"]) is not dict:
            # A tombstone.
            self._n_changes += not self._every_row
            yield from [{}] * self._every_row
            return
        rows = listed_rows(document)
        for single in [document | {"data": [row]} for row in rows] if rows else [document]:
            event = flattened(single, _LIMITS, self._unflattened, numbers_rows=self._numbers_rows)
            envelope = envelope_of(event.fields)
            if envelope and envelope.change and not self._every_row:
                self._n_changes += 1
                continue
            self._prefixes[envelope.prefix if envelope else ""] += 1
            if wrapped and self._keeps_wrapper:
                schema = flattened({"schema": single["schema"]}, _LIMITS)
                yield self._record(schema, "") | self._record(event, "payload.")
            else:
                yield self._record(event, "")

    def _record(self, event: Event, prefix: str) -> dict[str, Cell]:
        record = {
            prefix + name or "(column 1)": cell
            if type(cell) is float or type(cell) is str
            else _cell(cell)
            for name, cell in event.fields.items()
        }
        for name, millis in event.annotations.times.items() if event.annotations else ():
            self._times.add(name := prefix + name)
            if millis is not None and is_in_range(millis) and folded(name) == self._time:
                record[name] = as_text(millis)
        return record

    def _records(self) -> Iterator[tuple[int, dict[str, Cell]]]:
        for number, line in enumerate(self._text.lines(), 1):
            line = line.strip().removesuffix(",")
            if _is_remark(line) or line in ("[", "]"):
                continue
            try:
                value = json.loads(line)
                objects = value if isinstance(value, list) else [value]
                if not all(isinstance(item, dict) for item in objects):
                    raise OdlassoError(f"line {number:,} is not a JSON object of names and values")
                yield from ((number, row) for item in objects for row in self._rows(item))
            except OdlassoError:
                raise
            except (ValueError, RecursionError) as error:
                raise OdlassoError(_fault(number, line, error)) from None


def _fault(number: int, line: str, error: Exception) -> str:
    cause = str(getattr(error, "msg", error))
    if re.search(r",\s*[]}]$", line):
        cause = "a comma follows the last item"
    elif line.lstrip("[ ") == "{":
        cause = "its object goes on over several lines"
    return (
        f"line {number:,} is not valid JSON: {cause}. JSON Lines has one whole object on each "
        "line; `jq -c '.[]'` makes that from a JSON array."
    )


def _cell(value: int | None) -> Cell:
    if value is None or isinstance(value, bool):
        return "" if value is None else str(value).lower()
    return value if abs(value) < 2**63 else str(value)


def _columns(records: list[dict[str, Cell]], names: dict[str, Cell]) -> dict[str, Cells]:
    return {name: [record.get(name, "") for record in records] for name in names}
