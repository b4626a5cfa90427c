"""All that the page can show, in bounded memory however long the stream runs."""

import copy
import sys
from collections import Counter

from job._dashboard.refusals import Refusals
from job._dashboard.terms import Term, have_same_terms, terms_of
from job._dashboard.track import Track
from odlasso import Result

MOST_KEYS = 1000
MOST_BYTES = 256 * 2**20
_LONGEST_TEXT = 1000
# Past these, a key that returns counts as a new model, which only makes the overall mark stricter.
_MOST_DROPPED = 100_000


class History:
    """Past its limits it thins the largest model's windows, and then drops the quietest keys."""

    def __init__(self, most_keys: int = MOST_KEYS, most_bytes: int = MOST_BYTES) -> None:
        self._most_keys, self._most_bytes = most_keys, most_bytes
        # In the order of their last results.
        self.tracks: dict[str, Track] = {}
        # How many models have each. The version changes whenever they may have.
        self.terms: Counter[Term] = Counter()
        self.terms_version = 0
        self.refusals = Refusals()
        # All that there have been. One that starts again is a new one, with a new chance to err.
        self.n_models = 0
        self._dropped: set[int] = set()
        self.size = self.n_results = self.n_dropped = self.n_skipped = 0
        self.last_skipped, self.last_written = "", 0.0

    def add(self, key: str, result: Result, written: float | None = None) -> None:
        """A file of results does not say when they were ``written``."""
        earlier = self._remove(key) if key in self.tracks else None
        if not (earlier and have_same_terms(earlier.latest, result)):
            self._count_terms(earlier.latest if earlier else None, result)
        self.n_models += result.window == 1 or not (earlier or hash(key) in self._dropped)
        track = earlier or Track(result)
        track.add(result)
        self.n_results += 1
        track.version, track.written = self.n_results, written
        self.last_written = max(self.last_written, written or 0.0)
        self.tracks[key] = track
        self.size += track.size + sys.getsizeof(key)
        if len(self.tracks) > self._most_keys:
            self._drop_quietest()
        while self.size > self._most_bytes and self._make_room():
            pass

    def skip(self, reason: str) -> None:
        self.n_skipped += 1
        self.last_skipped = reason[:_LONGEST_TEXT]

    def snapshot(self) -> "History":
        """The results as they are now. It shares their numbers, and goes on seeing refusals."""
        held = copy.copy(self)
        held.tracks = {key: track.snapshot() for key, track in self.tracks.items()}
        held.terms = self.terms.copy()
        return held

    def _count_terms(self, gone: Result | None, new: Result | None) -> None:
        self.terms_version += 1
        self.terms.update(terms_of(new) if new else ())
        for term in terms_of(gone) if gone else ():
            self.terms[term] -= 1
            if not self.terms[term]:
                del self.terms[term]

    def _make_room(self) -> bool:
        """False if only the newest key is left, at its fewest windows."""
        if roomy := [track for track in self.tracks.values() if track.can_shrink]:
            largest = max(roomy, key=lambda track: track.size)
            self.size -= largest.size
            largest.shrink()
            self.size += largest.size
        elif len(self.tracks) > 1:
            self._drop_quietest()
        else:
            return False
        return True

    def _drop_quietest(self) -> None:
        self._count_terms(self._remove(key := next(iter(self.tracks))).latest, None)
        if len(self._dropped) < _MOST_DROPPED:
            self._dropped.add(hash(key))
        self.n_dropped += 1

    def _remove(self, key: str) -> Track:
        track = self.tracks.pop(key)
        self.size -= track.size + sys.getsizeof(key)
        return track
