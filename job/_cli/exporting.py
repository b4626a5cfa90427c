"""The work of ``models list`` and ``models export``."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from job._cli.terminal import note
from job._state import model_files, snapshot
from job._state.folder import JobFolder
from job._state.snapshot import SavedKey, SavedModel
from odlasso import OdlassoError
from odlasso._runtime import listing, printable, windows_seen

_COLUMNS = ("key", "features", "windows", "rows", "waiting")
_WAITING = "waiting.jsonl"


def show(given: str | None, folder: JobFolder, *, as_json: bool) -> None:
    described = (line for saved in _keys(given, folder) for line in _described(saved))
    lines = sorted(described, key=lambda line: line["key"])
    if as_json:
        for line in lines:
            print(json.dumps(line, ensure_ascii=False))
        return
    width = max(len(printable(line["key"])) for line in [*lines, {"key": "key"}])
    print("key".ljust(width), *(name.rjust(12) for name in _COLUMNS[1:]))
    for line in lines:
        counts = (
            [line.get("error")] if "error" in line else [f"{line[n]:12,}" for n in _COLUMNS[1:]]
        )
        print(printable(line["key"]).ljust(width), *counts)


def export(given: str | None, folder: JobFolder, output: Path, wanted: Sequence[str]) -> None:
    model_files.prepare(output)
    (rows := output / _WAITING).unlink(missing_ok=True)
    missing, corrupt, n_waiting = set(wanted), {}, 0

    def is_wanted(saved: SavedModel) -> bool:
        """A key stands for all its responses."""
        missing.difference_update(names := {saved.key, saved.name})
        return not wanted or not names.isdisjoint(wanted)

    def models() -> Iterator[tuple[str, bytes]]:
        nonlocal n_waiting
        for key in _keys(given, folder):
            try:
                found = [(of, of.model(), of.waiting()) for of in filter(is_wanted, key.models())]
            except OdlassoError as error:
                named = {name for name in wanted if f"{name}/".startswith(f"{key.key}/")}
                if named or not wanted:
                    missing.difference_update(named)
                    corrupt[key.key] = error
                continue
            for saved, model, waiting in found:
                if model:
                    yield saved.name, model.to_bytes()
                if waiting:
                    n_waiting += saved.window_state.pending
                    with rows.open("ab") as file:
                        file.writelines(message + b"\n" for message in waiting)
        if missing:
            raise OdlassoError(f"the snapshot has no key {listing(sorted(missing))}")

    note(f"Models written to {output}: {model_files.write(output, models()):,}.")
    if n_waiting:
        note(
            f"{n_waiting:,} rows were still waiting for a full window, and are in no model yet. "
            f"They are saved in {rows}, which `odlasso send` can send again."
        )
    if corrupt:
        first = next(iter(corrupt.values()))
        raise OdlassoError(f"all keys were exported except {listing(list(corrupt))}: {first}")


def _keys(given: str | None, folder: JobFolder) -> Iterator[SavedKey]:
    note(f"Reading {(path := snapshot.locate(given, folder))}")
    return snapshot.read(path)


def _described(key: SavedKey) -> list[dict[str, Any]]:
    try:
        return [dict(zip(_COLUMNS, _counts(saved), strict=True)) for saved in key.models()]
    except OdlassoError as error:
        return [{"key": key.key, "error": str(error)}]


def _counts(saved: SavedModel) -> tuple[str | int, ...]:
    state, model = saved.window_state, saved.model()
    n_windows = windows_seen(model) if model else 0
    return saved.name, len(state.features), n_windows, state.fired, state.pending
