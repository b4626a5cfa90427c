"""All that ``job`` and ``operators`` may import besides the public names. It is private too.

Each name is imported on first use, so that a command loads only what it needs.
"""

import ast
import functools
import importlib
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from odlasso._arguments import in_plain_values
    from odlasso._arrays import Floats, Ints, places_by
    from odlasso._cache import CACHE_VARIABLE, cache_folder
    from odlasso._columns.feedback import Progress, counted
    from odlasso._columns.names import matching
    from odlasso._columns.responses import OneResponse, model_name, response_named
    from odlasso._columns.settings import ColumnSettings
    from odlasso._data.batch import DEFAULT_KEY, Batch
    from odlasso._data.features import Targets
    from odlasso._data.roles import MODEL_ROLES
    from odlasso._encoding.formula.terms import check_syntax
    from odlasso._encoding.responses import by_response
    from odlasso._errors import listing, suggestion
    from odlasso._model import memory_size, saved_size, windows_seen
    from odlasso._output import dead_letters, results, spreadsheet
    from odlasso._output.dead_letters import DeadLetter
    from odlasso._printable import printable
    from odlasso._result import text
    from odlasso._result.digits import rounded
    from odlasso._result.effects import lift_cells
    from odlasso._result.fields import COLUMNS
    from odlasso._result.text import as_text, leading
    from odlasso._result.warning_help import name_of, pointer, remedies
    from odlasso._scoring import of_one_response, scored
    from odlasso._settings import (
        EXPERIMENT_DEFAULTS,
        Limits,
        ModelSettings,
        WindowSettings,
        canonical,
        choices_of,
        needing_times,
        shape_of,
        validated,
    )
    from odlasso._simulation import (
        ORDERS_FORMULA,
        ORDERS_TRUTH,
        PAPER_DESIGNS,
        Design,
        orders,
        stream,
    )
    from odlasso._sources.events.bundle import EventBundle, Flush, Run
    from odlasso._sources.events.fields import FLUSH
    from odlasso._sources.events.parts import EventPart, bundles_of, parts_of
    from odlasso._sources.events.reader import EventReader
    from odlasso._sources.events.registry import Address, Registry
    from odlasso._sources.events.table_checks import unusable_columns
    from odlasso._sources.events.table_rows import TableColumn, TableReader
    from odlasso._sources.files.as_events import events_in
    from odlasso._sources.files.formats.text import Text
    from odlasso._sources.files.table import Table, open_tables
    from odlasso._sources.messages import arrow_message, commands, json_message, messages
    from odlasso._sources.messages.plain_rows import PlainRows
    from odlasso._sources.origin import Origin
    from odlasso._sources.records import NUMBERS, Records
    from odlasso._windows.adoption import adopted_by_name, adopted_for_events, adopted_for_rows
    from odlasso._windows.count_window import Windowing
    from odlasso._windows.event_coding import Skipped
    from odlasso._windows.events import EventWindowing
    from odlasso._windows.file_budget import FileBudget
    from odlasso._windows.gathering import Gathering
    from odlasso._windows.in_process import MemoryStore, fit_batches
    from odlasso._windows.responses import ResponseWindowing
    from odlasso._windows.shard_output import ShardOutput
    from odlasso._windows.state import WindowState
    from odlasso._windows.table_log import MOST_COPIES, TableLog, has_tables, head_of
    from odlasso._windows.waiting import as_events
else:

    @functools.cache
    def _homes() -> dict[str, str]:
        """Read from the imports above, so that there is one list."""
        nodes = ast.walk(ast.parse(Path(__file__).read_bytes()))
        imports = (node for node in nodes if isinstance(node, ast.ImportFrom))
        return {alias.name: node.module for node in imports for alias in node.names}

    def __getattr__(name: str) -> object:
        if name not in _homes():
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        home = importlib.import_module(_homes()[name])
        return getattr(home, name, None) or importlib.import_module(f"{home.__name__}.{name}")
