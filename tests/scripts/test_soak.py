"""The soak itself takes half an hour. Its verdict is tried here."""

import copy
import itertools
import json
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from job._config.layers import Layers
from job._flink.plan import Plan
from job._local.processes import Child
from job._local.stack import as_toml
from odlasso._output import results
from scripts.soaking.events import EVENTS
from scripts.soaking.exits import Exits
from scripts.soaking.rows import ROWS
from scripts.soaking.verdict import verdict
from scripts.soaking.workload import WINDOW
from tests.events import Run
from tests.streams import micro_batch
from tests.support import library_results, regression

NONE = {"lost": 0, "doubled": 0, "wrong": 0}
ONE_OF_EACH = {"lost": 1, "doubled": 1, "wrong": 1}


def as_records(pairs):
    return [
        SimpleNamespace(
            topic="in", partition=0, offset=offset, timestamp=None, key=key.encode(), value=value
        )
        for offset, (key, value) in enumerate(pairs)
    ]


def faults(found, dead_letters, expected):
    return list(verdict(found, dead_letters, expected).values())


def test_a_lost_doubled_or_changed_result_is_noticed():
    X, y = regression(0, 4 * WINDOW + 3, 5)
    values = [micro_batch("k", X[:7], y[:7]), b"not a message", micro_batch("k", X[7:], y[7:])]
    expected = ROWS.expected_of(as_records(("k", value) for value in values))
    bad = [{"partition": 0, "offset": 1}]

    found = library_results("k", X, y, WINDOW)
    assert faults(found, bad, expected) == [NONE, NONE]
    changed = copy.deepcopy(found[3])
    changed["estimate"][2] += 1e-6
    assert faults([found[0], found[0], found[2], changed], bad, expected) == [ONE_OF_EACH, NONE]


@pytest.fixture(scope="module")
def inputs():
    """The events of the soak's first 40 seconds."""
    return list(itertools.chain(*itertools.islice(EVENTS.inputs(np.random.default_rng(0)), 80)))


@pytest.fixture(scope="module")
def expected(inputs):
    return EVENTS.expected_of(as_records((each.key, each.value) for each in inputs))


def test_events_are_expected_to_give_what_a_job_that_restarts_gives(inputs, expected):
    columns = {name: EVENTS.settings[name] for name in ("key", "formula")}
    run = Run([each.value for each in inputs], WINDOW, **columns)
    # A bundle is taken key by key.
    keys = sorted((result["key"] for result in expected.results), key=EVENTS.keys.index)
    found = [json.loads(results.encode(*pair)) for pair in zip(keys, run.results, strict=True)]
    assert faults(found, expected.dead_letters, expected) == [NONE, NONE]
    assert {letter["offset"]: letter["reason"] for letter in expected.dead_letters} == run.skipped


def test_the_events_bring_new_levels_and_every_kind_of_bad_event(inputs, expected):
    for key in EVENTS.keys:
        own = [result for result in expected.results if result["key"] == key]
        assert len({len(result["features"]) for result in own}) >= 3
        n_rows = sum(each.n_rows for each in inputs if each.key == key)
        assert 0 <= n_rows - own[-1]["n_total"] < WINDOW
    reasons = " ".join(letter["reason"] for letter in expected.dead_letters)
    for cause in ("JSON", "'store'", "'region'", "'free'", "np.log(price)"):
        assert cause in reasons


@pytest.mark.parametrize(
    "change",
    [
        lambda result: result["estimate"].append(result["estimate"].pop() + 1e-6),
        lambda result: result["features"].reverse(),
        lambda result: result["std_error"].pop(),
        lambda result: result["groups"]["region"].update(statistic=1.0),
        lambda result: result.update(n_skipped=result["n_skipped"] + 1),
        lambda result: result.pop("references"),
    ],
)
def test_a_lost_doubled_or_changed_result_of_events_is_noticed(expected, change):
    _, *found = copy.deepcopy(expected.results)
    change(found[-1])
    assert faults([found[0], *found], expected.dead_letters, expected) == [ONE_OF_EACH, NONE]


@pytest.mark.parametrize("field", ["reason", "key", "value"])
def test_a_lost_doubled_or_changed_dead_letter_of_events_is_noticed(expected, field):
    _, *found, last = expected.dead_letters
    found += [found[0], last | {field: "another"}]
    assert faults(expected.results, found, expected) == [NONE, ONE_OF_EACH]


def test_no_transactional_prefix_starts_with_another(tmp_path):
    prefixes = []
    for workload in (ROWS, EVENTS):
        (config := tmp_path / "job.toml").write_text(as_toml(workload.job_settings()))
        plan = Plan.of(Layers(str(config), {}))
        prefixes += map(plan.transaction_prefix, ("results", "dead-letters"), plan.kafka.topics[1:])
    assert not any(one.startswith(other) for one, other in itertools.permutations(prefixes, 2))


def test_only_a_process_that_the_soak_killed_is_expected_to_end(tmp_path):
    command = [sys.executable, "-c", "import time; time.sleep(60)"]
    children = [Child("A child", command, tmp_path / "log") for _ in range(3)]
    exits, (_, killed_by_another, ended_just_before) = Exits(), children
    killed_by_another.kill()
    exits.expect(children)
    ended_just_before.stop()
    for child in children:
        child.kill()
    exits.record(children)
    assert exits.unexpected == [killed_by_another, ended_just_before]
