"""The first pass over a file, in memory that does not grow with it."""

import itertools
import re

import msgspec

from odlasso._columns.absorbed_terms import parted_at_bar
from odlasso._columns.cells import Missing
from odlasso._columns.feedback import Note, Progress
from odlasso._columns.names import folded
from odlasso._columns.profile import Profile
from odlasso._columns.settings import ColumnSettings
from odlasso._sources.files.formats.base import Source

_NO_SETTINGS = ColumnSettings()


def survey(
    source: Source,
    missing: Missing,
    note: Note,
    progress: Progress,
    settings: ColumnSettings = _NO_SETTINGS,
) -> tuple[dict[str, Profile], int]:
    """Each column's profile, and the number of rows."""
    formula, only_controls = settings.formula, _only_controls(settings)
    in_c = re.findall(r"""\bC\(\s*(?:`([^`]*)`|Q\(['"](.*?)['"]\)|([^,()]*))""", formula or "")
    categories = {folded("".join(match)) for match in in_c}

    def new(name: str) -> Profile:
        return Profile(name, spellings=set() if folded(name) in categories else None)

    profiles = {name: new(name) for name in source.names or ()}
    rows = 0
    for chunk in source.chunks(note):
        for name, cells in chunk.columns.items():
            if name not in profiles:
                profiles[name] = new(name)
            # Such a column needs no type, and its many values would take long to look at.
            if not (profiles[name].present and folded(name) in only_controls):
                profiles[name].add(cells, chunk.lines, missing)
        rows += len(chunk.lines)
        progress("Surveying", chunk.done)
    progress("Surveying", 1.0)
    for name, declared in source.declared.items():
        profiles[name].declared = declared
    return profiles, rows


def _only_controls(settings: ColumnSettings) -> set[str]:
    """The folded names of the absorbed ids and sparse controls that give no feature or key."""
    formula, ids = parted_at_bar(settings.formula or "")
    others = msgspec.structs.replace(settings, formula=formula, sparse_controls=(), cluster_by=None)
    names = set(map(folded, itertools.chain(settings.sparse_controls, *ids)))
    return names.difference(map(folded, others.named_columns))
