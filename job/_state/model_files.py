"""A folder of saved models, one file for each key."""

import hashlib
import json
import re
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import quote, unquote

import msgspec

from odlasso import OdlassoError

SUFFIX = ".model"
# It names the keys that their files cannot.
_INDEX = "keys.json"
_LONGEST_NAME = 200


def prepare(folder: Path) -> None:
    """Call before the work. Models of two runs in one folder would be imported as one set."""
    folder.mkdir(parents=True, exist_ok=True)
    if any(folder.glob(f"*{SUFFIX}")):
        raise OdlassoError(f"{folder} holds models already; name a new folder, or empty it")


def write(folder: Path, models: Iterable[tuple[str, bytes]]) -> int:
    """Returns their number. After a failure none is left, so that a part never passes for all."""
    index, written = {}, dict[str, Path]()
    try:
        for key, model in models:
            name = quote(key, safe="")
            name = "%2E" + name[1:] if name.startswith(".") else name
            # Some file systems ignore the case of letters.
            if len(name) > _LONGEST_NAME or name.lower() in written:
                name = f"{name[:100]}+{hashlib.sha256(key.encode()).hexdigest()[:16]}"
                index[name + SUFFIX] = key
            written[name.lower()] = folder / (name + SUFFIX)
            written[name.lower()].write_bytes(model)
        if index:
            (folder / _INDEX).write_text(json.dumps(index, indent=1) + "\n")
    except BaseException:
        for path in written.values():
            path.unlink(missing_ok=True)
        raise
    return len(written)


def find(paths: Iterable[Path]) -> list[Path]:
    """A folder stands for all the models in it."""
    files = []
    for path in paths:
        if not (found := sorted(path.glob(f"*{SUFFIX}")) if path.is_dir() else [path]):
            raise OdlassoError(f"{path} has no {SUFFIX} files")
        files += found
    return files


def key_of(file: Path) -> str:
    name = file.name.removesuffix(SUFFIX)
    if not re.search(r"\+[0-9a-f]{16}$", name):
        return unquote(name, errors="surrogateescape")
    try:
        index = msgspec.json.decode(file.with_name(_INDEX).read_bytes(), type=dict[str, str])
        return index[file.name]
    except (OSError, KeyError, msgspec.DecodeError):
        raise OdlassoError(
            f"the model key of {file} is unknown, since no {_INDEX} in its folder lists the file; "
            "give --model-key"
        ) from None
