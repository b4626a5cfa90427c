from dataclasses import dataclass

import numpy as np
import pytest

from odlasso._columns.settings import ColumnSettings
from odlasso._sources.files.formats import base
from odlasso._sources.files.table import open_table


@dataclass
class Read:
    features: tuple
    groups: dict
    batches: list
    notes: str
    progress: list

    @property
    def X(self):
        return np.vstack([batch.X for batch in self.batches])

    @property
    def y(self):
        return [value for batch in self.batches for value in batch.y.tolist()]

    @property
    def columns(self):
        return dict(zip(self.features, self.X.T.tolist(), strict=True))


@pytest.fixture
def read(tmp_path):
    """Read text, bytes or a path. The target is y unless a formula or another is given."""

    def read(content, **options):
        if "formula" not in options:
            options.setdefault("target", "y")
        path = content
        if isinstance(content, str | bytes) and content != "-":
            path = tmp_path / "data"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        notes, progress = [], []
        with open_table(
            str(path),
            ColumnSettings(**options),
            note=notes.append,
            progress=lambda *step: progress.append(step),
        ) as table:
            batches = list(table.batches())
        return Read(table.features, table.groups, batches, "\n".join(notes), progress)

    return read


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(base, "CHUNK_ROWS", 16)
