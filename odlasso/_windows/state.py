"""What is kept of a key beside its model, and the store that keeps it."""

from typing import NamedTuple, Protocol

import msgspec
import numpy as np

from odlasso._arrays import Floats
from odlasso._columns.settings import ColumnSettings
from odlasso._columns.skips import Skips
from odlasso._core.event_clock import NEVER
from odlasso._data.batch import Batch, ControlKind
from odlasso._data.roles import MODEL_ROLES, STORED_ROLES
from odlasso._data.sparse_rows import SparseRows
from odlasso._encoding.coding import Coding
from odlasso._errors import OdlassoError
from odlasso._model import OnlineDebiasedLasso
from odlasso._sources.events.left_out import LeftOut
from odlasso._windows.table_log import TableLog


class EventNotes(msgspec.Struct):
    """The fields that gave a key's events their key, time and metadata, and what it is to tell.

    ``reserved`` is the bytes set aside for the events that wait: ``event_bytes`` for each, and the
    ``surplus`` of those that now take more. ``has_only_tables`` says that none of them has a value
    in a column of unknown type.
    """

    key_field: str | None
    time_field: str | None
    skipped: int = 0
    news: list[str] = []
    reserved: int = 0
    event_bytes: int = 0
    surplus: int = 0
    has_only_tables: bool = False
    roles: dict[str, str] = msgspec.field(default_factory=dict, name="sides")
    skips: Skips = msgspec.field(default_factory=Skips)
    left_out: LeftOut = msgspec.field(default_factory=LeftOut)

    @classmethod
    def of(cls, columns: ColumnSettings) -> "EventNotes":
        return cls(columns.key, columns.time, roles=columns.model_roles)

    @property
    def ordered_roles(self) -> list[str]:
        return [role for role in MODEL_ROLES if role in self.roles]


class PackedRows(NamedTuple):
    """Rows as ``packed`` makes them, with what does not fit in there."""

    rows: Floats
    times: Floats | None
    sparse: SparseRows | None

    def part(self, which: slice) -> "PackedRows":
        rows, times, sparse = self
        own = None if times is None else times[which], None if sparse is None else sparse[which]
        return PackedRows(rows[which], *own)

    def after(self, earlier: "PackedRows") -> "PackedRows":
        rows, times, sparse = self
        if times is not None and earlier.times is not None:
            times = np.append(earlier.times, times)
        if sparse is not None and earlier.sparse is not None:
            sparse = SparseRows.joined([earlier.sparse, sparse])
        return PackedRows(np.concatenate([earlier.rows, rows]), times, sparse)

    def stored(self) -> list[bytes]:
        rows, times, sparse = self
        numbers = rows if times is None else np.concatenate((rows, times[:, None]), axis=1)
        data = numbers.astype("<f8", copy=False).tobytes()
        return [data] if sparse is None else [data, sparse.encode()]


class WindowState(msgspec.Struct, omit_defaults=True):
    """What a key's first rows fixed, and how many rows wait and have fired since.

    Once any row has brought a weight, an offset or a cluster, the key is ``extended``, and each has
    all three after its y. A file's rows end with their ids, the absorbed ones last. If the key is
    ``timed``, each waits with its time after all that. ``ignored`` is as in ``Batch``.
    ``merged`` is those of the fired rows that are in no result yet, and ``span`` their earliest and
    latest time. Where rows are put in order, ``late`` counts those that came behind the ``latest``
    or absurdly far ahead, and ``closed`` those of the periods that have ended.

    A model with ``controls`` has ``grown`` to so many bytes, and in the job its tables are in a
    ``log``. Each piece of rows that waits is followed by any sparse controls.

    A key with several responses has one of these for each, which names its ``response``.
    """

    features: tuple[str, ...]
    groups: dict[str, tuple[str, ...]]
    pending: int = 0
    fired: int = 0
    span: tuple[int, int] | None = None
    coding: Coding | None = None
    events: EventNotes | None = None
    extended: bool = False
    ignored: tuple[str, ...] = ()
    merged: int = 0
    response: str | None = None
    timed: bool = False
    latest: float = NEVER
    late: int = 0
    closed: int = 0
    controls: ControlKind | None = None
    grown: int = 0
    log: TableLog | None = None

    @property
    def row_width(self) -> int:
        return len(self.features) + 1 + len(STORED_ROLES) * self.extended + self._n_ids

    @property
    def _n_ids(self) -> int:
        return len(self.coding.ids) + len(self.coding.absorbed) if self.coding else 0

    def waiting_rows(self, stored: list[bytes]) -> PackedRows:
        """From the pieces that ``PackedRows.stored`` has made."""
        sparse = None
        if self.controls == "sparse" and stored:
            stored, sparse = stored[::2], SparseRows.joined([*map(SparseRows.decode, stored[1::2])])
        data, width = bytearray().join(stored), self.row_width + self.timed
        if len(data) % (8 * width) or (sparse is not None and len(data) != 8 * width * len(sparse)):
            raise OdlassoError("the buffered rows are corrupt")
        rows = np.frombuffer(data, "<f8").reshape(-1, width)
        return (
            PackedRows(rows[:, :-1], rows[:, -1], sparse)
            if self.timed
            else PackedRows(rows, None, sparse)
        )

    def unpacked(
        self, rows: Floats, times: Floats | None = None, sparse: SparseRows | None = None
    ) -> Batch:
        width, end = len(self.features), rows.shape[1] - self._n_ids
        y, *rest = rows[:, width:end].T
        metadata, ids, absorbed = dict(zip(STORED_ROLES, rest, strict=False)), None, None
        if times is not None:
            metadata["times"] = times
        if coding := self.coding:
            ids = rows[:, end : end + len(coding.ids)] if coding.ids else None
            absorbed = rows[:, -len(coding.absorbed) :] if coding.absorbed else None
        X, features = rows[:, :width], self.features
        return Batch(X, y, features, metadata=metadata, ids=ids, absorbed=absorbed, sparse=sparse)

    def extend(self, waiting: list[Floats]) -> list[Floats]:
        """Become ``extended``. Returns the rows that wait, in that form."""
        plain = [self.unpacked(rows) for rows in waiting]
        self.extended = True
        return [packed(batch.X, batch, extended=True) for batch in plain]

    @classmethod
    def from_json(cls, data: bytes) -> "WindowState":
        try:
            return msgspec.json.decode(data, type=cls)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise OdlassoError(f"the saved window state is corrupt: {error}") from None


class Store(Protocol):
    """Where one model's state is kept, with the rows or the events that wait for it, as bytes."""

    def window_state(self) -> WindowState | None: ...
    def keep_window_state(self, state: WindowState) -> None: ...
    def add_waiting(self, stored: bytes) -> None: ...
    def take_waiting(self) -> list[bytes]: ...
    def model(self) -> OnlineDebiasedLasso | None: ...
    def keep_model(self, model: OnlineDebiasedLasso) -> None: ...


def packed(X: Floats, batch: Batch, *, extended: bool = False) -> Floats:
    """The batch with this X, as rows that can wait."""
    after = (
        np.column_stack([batch.y, *map(batch.or_default, STORED_ROLES)])
        if extended or batch.stored_metadata
        else batch.y[:, None]
    )
    for ids in (of for of in (batch.ids, batch.absorbed) if of is not None):
        after = np.hstack([after, ids])
    return np.concatenate((X, after), axis=1, out=np.empty((len(X), X.shape[1] + after.shape[1])))
