"""Cluster ids as a fixed number of buckets. A union of clusters is a cluster too.

Saved models depend on this mapping, so it can never change.
"""

import hashlib
import re
from collections.abc import Iterable

import numpy as np

from odlasso._data.batch import Floats

# A prime, so that ids that rise in even steps fill every bucket.
N_BUCKETS = 251
_WHOLE = re.compile(r"(-?[0-9]{1,100})(\.0*)?")


def bucket_of(cluster: object) -> float:
    """NaN for a missing id. A whole number is its remainder, so a bucket stands for itself.

    >>> bucket_of(258), bucket_of(258.0), bucket_of("258"), bucket_of("anna"), bucket_of(None)
    (7.0, 7.0, 7.0, 207.0, nan)
    """
    if isinstance(cluster, int) or (isinstance(cluster, float) and cluster.is_integer()):
        return float(int(cluster) % N_BUCKETS)
    text = str(cluster).strip()
    if not text or (not isinstance(cluster, str) and text in ("None", "nan", "NaN", "NaT", "<NA>")):
        return np.nan
    if whole := _WHOLE.fullmatch(text):
        return float(int(whole[1]) % N_BUCKETS)
    digest = hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=8).digest()
    return float(int.from_bytes(digest, "big") % N_BUCKETS)


def buckets_of(clusters: Iterable[object]) -> Floats:
    return np.fromiter(map(bucket_of, clusters), np.float64)
