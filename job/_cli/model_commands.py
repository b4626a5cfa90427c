"""The work of ``models import`` and ``models reset``."""

import time
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from job._cli.terminal import note
from job._state import model_files
from job._state.commands import CommandFolder
from job._state.folder import JobFolder, Notices
from odlasso import OdlassoError, OnlineDebiasedLasso
from odlasso._runtime import commands, counted, listing, windows_seen

# A folder that is not mounted does not show whether its job runs.
_REMOTE_TIMEOUT_SECONDS = 120


def reset(folder: JobFolder, keys: Sequence[str]) -> None:
    if folder.path and not folder.path.is_dir():
        raise OdlassoError(
            f"no job has its state in {folder}; give the job's --name and --state-dir"
        )
    _refuse_unusable(keys)
    _deliver(folder, (commands.Command("reset", key) for key in keys))


def import_(folder: JobFolder, paths: Sequence[Path], key: str | None) -> None:
    files = model_files.find(paths)
    if key is not None and len(files) > 1:
        raise OdlassoError(f"--model-key is for one file, but {len(files):,} were given")
    keys = [model_files.key_of(file) for file in files] if key is None else [key]
    _refuse_unusable(keys)
    # All are checked before any is sent.
    for file in files:
        try:
            windows_seen(OnlineDebiasedLasso.from_bytes(file.read_bytes()))
        except OdlassoError as error:
            raise OdlassoError(f"{file}: {error}") from None
    pairs = zip(keys, files, strict=True)
    _deliver(folder, (commands.Command("import", key, file.read_bytes()) for key, file in pairs))


def _refuse_unusable(keys: Sequence[str]) -> None:
    if bad := [key for key in keys if not key or key.encode(errors="replace").decode() != key]:
        raise OdlassoError(f"a key must be UTF-8 text and not empty; check {listing(bad)}")
    if repeated := [key for key, count in Counter(keys).items() if count > 1]:
        raise OdlassoError(f"a key is given twice: {listing(repeated)}")


def _deliver(folder: JobFolder, given: Iterable[commands.Command]) -> None:
    command_folder, refusals = CommandFolder(folder), []
    waiting = [command_folder.post(command) for command in given]
    deadline = time.monotonic() + _REMOTE_TIMEOUT_SECONDS

    def may_answer() -> bool:
        return folder.has_running_job() if folder.path else time.monotonic() < deadline

    if running := may_answer():
        note("Waiting for the job's next checkpoint. Ctrl-C stops waiting, but does not cancel.")
    notices = Notices(folder)
    while running and waiting:
        time.sleep(0.2 if folder.path else 2)
        running = may_answer()
        for _, text in notices.new():
            if "cannot read" in text:
                note(f"Warning: {text}")
        while waiting and (answer := command_folder.collect(waiting[0])):
            del waiting[0]
            if answer.startswith(commands.REFUSED):
                refusals.append(answer.removeprefix(commands.REFUSED))
            else:
                note(answer)
    if waiting:
        note(
            f"No job is running from {folder}. The job will carry out "
            f"{counted(len(waiting), 'command')} at its next start, before it reads any row. "
            f"To cancel a command, delete its file in {folder}/commands."
        )
    if refusals:
        more = f" {len(refusals) - 1:,} more were refused too." if refusals[1:] else ""
        raise OdlassoError(refusals[0].rstrip(".") + "." + more)
