"""Reading the keys in a savepoint or checkpoint, with no broker and no cluster."""

import contextlib
import io
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from job._flink.failures import root_cause
from job._flink.options import mini_cluster
from job._java.jars import flink_home, job_jar, python_runtime
from job._java.tools import QUICK_START, java
from job._state.folder import JobFolder, as_uri, local_path
from odlasso import OdlassoError, OnlineDebiasedLasso
from odlasso._runtime import WindowState, as_events, json_message, model_name
from operators._framing import framed_values, unpickled
from operators._response_state import events_of, saved_models
from operators._state import entries_of

# The JVM's own messages would land between the keys.
_QUIET = ("-Xlog:disable", "-XX:+DisplayVMOutputToStderr")
_END = b"\xff" * 4


@dataclass(frozen=True)
class SavedModel:
    """A key's, or that of one of its responses. It has no model before its first window."""

    key: str
    window_state: WindowState
    _stored: list[bytes]
    _saved: bytes
    _chunks: Mapping[int, bytes]

    @property
    def name(self) -> str:
        events, response = self.window_state.events, self.window_state.response
        if events and response:
            return model_name(events.key_field and self.key, response)
        return self.key

    def model(self) -> OnlineDebiasedLasso | None:
        if log := self.window_state.log:
            return log.opened(self._saved, map(self._chunks.get, entries_of(self.window_state)))
        return OnlineDebiasedLasso.from_bytes(self._saved) if self._saved else None

    def waiting(self) -> list[bytes]:
        """The rows or events that wait for a window, as messages."""
        window_state, stored = self.window_state, self._stored
        if window_state.events:
            events = list(as_events(self.key, window_state, stored))
            if len(events) != window_state.pending:
                raise OdlassoError("the buffered events are corrupt")
            return events
        rows, _, sparse = window_state.waiting_rows(stored)
        if len(rows) != window_state.pending:
            raise OdlassoError("the buffered rows are corrupt")
        batch = window_state.unpacked(rows, None, sparse)
        batch = replace(batch, key=self.key, groups=window_state.groups)
        return [json_message.encode(batch)] if len(rows) else []


@dataclass(frozen=True)
class SavedKey:
    """The state as PyFlink encoded it: values that each follow their length."""

    key: str
    _window_states: bytes
    _rows: bytes
    _model: bytes
    _tables: bytes = b""

    def models(self) -> list[SavedModel]:
        """One, unless it has several responses."""
        states = [WindowState.from_json(of) for of in unpickled(self._window_states) or [b""]]
        saved, stored = b"".join(unpickled(self._model)), []
        with contextlib.suppress(EOFError):
            stored = list(framed_values(io.BytesIO(self._rows)))
        chunks, entries = dict[int, bytes](), io.BytesIO(self._tables)
        with contextlib.suppress(EOFError, StopIteration):
            while entry := entries.read(8):
                chunks[int.from_bytes(entry, "big")] = next(framed_values(entries))
        if states[0].response is None:
            return [SavedModel(self.key, states[0], stored, saved, chunks)]
        models = saved_models(saved)
        return [
            SavedModel(
                self.key, state, events_of(stored, response), models.get(response, b""), chunks
            )
            for state in states
            for response in [state.response or ""]
        ]


def locate(given: str | None, folder: JobFolder) -> Path:
    """A snapshot, its ``_metadata``, or a job's folder, which stands for its newest snapshot."""
    folder = JobFolder(as_uri(given)) if given else folder
    if (path := folder.path) is None:
        raise OdlassoError(f"{folder} is not on this machine; copy a savepoint here first")
    if (path / "_metadata").is_file():
        return path
    if path.name == "_metadata" and path.is_file():
        return path.parent
    if latest := local_path(folder.latest_snapshot() or ""):
        return latest
    raise OdlassoError(f"there is no savepoint or checkpoint in {path}; name one with --from")


def read(snapshot: Path) -> Iterator[SavedKey]:
    """One key at a time, in no order."""
    options = [f"{name}={value}" for name, value in mini_cluster().items()]
    with tempfile.TemporaryDirectory(prefix="odlasso-") as scratch, tempfile.TemporaryFile() as log:
        steady = _copied(snapshot, Path(scratch)) if snapshot.name.startswith("chk-") else snapshot
        command = [java(), *QUICK_START.split(), *_QUIET, f"-Djava.io.tmpdir={scratch}"]
        jars = [job_jar(), *python_runtime(), flink_home() / "lib/*"]
        command += ["-cp", ":".join(map(str, jars)), "odlasso.PrintSnapshot"]
        command += [as_uri(str(steady)), *options]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log) as reader:
            try:
                assert reader.stdout
                fields = framed_values(reader.stdout, _END)
                for key, *state in zip(*[fields] * 5, strict=False):
                    yield SavedKey(key.decode(errors="replace"), *state)
            except EOFError:
                reader.communicate()
                log.seek(0)
                _, cause = root_cause(log.read().decode(errors="replace").rpartition('"main" ')[2])
                raise OdlassoError(
                    f"cannot read {snapshot}, which may be incomplete: {cause}"
                ) from None
            finally:
                reader.kill()


def _copied(checkpoint: Path, scratch: Path) -> Path:
    """A running job deletes a checkpoint within seconds, but a file that is open stays readable."""
    (copy := scratch / checkpoint.name).mkdir()
    with contextlib.ExitStack() as opened:
        paths = filter(Path.is_file, checkpoint.iterdir())
        for name, file in [(path.name, opened.enter_context(path.open("rb"))) for path in paths]:
            try:
                (copy / name).hardlink_to(checkpoint / name)
            except OSError:
                with (copy / name).open("wb") as target:
                    shutil.copyfileobj(file, target)
    return copy
