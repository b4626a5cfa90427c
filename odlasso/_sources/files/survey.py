"""The first pass over a file, in memory that does not grow with it."""

from odlasso._columns.cells import Missing
from odlasso._columns.feedback import Note, Progress
from odlasso._columns.profile import Profile
from odlasso._sources.files.formats.base import Source


def survey(
    source: Source, missing: Missing, note: Note, progress: Progress
) -> tuple[dict[str, Profile], int]:
    """Each column's profile, and the number of rows."""
    profiles = {name: Profile(name) for name in source.names or ()}
    rows = 0
    for chunk in source.chunks(note):
        for name, cells in chunk.columns.items():
            if name not in profiles:
                profiles[name] = Profile(name)
            profiles[name].add(cells, chunk.lines, missing)
        rows += len(chunk.lines)
        progress("Surveying", chunk.done)
    progress("Surveying", 1.0)
    return profiles, rows
