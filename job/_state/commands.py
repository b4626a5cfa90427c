"""Leaving commands in a job's folder, and collecting its answers. Commands.java takes them."""

import contextlib
import re
import time
import uuid
from collections.abc import Callable, Iterator

from pyarrow import fs

from job._state.folder import JobFolder
from odlasso import OdlassoError, OnlineDebiasedLasso
from odlasso._runtime import commands

_SUFFIX = ".command"


class CommandFolder:
    def __init__(self, folder: JobFolder) -> None:
        self._last = 0
        self._files, self._root = fs.LocalFileSystem(), str(folder.path)
        if folder.path is None:
            try:
                # Flink has a scheme for each of its two S3 plug-ins.
                uri = re.sub(r"^s3[ap]:", "s3:", folder.uri)
                self._files, self._root = fs.FileSystem.from_uri(uri)
            except ValueError as error:
                raise OdlassoError(f"cannot leave a command in {folder}: {error}") from None

    def post(self, command: commands.Command) -> str:
        """Returns its name. The job takes commands in the order of their names."""
        self._last = max(time.time_ns(), self._last + 1)
        name = f"{self._last:020}-{uuid.uuid4().hex[:8]}"
        self._files.create_dir(f"{self._root}/commands")
        # The job must never see half of one.
        with self._files.open_output_stream(draft := f"{self._root}/commands/{name}.draft") as file:
            file.write(commands.encode(command))
        self._files.move(draft, self.path_of(name))
        return name

    def collect(self, name: str) -> str | None:
        """The command's answer, once. There is none until a checkpoint holds its effect."""
        path = f"{self._root}/answers/{name}.txt"
        with contextlib.suppress(FileNotFoundError):
            answer = self._read(path).decode().strip()
            with contextlib.suppress(PermissionError):
                self._files.delete_file(path)
            return answer
        return None

    def path_of(self, name: str) -> str:
        return f"{self._root}/commands/{name}{_SUFFIX}"

    def refuse_unusable_imports(self, adopt: Callable[[str, OnlineDebiasedLasso], object]) -> None:
        """Or the job would refuse them itself, and then read the stream without their history."""
        for path in self._waiting():
            try:
                if (command := commands.decode(self._read(path))).action == "import":
                    adopt(command.key, OnlineDebiasedLasso.from_bytes(command.model))
            except OdlassoError as error:
                raise OdlassoError(
                    f"a pending import for this job cannot be used: {error}. Change the settings, "
                    f"or cancel the import by deleting {path}"
                ) from None

    def _waiting(self) -> Iterator[str]:
        listed = fs.FileSelector(f"{self._root}/commands", allow_not_found=True)
        paths = sorted(file.path for file in self._files.get_file_info(listed))
        return (path for path in paths if path.endswith(_SUFFIX))

    def _read(self, path: str) -> bytes:
        with self._files.open_input_file(path) as file:
            return bytes(file.read())
