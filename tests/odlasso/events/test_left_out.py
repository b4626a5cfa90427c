"""Every field that a key's model lacks is named, whenever it comes."""

import numpy as np
import pytest

from tests.events import Run
from tests.support import warned, warning


def promoted(first=100, absent=False):
    """b does nothing, but goes with promo, which has no value at first."""
    rng = np.random.default_rng(0)
    for at in range(1000):
        promo = (b := rng.normal()) + rng.normal()
        own = {"promo": promo} if at >= first else {} if absent else {"promo": None}
        yield {"b": b, **own, "y": 3 * promo + rng.normal()}


@pytest.mark.parametrize("options", [{"target": "y"}, {"formula": "y ~ ."}])
@pytest.mark.parametrize("absent", [False, True])
@pytest.mark.parametrize("first", [40, 100, 777])
def test_a_field_that_the_first_window_lacked_is_named_from_then_on(first, absent, options):
    for result in Run(promoted(first, absent), **options).results:
        assert ("left_out" in warned(result)) == (result.n_total > first)
    assert "'promo'" in warning(result, "left_out")


def test_with_indicators_a_field_that_was_null_joins_the_model():
    result = Run(promoted(), target="y", missing="indicator").flush()
    assert result.features == ("b", "promo", "promo[(missing)]")
    assert "left_out" not in warned(result)


@pytest.mark.parametrize("options", [{"formula": "y ~ b"}, {"target": "y", "drop": ("promo",)}])
def test_a_field_that_the_user_left_out_is_not_warned_of(options):
    assert "left_out" not in warned(Run(promoted(absent=True), **options).flush())


def test_a_late_field_that_could_be_no_feature_is_named_once():
    events = [e | {"seen": "2026-01-01"} if at > 500 else e for at, e in enumerate(promoted(0))]
    told = [text for of in Run(events, target="y").results[1:] for text in of.warnings]
    (named,) = [text for text in told if "'seen'" in text]
    assert "dates or times" in named
