"""All that ``job`` and ``operators`` may import besides the public names. It is private too.

Each name is imported on first use, so that a command loads only what it needs.
"""

import ast
import functools
import importlib
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from odlasso._cache import CACHE_VARIABLE, cache_folder
    from odlasso._data.batch import DEFAULT_KEY, Batch, Floats
    from odlasso._data.features import Targets
    from odlasso._encoding.feedback import counted
    from odlasso._encoding.formula_terms import check_syntax
    from odlasso._encoding.settings import SIDE_ROLES, FileSettings
    from odlasso._errors import listing, suggestion
    from odlasso._events.adoption import adopted_for_events
    from odlasso._events.fields import FLUSH, is_flush
    from odlasso._events.reader import EventReader
    from odlasso._events.registry import Address
    from odlasso._events.waiting import Origin, as_events
    from odlasso._events.windowing import EventWindowing, Skipped
    from odlasso._files.as_events import events_in
    from odlasso._files.scoring import scored
    from odlasso._files.sources.text import Text
    from odlasso._files.table import open_table
    from odlasso._formats import (
        arrow_message,
        commands,
        dead_letters,
        json_message,
        messages,
        results,
        spreadsheet,
        text,
    )
    from odlasso._formats.dead_letters import DeadLetter
    from odlasso._formats.plain_rows import PlainRows
    from odlasso._formats.text import as_text, leading
    from odlasso._model import memory_size, saved_size, windows_seen
    from odlasso._printable import printable
    from odlasso._result import COLUMNS
    from odlasso._settings import (
        Limits,
        ModelSettings,
        WindowSettings,
        canonical,
        choices_of,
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
    from odlasso._streaming.gathering import Gathering
    from odlasso._streaming.in_process import MemoryStore, fit_batches
    from odlasso._streaming.parts import Part
    from odlasso._streaming.windowing import Ledger, Windowing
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
