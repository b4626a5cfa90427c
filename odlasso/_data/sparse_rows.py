"""The sparse controls of some rows. Each control has a name, and a code that follows from that."""

import hashlib
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import msgspec
import numpy as np

from odlasso._arrays import Bools, Floats, Ints
from odlasso._errors import OdlassoError

# A lower code is a column's index, and its name is that number. Saved models depend on the codes.
_FIRST_HASH = 2**62
_LONGEST_INDEX, _LONGEST_NAME = 18, 100


def code_of_name(name: str) -> int:
    """
    >>> code_of_name("17"), code_of_name("017") >= 2**62
    (17, True)
    """
    if name.isdecimal() and len(name) <= _LONGEST_INDEX and str(int(name)) == name:
        return int(name)
    digest = hashlib.blake2b(name.encode(errors="surrogatepass"), digest_size=8).digest()
    return _FIRST_HASH + int.from_bytes(digest, "big") % _FIRST_HASH


@dataclass(frozen=True)
class SparseRows:
    """Row i has the ``codes`` and ``values`` from ``starts[i]`` on, and no code twice or with a 0.

    ``names`` has those of the codes that are hashes.
    """

    starts: Ints
    codes: Ints
    values: Floats
    names: Mapping[int, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, which: Bools | Ints | slice) -> "SparseRows":
        first, sizes = self.starts[:-1][which], self.starts[1:][which] - self.starts[:-1][which]
        starts = np.append(0, sizes.cumsum())
        entries = np.arange(starts[-1]) + (first - starts[:-1]).repeat(sizes)
        return SparseRows(starts, self.codes[entries], self.values[entries], self.names)

    @classmethod
    def of_matrix(cls, matrix: Any, shape: tuple[int, int] | None = None) -> "SparseRows":
        """From whatever SciPy makes one of."""
        # Programs that only read results should not wait for SciPy to load.
        from scipy.sparse import csr_array

        rows = csr_array(matrix, shape, dtype=np.float64, copy=True)
        rows.sum_duplicates()
        rows.eliminate_zeros()
        return cls(rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data)

    @classmethod
    def of_names(
        cls, sizes: Sequence[int] | Ints, names: Sequence[str], values: Floats | None = None
    ) -> "SparseRows":
        """Each row has so many of the ``names``. Without ``values`` they are counted."""
        place_of = {name: place for place, name in enumerate(dict.fromkeys(names))}
        codes = np.fromiter(map(code_of_name, place_of), np.int64, len(place_of))
        # By their codes, a row's entries have one order however the rows were cut into windows.
        distinct, ranks = np.unique(codes, return_inverse=True)
        places = ranks[np.fromiter(map(place_of.__getitem__, names), np.int64, len(names))]
        values = np.ones(len(names)) if values is None else values
        starts = np.append(0, np.cumsum(sizes, dtype=np.int64))
        rows = cls.of_matrix((values, places, starts), (len(sizes), max(len(distinct), 1)))
        by_code = dict(zip(codes.tolist(), place_of, strict=True))
        return cls(rows.starts, distinct[rows.codes], rows.values, by_code)

    @classmethod
    def joined(cls, parts: Sequence["SparseRows"]) -> "SparseRows":
        if len(parts) == 1:
            return parts[0]
        sizes = np.concatenate([np.diff(part.starts) for part in parts])
        codes, values = zip(*((part.codes, part.values) for part in parts), strict=True)
        names = {code: name for part in parts for code, name in part.used_names().items()}
        starts = np.append(0, sizes.cumsum())
        return cls(starts, np.concatenate(codes), np.concatenate(values), names)

    def names_of(self, codes: Ints) -> list[str]:
        """As results give them."""
        return [self.names.get(code, str(code))[:_LONGEST_NAME] for code in codes.tolist()]

    def used_names(self) -> dict[int, str]:
        """A part of some rows shares the names of them all."""
        hashes = np.unique(self.codes[self.codes >= _FIRST_HASH]).tolist()
        return {code: self.names[code] for code in hashes}

    def by_name(self) -> list[dict[str, float]]:
        """For a message."""
        names = (self.names.get(code, str(code)) for code in self.codes.tolist())
        entries = zip(names, self.values.tolist(), strict=True)
        return [dict(itertools.islice(entries, size)) for size in np.diff(self.starts).tolist()]

    def encode(self) -> bytes:
        whole = (of.astype("<i8").tobytes() for of in (self.starts, self.codes))
        values = self.values.astype("<f8").tobytes()
        return msgspec.msgpack.encode((*whole, values, self.used_names()))

    @classmethod
    def decode(cls, data: bytes) -> "SparseRows":
        try:
            kind = tuple[bytes, bytes, bytes, dict[int, str]]
            *whole, values, names = msgspec.msgpack.decode(data, type=kind)
            starts, codes = (np.frombuffer(of, "<i8").copy() for of in whole)
            rows = cls(starts, codes, np.frombuffer(values, "<f8").copy(), names)
            if starts[0] or (np.diff(starts) < 0).any():
                raise ValueError("their rows are out of order")
            if not starts[-1] == len(codes) == len(rows.values):
                raise ValueError("their parts differ in length")
        except (msgspec.DecodeError, ValueError, IndexError) as error:
            raise OdlassoError(f"the buffered sparse controls are corrupt: {error}") from None
        return rows
