"""The demo's experiment: raw events with known effects, and their lifts window by window."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from odlasso import Effect, Result
from odlasso._runtime import ColumnSettings, lift_cells

COLUMNS = ColumnSettings(
    formula="spend ~ arm * past_spend",
    treatment="arm",
    segments=("device",),
    reference={"arm": "A"},
)
# The user's own settings override these, but not the columns.
DEFAULTS: dict[str, Any] = {"split": {"A": 1, "B": 1, "C": 1}, "window": 1000}
_TRUTH = "B adds 2 (+10%) on mobile and 0 on desktop, so 1 (+5%) overall. C has no effect."
_N_EVENTS, _COLUMN = 12_000, 34


def events(seed: int) -> Iterator[bytes]:
    rng = np.random.default_rng(seed)
    for index in range(_N_EVENTS):
        arm, device = "ABC"[rng.integers(3)], ("desktop", "mobile")[rng.integers(2)]
        past_spend = round(rng.gamma(4, 5), 2)
        mean = 8 + 0.6 * past_spend + 2 * (arm == "B" and device == "mobile")
        spend = round(rng.gamma(16, mean / 16), 2)
        event = json.dumps({"arm": arm, "device": device, "past_spend": past_spend, "spend": spend})
        if not index:
            print(f"\nThe first event:\n  {event}")
            print(f"The formula, with effects for each device:\n  {COLUMNS.formula}")
            print(f"The true effects:\n  {_TRUTH}\n", flush=True)
        yield event.encode()


def show_lifts(key: str, result: Result) -> None:
    if result.window == 1:
        print(
            f"\n  rows  lift over arm A, with its {100 * result.level:g}% interval; ** is confirmed"
        )
    lifts = (_lift(effect).ljust(_COLUMN) for effect in result.effects if effect.segment is None)
    end = "\n\n" if result.n_total == _N_EVENTS else "\n"
    print(f"{result.n_total:6,}  {''.join(lifts)}".rstrip(), end=end, flush=True)


def _lift(effect: Effect) -> str:
    if not math.isfinite(effect.lift_upper - effect.lift_lower):
        return f"{effect.arm} has too few rows"
    lift, lower, upper = lift_cells(effect)
    return f"{effect.arm} {lift:>6} [{lower}, {upper}]{' **' * effect.confirmed}"
