import math
import tracemalloc

import msgspec

from job._dashboard import views
from job._dashboard.history import History
from job._dashboard.track import MOST_WINDOWS
from odlasso._output.dead_letters import DeadLetter
from tests.job.dashboard.made_up import names, result


def windows(history, key="k"):
    return [frame.window for frame in history.tracks[key].frames]


def test_a_long_run_keeps_its_start_an_even_sample_and_its_recent_windows():
    history = History()
    for window in range(1, 5001):
        history.add("k", result(window))
    kept, model = windows(history), views.model(history.tracks["k"], 1)
    assert MOST_WINDOWS / 2 < len(kept) <= MOST_WINDOWS
    assert kept == [*range(1, 4937, model["stride"]), *range(4937, 5001)]
    assert model["n_recent"] == 64


def test_the_memory_really_held_stays_under_the_bound_even_if_the_names_keep_changing():
    history = History(most_bytes=3_000_000)
    tracemalloc.start()
    try:
        for window in range(1, 151):
            history.add("steady", result(window, names(1000)))
            history.add("cut", result(window, names(1000 - window)))
            assert history.size <= 3_000_000
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert 1_000_000 < held < 3_000_000
    assert [windows(history, key)[-1] for key in ("steady", "cut")] == [150, 150]
    assert history.n_dropped == 0


def test_the_quietest_key_is_dropped_first():
    history = History(most_keys=2)
    for key, window in [("a", 1), ("b", 1), ("a", 2), ("c", 1)]:
        history.add(key, result(window))
    assert [key for key, _ in views.overview(history)["keys"]] == ["a", "c"]
    assert (history.n_dropped, history.n_models) == (1, 3)
    assert list(history.terms.values()) == [2, 2, 2]
    history.add("b", result(2))
    assert history.n_models == 3
    history.add("b", result(1))
    assert history.n_models == 4


def test_the_newest_key_stays_even_if_it_alone_is_too_large():
    history = History(most_bytes=1000)
    for key in "ab":
        history.add(key, result(1))
    assert list(history.tracks) == ["b"]


def test_a_model_that_goes_back_replaces_its_later_windows():
    history = History()
    for window in (1, 2, 3, 3):
        history.add("k", result(window, warnings=("late: a warning",) if window == 3 else ()))
    assert (windows(history), history.tracks["k"].restart) == ([1, 2, 3], None)
    history.add("k", result(1, ("other",)))
    track = history.tracks["k"]
    assert (windows(history), track.restart, track.warnings) == ([1], (3, 1), {})


def test_paths_follow_names_through_a_result_that_lists_fewer():
    history = History()
    history.add("k", result(1, "abc", [1, 2, 3]))
    history.add("k", result(2, "c", [4]))
    history.add("k", result(3, "cba", [5, 6, 7]))
    a, c, unknown = views.paths(history.tracks["k"], ["a", "c", "z"])["estimate"]
    assert (a[0], a[2], c) == (1, 7, [3, 4, 5])
    assert all(map(math.isnan, [a[1], *unknown]))


def test_warnings_and_dead_letters_are_bounded_too():
    history, big = History(), b"x" * 10**6
    for number in range(1, 101):
        history.add("k", result(number, warnings=(f"kind{number}: text",)))
        place = {"topic": "t", "partition": 0, "offset": number, "size": len(big)}
        history.refusals.add(
            DeadLetter(reason="r", key=None, record_key=None, value=big, **place), number
        )
    assert len(history.tracks["k"].warnings) == 20
    assert [letter["offset"] for letter in history.refusals.latest] == list(range(100, 80, -1))
    assert len(history.refusals.latest[0]["preview"]) < 200


def test_a_snapshot_keeps_its_moment():
    history = History()
    history.add("k", result(1, warnings=("drift: a",)))
    history.add("k", result(2, warnings=("drift: a",)))
    held = history.snapshot()
    before = msgspec.json.encode([views.model(held.tracks["k"], 1), views.terms(held)])
    history.add("k", result(2, "xy"))
    history.add("other", result(1))
    assert msgspec.json.encode([views.model(held.tracks["k"], 1), views.terms(held)]) == before
    assert (list(held.tracks), held.tracks["k"].frames[-1].features) == (["k"], ("a", "b", "c"))


def test_paths_keep_the_digits_that_their_errors_make_meaningful():
    history = History()
    history.add("k", result(1, "a", [123456789.123456], error=0.02))
    assert views.paths(history.tracks["k"], ["a"])["estimate"] == [[123456789.123456]]
