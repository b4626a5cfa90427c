"""Cluster ids as *codes*: whole numbers that a double holds exactly.

A model of many clusters keeps a bucket for each remainder of a code by ``N_BUCKETS``. Saved models
depend on this mapping, so it can never change.
"""

import hashlib
import re
from collections.abc import Iterable

import numpy as np

from odlasso._arrays import Floats, Ints

# A prime, so that ids that rise in even steps fill every bucket.
N_BUCKETS = 251
# A lower number is a bare bucket, from a row that was saved in format 3.
FIRST_CODE = N_BUCKETS
_MOST_PLAIN, _HASHES = 2**53 - FIRST_CODE, 2**44
_WHOLE = re.compile(r"(-?[0-9]{1,100})(\.0*)?")


def code_of(cluster: object) -> float:
    """NaN for a missing id. A whole number is only shifted, unless it is negative or huge.

    >>> code_of(7), code_of(7.0), code_of("7"), code_of("anna") % N_BUCKETS, code_of(None)
    (258.0, 258.0, 258.0, 207.0, nan)
    """
    if isinstance(cluster, int) or (isinstance(cluster, float) and cluster.is_integer()):
        return _of_whole(int(cluster))
    text = str(cluster).strip()
    if not text or (not isinstance(cluster, str) and text in ("None", "nan", "NaN", "NaT", "<NA>")):
        return np.nan
    if whole := _WHOLE.fullmatch(text):
        return _of_whole(int(whole[1]))
    hashed = _hash(text)
    return _of_hash(hashed // N_BUCKETS, hashed % N_BUCKETS)


def codes_of(clusters: Iterable[object]) -> Floats:
    return np.fromiter(map(code_of, clusters), np.float64)


def codes_of_whole(numbers: Ints) -> Floats:
    is_plain = numbers.min(initial=0) >= 0 and int(numbers.max(initial=0)) < _MOST_PLAIN
    return numbers.astype(np.float64) + FIRST_CODE if is_plain else codes_of(numbers.tolist())


def ids_of(codes: Floats) -> Floats:
    """Ids that have these codes, for a message."""
    return np.where(codes < FIRST_CODE, codes, codes - FIRST_CODE)


def _of_whole(number: int) -> float:
    if 0 <= number < _MOST_PLAIN:
        return float(number + FIRST_CODE)
    return _of_hash(_hash(hex(number)), number % N_BUCKETS)


def _of_hash(hashed: int, bucket: int) -> float:
    return float((_HASHES + hashed % _HASHES) * N_BUCKETS + bucket)


def _hash(text: str) -> int:
    digest = hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=8).digest()
    return int.from_bytes(digest, "big")
