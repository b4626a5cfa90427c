"""A shard's work: parse messages, and add up each key's rows where they are many."""

import contextlib
import time
from collections.abc import Hashable, Iterator

import msgspec
import numpy as np

from odlasso._arrays import Floats
from odlasso._core.learner import Learner
from odlasso._errors import OdlassoError
from odlasso._model import OnlineDebiasedLasso
from odlasso._saved.arrays import size_of
from odlasso._settings import Limits
from odlasso._sources.messages import messages
from odlasso._sources.messages.plain_rows import PlainRows
from odlasso._sources.origin import Origin
from odlasso._windows.count_window import Windowing
from odlasso._windows.shard_output import Message, ShardOutput, times_of
from odlasso._windows.state import WindowState

# Robust errors and a GLM rest on a shard's own fit, which takes this many rows to be sound.
_FEWEST_ROWS, _ROWS_A_FEATURE = 2000, 5
# The size of a part of unsummed rows, of all that a shard has to hand over, and of its pilots.
_PART_BYTES, _MOST_BYTES, _MOST_PILOT_BYTES = 2**21, 2**26, 2**28
# So few messages go whole. One with a typo in its names is then a dead letter with its value.
_FEW = 16
_MESSAGE_BYTES, _MODEL_BYTES = 400, 2**15
# A pilot is dropped after this many handovers without rows.
_PILOT_LIFE = 20

Outputs = Iterator[tuple[str, ShardOutput]]


class Gathering:
    def __init__(
        self, windows: Windowing, limits: Limits, role_fields: dict[str, str], longest_wait: float
    ) -> None:
        self._windows, self._limits, self._role_fields = windows, limits, role_fields
        self._longest_wait = longest_wait
        # Only the keyed operator knows a key's features, so each set of them has a lot of its own.
        self._lots: dict[str, dict[Hashable, _Lot]] = {}
        self._n_bytes = self._pilot_bytes = 0
        self._since = time.monotonic()
        self._plain = PlainRows(windows.model, limits)
        # The key and the lot of the last rows, and whether those had names.
        self._last: tuple[str, _Lot, bool] | None = None

    def add(self, origin: Origin, millis: int | None) -> Outputs:
        message = Message(origin, millis, 0)
        key, lot, by_name = self._last or ("", None, False)
        if (
            lot
            and not lot.state.extended
            and (row := self._plain.read(origin, key, lot.state.features, by_name))
        ):
            message.n_rows = 1
            yield from self._counted(
                lot, lot.add(message, lot.state, np.frombuffer(row, "<f8")[None])
            )
        else:
            yield from self._add_carefully(message)
        is_full = self._n_bytes > _MOST_BYTES or self._pilot_bytes > _MOST_PILOT_BYTES
        if is_full or time.monotonic() - self._since > self._longest_wait:
            yield from self.hand_over()

    def _add_carefully(self, message: Message) -> Outputs:
        """A bad message goes on whole, and the keyed operator makes it a dead letter."""
        origin = message.origin
        try:
            batch = messages.parse(origin.value, self._limits, self._role_fields)
            key = messages.settled_key(batch.key, origin.record_key, self._limits)
            if batch.sparse is not None:
                # Sparse controls have no sums that could be merged.
                yield key, ShardOutput.of([message])
                return
            name = frozenset(batch.features) if batch.features else batch.X.shape[1]
            lot, message.n_rows = self._lots.get(key, {}).get(name), len(batch.y)
            admitted = (
                self._windows.admit(lot.state if lot else None, batch) if len(batch.y) else None
            )
        except OdlassoError:
            yield self._key_of(origin), ShardOutput.of([message])
            return
        if admitted:
            if not lot:
                # A key's first rows fix its features, so later ones must not overtake them.
                for earlier in self._lots.setdefault(key, {}).values():
                    yield from self._counted(earlier, earlier.hand_over())
                named = bool(batch.features or self._windows.features)
                lot = self._lots[key][name] = _Lot(key, self._windows, admitted[0], named)
            yield from self._counted(lot, lot.add(message, *admitted))
            self._last = None if self._role_fields else (key, lot, bool(batch.features))
        if batch.flush:
            yield key, ShardOutput.of([], flush=True)

    def hand_over(self) -> Outputs:
        lots, self._lots, self._last = self._lots, {}, None
        self._n_bytes = self._pilot_bytes = 0
        for key, own in lots.items():
            for name, lot in own.items():
                yield from lot.hand_over()
                if (
                    lot.keeps_pilot()
                    and self._pilot_bytes + lot.pilot_bytes < _MOST_PILOT_BYTES / 2
                ):
                    self._lots.setdefault(key, {})[name] = lot
                    self._pilot_bytes += lot.pilot_bytes
        self._since = time.monotonic()

    def _counted(self, lot: "_Lot", parts: Outputs) -> Outputs:
        n_bytes, pilot_bytes = lot.n_bytes, lot.pilot_bytes
        yield from parts
        self._n_bytes += lot.n_bytes - n_bytes
        self._pilot_bytes += lot.pilot_bytes - pilot_bytes

    def _key_of(self, origin: Origin) -> str:
        with contextlib.suppress(OdlassoError):
            return messages.model_key(origin.value, origin.record_key, self._limits)
        return ""


class _Lot:
    """One key's rows. They wait raw until there are enough to add to ``_model``.

    A GLM's rows are linearised at the fit of the ``_pilot``, which has all of this shard's earlier
    rows. While that is unsure of any, they are handed over raw, for the key's own model to hold.
    """

    def __init__(self, key: str, windows: Windowing, state: WindowState, named: bool) -> None:
        self.state, self._key, self._windows, self._named = state, key, windows, named
        width = len(state.features)
        self._enough = max(_FEWEST_ROWS, _ROWS_A_FEATURE * width)
        self._sums = self._enough <= min(windows.sizes.size(), _MOST_BYTES / (10 * width))
        self._rows: list[Floats] = []
        self._raw: list[Message] = []
        self._summed: list[Message] = []
        self._n_raw = self._raw_bytes = self._idle = self.pilot_bytes = 0
        self._model: Learner | None = None
        self._pilot: Learner | None = None

    @property
    def n_bytes(self) -> int:
        model = _MODEL_BYTES + 24 * len(self.state.features) ** 2 if self._model else 0
        return self._raw_bytes + model + _MESSAGE_BYTES * len(self._summed)

    def add(self, message: Message, state: WindowState, rows: Floats) -> Outputs:
        if rows.shape[1] > state.row_width:
            self._rows = state.extend(self._rows)
        self.state, self._idle = state, 0
        self._rows.append(rows)
        self._n_raw += len(rows)
        self._raw_bytes += rows.nbytes + _MESSAGE_BYTES
        self._raw.append(message)
        if len(self._raw) > _FEW:
            message.origin = message.origin.without_value()
        else:
            self._raw_bytes += message.origin.n_bytes
        if self._sums and self._n_raw >= self._enough:
            yield from self._sum()
            if self._model and self._model.n_total >= self._windows.sizes.size():
                yield from self.hand_over()
        elif not self._sums and self._n_raw * self.state.row_width * 8 >= _PART_BYTES:
            yield self._hand_over_rows()

    def hand_over(self) -> Outputs:
        if self._raw and self._model:
            yield from self._sum()
        elif 0 < len(self._raw) <= _FEW:
            yield self._key, ShardOutput.of(self._take_raw()[0])
        elif self._raw:
            yield self._hand_over_rows()
        if self._model:
            model = OnlineDebiasedLasso._with(self._model.settings)
            model._learner, summed = self._model, self._summed
            self._model, self._summed = None, []
            yield self._part(summed, sums=model.to_bytes())

    def keeps_pilot(self) -> bool:
        self._idle += 1
        return self._pilot is not None and self._idle <= _PILOT_LIFE

    def _sum(self) -> Outputs:
        raw, rows = self._take_raw()
        batch, settings, features = (
            self.state.unpacked(rows, times_of(raw)),
            self._windows.model,
            self.state.features,
        )
        model, point = self._model or Learner(settings, features), None
        if model.model.linearises:
            pilot = self._pilot = self._pilot or Learner(settings, features)
            pilot.update(batch)
            # Such a pilot may never suit again: the key may have been reset since.
            if misled := pilot.watch.drift.since.any() or pilot.watch.extremes.dominated.any():
                self._pilot = None
            self.pilot_bytes = 0 if misled else 2 * size_of(pilot)
            if misled or not (settled := pilot.model.settled_point):
                yield self._part(raw, rows=rows.tobytes())
                return
            if not self._model:
                model.stored.moments.origin = pilot.stored.moments.origin.copy()
            shift = model.stored.moments.origin - pilot.stored.moments.origin
            point = settled.moved_by(shift[:-1])
            model.path.prediction_error = pilot.path.prediction_error
        model.update(batch, point=point)
        self._model = model
        self._summed += _without_values(raw)

    def _hand_over_rows(self) -> tuple[str, ShardOutput]:
        raw, rows = self._take_raw()
        return self._part(raw, rows=rows.tobytes())

    def _take_raw(self) -> tuple[list[Message], Floats]:
        taken = self._raw, np.concatenate(self._rows)
        self._raw, self._rows, self._n_raw, self._raw_bytes = [], [], 0, 0
        return taken

    def _part(
        self, listed: list[Message], rows: bytes = b"", sums: bytes = b""
    ) -> tuple[str, ShardOutput]:
        times = [each.time for each in listed if each.time is not None]
        return self._key, ShardOutput(
            msgspec.msgpack.encode(_without_values(listed)),
            msgspec.structs.replace(self.state),
            self._named,
            sum(each.n_rows for each in listed),
            (min(times), max(times)) if times else None,
            rows,
            sums,
        )


def _without_values(listed: list[Message]) -> list[Message]:
    for each in listed[:_FEW]:
        each.origin = each.origin.without_value()
    return listed
