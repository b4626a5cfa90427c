"""No speed is judged here. The part that wraps the core's functions must still find them."""

from scripts.benchmarks import families


def test_the_watches_are_timed_under_both_estimators():
    early, late = families.watching_shares()
    assert early > 0
    assert late > 0
