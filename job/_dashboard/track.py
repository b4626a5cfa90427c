"""One model's results over time, in a bounded number of windows."""

import copy
import sys
from dataclasses import dataclass

from odlasso import Effect, Result
from odlasso._runtime import COLUMNS, Floats, name_of

MOST_WINDOWS, FEWEST_WINDOWS = 256, 16
_MOST_ARMS = 6
_MOST_WARNINGS, _LONGEST_WARNING = 20, 1000
# What Python's objects take around the numbers, rounded up.
_FRAME_BYTES, _TRACK_BYTES, _GROUP_BYTES, _EFFECT_BYTES = 1000, 4000, 400, 600
_TIME_LENGTH = 24


@dataclass(frozen=True, slots=True)
class Frame:
    """What the plots need of one window. ``serial`` counts the results before it."""

    serial: int
    window: int
    n_total: int
    first_time: str | None
    last_time: str | None
    lambda_: float
    sigma: float
    prediction_error: float
    features: tuple[str, ...]
    feature_bytes: int
    estimate: Floats
    std_error: Floats
    margin: Floats
    # Those of the first arms, over all rows.
    effects: tuple[Effect, ...]


@dataclass(slots=True)
class Sighting:
    """The windows in which one kind of warning was given, and its last wording."""

    text: str
    first: int
    last: int


class Track:
    """The latest quarter of ``capacity`` windows, and every ``stride``-th of the older ones."""

    def __init__(self, first: Result) -> None:
        self.latest = first
        self.frames: list[Frame] = []
        self.warnings: dict[str, Sighting] = {}
        self.capacity, self.stride = MOST_WINDOWS, 1
        self.restart: tuple[int, int] | None = None
        self.size = self.version = 0
        self.written: float | None = None

    @property
    def n_recent(self) -> int:
        return self.capacity // 4

    @property
    def can_shrink(self) -> bool:
        return len(self.frames) > FEWEST_WINDOWS

    def add(self, result: Result) -> None:
        if self.frames and result.window <= self.latest.window:
            self._rewind(result.window)
        self.latest = result
        self.frames.append(self._frame(result))
        self._note_warnings(result)
        self._thin()

    def shrink(self) -> None:
        """Make do with half as many windows from now on."""
        self.capacity = max(len(self.frames) // 2, FEWEST_WINDOWS)
        self._thin()

    def snapshot(self) -> "Track":
        held = copy.copy(self)
        held.frames, held.warnings = list(self.frames), copy.deepcopy(self.warnings)
        return held

    def _rewind(self, window: int) -> None:
        """The model began again, or went back to a savepoint, so later windows are void."""
        if window < self.latest.window:
            self.restart = self.latest.window, window
        self.frames = [frame for frame in self.frames if frame.window < window]
        self.warnings = {name: seen for name, seen in self.warnings.items() if seen.first < window}
        for seen in self.warnings.values():
            seen.last = min(seen.last, window - 1)
        if not self.frames:
            self.capacity, self.stride = MOST_WINDOWS, 1

    def _frame(self, result: Result) -> Frame:
        last = self.frames[-1] if self.frames else None
        # Names outweigh the numbers, so windows with the same names share them.
        if last and last.features == result.features:
            features, feature_bytes = last.features, last.feature_bytes
        else:
            features, feature_bytes = result.features, _bytes_of(result.features)
        return Frame(
            serial=last.serial + 1 if last else 0,
            window=result.window,
            n_total=result.n_total,
            first_time=result.first_time and result.first_time[:_TIME_LENGTH],
            last_time=result.last_time and result.last_time[:_TIME_LENGTH],
            lambda_=result.lambda_,
            sigma=result.sigma,
            prediction_error=result.prediction_error,
            features=features,
            feature_bytes=feature_bytes,
            estimate=result.estimate,
            std_error=result.std_error,
            margin=result.ci_upper - result.estimate,
            effects=tuple(of for of in result.effects[:_MOST_ARMS] if of.segment is None),
        )

    def _note_warnings(self, result: Result) -> None:
        for warning in result.warnings[:_MOST_WARNINGS]:
            text = warning[:_LONGEST_WARNING]
            name = name_of(text)
            before = self.warnings.pop(name, None)
            first = before.first if before else result.window
            self.warnings[name] = Sighting(text, first, result.window)
        for name in list(self.warnings)[:-_MOST_WARNINGS]:
            del self.warnings[name]

    def _thin(self) -> None:
        while True:
            older, recent = self.frames[: -self.n_recent], self.frames[-self.n_recent :]
            self.frames = [frame for frame in older if frame.serial % self.stride == 0] + recent
            if len(self.frames) <= self.capacity:
                break
            self.stride *= 2
        self.size = self._measure()

    def _measure(self) -> int:
        latest, newest = self.latest, self.frames[-1]
        names = {id(frame.features): frame.feature_bytes for frame in self.frames}
        texts = (*latest.warnings, *latest.groups, latest.method, latest.cov_type, *self.warnings)
        texts += (latest.family, *latest.confirmed, *latest.p_confirmed, *latest.drift)
        texts += (*latest.controls, *latest.references, *latest.references.values())
        answers = (*latest.segments, *latest.contrasts)
        effects = [*latest.effects, *(of for frame in self.frames for of in frame.effects)]
        texts += (*answers, *(name for of in effects for name in (of.arm, of.segment or "")))
        return (
            _TRACK_BYTES
            + sum(3 * frame.estimate.nbytes + _FRAME_BYTES for frame in self.frames)
            + sum(names.values())
            + len(COLUMNS) * newest.estimate.nbytes
            + newest.feature_bytes
            + _GROUP_BYTES * len(latest.groups)
            + _EFFECT_BYTES * (len(effects) + len(answers))
            + _bytes_of((*texts, *(seen.text for seen in self.warnings.values())))
        )


def _bytes_of(texts: tuple[str, ...]) -> int:
    return sys.getsizeof(texts) + sum(map(sys.getsizeof, texts))
