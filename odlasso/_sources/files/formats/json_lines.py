"""JSON Lines: one object per row."""

import json
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from odlasso._columns.cells import Cell, Cells, Decimal
from odlasso._columns.feedback import Note
from odlasso._columns.names import tidy
from odlasso._errors import OdlassoError
from odlasso._sources.files.formats.base import Chunk, rows_per_chunk
from odlasso._sources.files.formats.text import Text

_OPENING = re.compile(r'\[?\s*\{\s*"')
_MOST_KEYS = 100_000
_name_of = lru_cache(maxsize=_MOST_KEYS)(tidy)


def looks_like_json(head: list[str]) -> bool:
    content = "".join(line[:200] for line in head if not _is_remark(line.strip()))
    return _OPENING.match(content.lstrip()) is not None


def _is_remark(line: str) -> bool:
    return not line or line.startswith(("//", "#", "```"))


class JsonLines:
    names = None  # any line may bring a new key
    usual_decimal: Decimal | None = "point"
    is_typed, categories = True, ()

    def __init__(self, text: Text) -> None:
        self._text = text

    def chunks(self, note: Note) -> Iterator[Chunk]:
        records: list[dict[str, Cell]] = []
        lines: list[int] = []
        names: dict[str, Cell] = {}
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
                yield from ((number, _flat(item, "", {})) for item in objects)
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


def _flat(values: dict[Any, Any], prefix: str, record: dict[str, Cell]) -> dict[str, Cell]:
    for key, value in values.items():
        name = prefix + _name_of(key) or "(column 1)"
        if type(value) is float or type(value) is str:
            record[name] = value
        elif type(value) is int:
            record[name] = value if abs(value) < 2**63 else str(value)
        elif value is None:
            record[name] = ""
        elif isinstance(value, bool):
            record[name] = "true" if value else "false"
        else:
            _flat(value if isinstance(value, dict) else dict(enumerate(value)), f"{name}.", record)
    return record


def _columns(records: list[dict[str, Cell]], names: dict[str, Cell]) -> dict[str, Cells]:
    return {name: [record.get(name, "") for record in records] for name in names}
