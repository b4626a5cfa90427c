"""The operators in this process, with a dictionary in the place of the JVM."""

import io
import json
import pickle
import struct
from collections import Counter, defaultdict
from types import SimpleNamespace
from unittest.mock import MagicMock

import msgspec

from job._state.snapshot import SavedKey
from odlasso._settings import Limits, ModelSettings, WindowSettings
from odlasso._windows.count_window import Windowing
from operators._count_window import CountWindow
from operators._framing import framed_values
from operators._records import (
    ANSWERS,
    BUNDLES,
    DEAD_LETTERS,
    NOTICES,
    REASONS,
    RESTORED,
    SAVE,
    WRITES,
)

SAVING = ["", None, ["", SAVE, 0, None, None]]


def records(messages):
    return [
        [key.decode(), 1000 * offset, ["in", 0, offset, key, value]]
        for offset, (key, value) in enumerate(messages)
    ]


def windows_of(window, **model):
    return Windowing(ModelSettings(**model), WindowSettings(window=window))


def encoded(batch):
    codes, numbers, items = {}, [], []
    for key, time, (topic, partition, offset, record_key, value, *_) in batch:
        own = [codes.setdefault(name, len(codes)) for name in (key, topic)]
        numbers.append(struct.pack(">qiqii", -1 if time is None else time, partition, offset, *own))
        items += record_key, value
    return msgspec.msgpack.encode([True, list(codes), b"".join(numbers), items])


def bundles(operator, batch):
    """Each bundle's outputs, as Bundles.java asks for them."""
    more = True
    while more:
        data, batch = encoded(batch), []
        *outputs, (tag, (more, *_)) = operator.process_element(data, MagicMock())
        assert tag is BUNDLES
        yield outputs


class Keyed:
    def __init__(self, windows, kind=CountWindow, state=None, cache_mb=1000, cached_keys=None):
        self.state = defaultdict(bytes) if state is None else state
        self.results, self.dead_letters, self.reads = defaultdict(list), [], Counter()
        self.notices, self.answers, self.reasons, self.gauges = [], [], {}, {}
        self.n_written, self.discarded = 0, []
        runtime = MagicMock(get_job_parameter={}.get, get_list_state=self._list_state)
        runtime.get_map_state().get = lambda entry: self._tables(self._key)[entry][4:]
        runtime._keyed_state_backend.set_current_key = lambda row: setattr(self, "_key", row[0])
        runtime.get_metrics_group().add_group().gauge = self.gauges.__setitem__
        self.operator = kind(
            windows,
            Limits(),
            {},
            2**20,
            2**20,
            False,
            None,
            None,
            None,
            None,
            cache_mb,
            cached_keys,
        )
        self.operator.open(runtime)
        saved = [data for (_, name), data in self.state.items() if name == "ledger" and data]
        self.send([["", None, ["", RESTORED, 0, None, data]] for data in saved])

    def send(self, batch):
        for outputs in bundles(self.operator, batch):
            for output in outputs:
                self._take(output)
        return self

    def save(self):
        return self.send([SAVING])

    def saved(self, key):
        """The key's models, as an export would find them."""
        state = self.save().state
        lists = (state[key, name] for name in ("ledger", "rows", "model"))
        tables = b"".join(struct.pack(">q", at) + of for at, of in self._tables(key).items())
        return SavedKey(key, *lists, tables).models()

    def _tables(self, key):
        return self.state.get((key, "tables"), {})

    def _take(self, output):
        tag, row = output if isinstance(output, tuple) else (None, output)
        if tag is WRITES:
            changes = io.BytesIO(row[0])
            for key in iter(
                lambda: changes.tell() < len(row[0]) and next(framed_values(changes)), False
            ):
                place = key.decode(), next(framed_values(changes)).decode()
                replaces, chunk = changes.read(1) == b"\1", next(framed_values(changes))
                self.n_written += len(chunk)
                if place[1] != "tables":
                    self.state[place] = (b"" if replaces else self.state[place]) + chunk
                elif chunk[8:]:
                    self.state.setdefault(place, {})[int.from_bytes(chunk[:8], "big")] = chunk[8:]
                else:
                    del self.state[place][int.from_bytes(chunk, "big")]
        elif tag is NOTICES:
            self.notices.append(row[0])
        elif tag is REASONS:
            self.reasons = json.loads(row[0])
        elif tag is ANSWERS:
            self.answers.append(row[2])
            self.discarded += row[3]
        elif tag is DEAD_LETTERS:
            self.dead_letters.append(json.loads(row[1]))
        else:
            assert tag is None, row
            self.results[row[0]].append(json.loads(row[1]))

    def _list_state(self, descriptor):
        def get():
            self.reads[name := descriptor.name] += 1
            data = self.state[self._key, name]
            if name == "silence":
                return list(struct.iter_unpack(">qq", data))
            values = framed_values(io.BytesIO(data + b"\xff" * 4), b"\xff" * 4)
            return list(values if name == "rows" else map(pickle.loads, values))

        return SimpleNamespace(get=get)
