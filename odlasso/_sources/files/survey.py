"""The first pass over a file, in memory that does not grow with it."""

import re

from odlasso._columns.cells import Missing
from odlasso._columns.feedback import Note, Progress
from odlasso._columns.names import folded
from odlasso._columns.profile import Profile
from odlasso._sources.files.formats.base import Source


def survey(
    source: Source, missing: Missing, note: Note, progress: Progress, formula: str | None = None
) -> tuple[dict[str, Profile], int]:
    """Each column's profile, and the number of rows."""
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
            profiles[name].add(cells, chunk.lines, missing)
        rows += len(chunk.lines)
        progress("Surveying", chunk.done)
    progress("Surveying", 1.0)
    for name, declared in source.declared.items():
        profiles[name].declared = declared
    return profiles, rows
