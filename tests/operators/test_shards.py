"""Shards and the merging stage, in this process."""

import base64
import json
import tracemalloc
from unittest.mock import Mock

import numpy as np
import pytest
import statsmodels.api as sm

from odlasso._settings import Limits
from odlasso._sources.messages import messages
from odlasso._sources.messages.plain_rows import PlainRows
from odlasso._sources.origin import Origin
from odlasso._windows import gathering
from odlasso._windows.gathering import Gathering
from odlasso._windows.shard_output import ShardOutput
from operators._shards import MergingWindow, Shard
from tests.operators.driver import SAVING, Keyed, bundles, records, windows_of
from tests.operators.test_count_window import ODD_ROWS, row_message
from tests.streams import arrow, in_pieces, micro_batch, one_row
from tests.support import assert_is_least_squares, least_squares, outcomes, regression

FLUSH = (b"k", b'{"key": "k", "flush": true}')


class Sharded(Keyed):
    def __init__(self, windows, n_shards=3, **options):
        super().__init__(windows, MergingWindow, **options)
        self.shards = [Shard(windows, Limits(), {}, 1e9, None) for _ in range(n_shards)]
        self.parts = []
        for shard in self.shards:
            shard.open(None)

    def run(self, messages, checkpoint_every=10**9):
        for offset, record in enumerate(records(messages)):
            self._through(self.shards[offset % len(self.shards)], record)
            if offset % checkpoint_every == checkpoint_every - 1 or offset == len(messages) - 1:
                for shard in self.shards:
                    self._through(shard, SAVING)
                self.save()
        return self.results["k"]

    def _through(self, shard, record):
        for outputs in bundles(shard, [record]):
            self.parts += [ShardOutput.decode(row[1][4]) for row in outputs]
            self.send([[row[0], None, list(row[1])] for row in outputs])

    @property
    def share_summed(self):
        return (
            sum(part.n_rows for part in self.parts if part.sums) / self.results["k"][-1]["n_total"]
        )


@pytest.mark.parametrize("checkpoint_every", [20, 97, 10**9])
@pytest.mark.parametrize("window", [700, 5000])
def test_every_row_counts_once_whatever_falls_between_checkpoints(window, checkpoint_every):
    X, y = regression(0, 30_050, 6)
    job = Sharded(windows_of(window))
    found = job.run([*in_pieces("k", X, y, 100, arrow), FLUSH], checkpoint_every)
    assert_is_least_squares(found[-1]["estimate"], found[-1]["std_error"], X, y)
    assert [result["window"] for result in found] == list(range(1, len(found) + 1))
    sizes = [result["n_window"] for result in found]
    assert np.cumsum(sizes).tolist() == [result["n_total"] for result in found]
    assert window <= min(sizes[:-1]) <= max(sizes) < 2 * window + 2100
    assert (job.share_summed > 0.8) == (window == 5000 and checkpoint_every > 20)
    assert all(result["first_time"] <= result["last_time"] for result in found)
    assert not any(result["warnings"] for result in found)


def test_an_open_window_goes_on_without_shards():
    X, y = regression(0, 9000, 4)
    first = Sharded(windows_of(9000), n_shards=2)
    assert first.run(in_pieces("k", X[:5000], y[:5000], 100)) == []
    assert any(part.sums for part in first.parts)
    second = Keyed(windows_of(9000), state=first.state)
    (result,) = second.send(records(in_pieces("k", X[5000:], y[5000:], 100))).results["k"]
    assert (result["window"], result["n_window"]) == (1, 9000)
    assert_is_least_squares(result["estimate"], result["std_error"], X, y)


def test_columns_are_matched_by_name_or_else_by_place():
    X, y = regression(0, 15_000, 3)
    pieces = [(slice(start, start + 100), start // 5000) for start in range(0, 15_000, 100)]
    orders, names = ([0, 1, 2], [2, 0, 1], [0, 1, 2]), ([*"abc"], [*"cab"], None)
    messages = [(b"k", micro_batch("k", X[at][:, orders[n]], y[at], names[n])) for at, n in pieces]
    job = Sharded(windows_of(4000), n_shards=1)
    result = job.run([*messages, FLUSH])[-1]
    assert result["features"] == [*"abc"]
    assert job.share_summed > 0.8
    assert_is_least_squares(result["estimate"], result["std_error"], X, y)


def test_bad_messages_are_dead_letters_each_with_its_offset():
    X, y = regression(0, 5000, 4)
    good, wrong = in_pieces("k", X, y, 100), in_pieces("k", X[:, :3], y, 100)
    strays = [(b"k", b"{"), (b"k", one_row("k", np.ones(9), 1))]
    job = Sharded(windows_of(3000), n_shards=1)
    assert job.run([*good, *wrong, *strays, FLUSH])[-1]["n_total"] == 5000
    letters = {letter["offset"]: letter for letter in job.dead_letters}
    assert sorted(letters) == list(range(50, 102))
    assert len(job.dead_letters) == 52
    assert "rows have 3 features" in letters[50]["reason"]
    assert (letters[50]["truncated"], letters[50]["size"]) == (True, len(wrong[0][1]))
    assert [base64.b64decode(letters[at]["value"]) for at in (100, 101)] == [v for _, v in strays]


@pytest.mark.parametrize("cov_type", ["hc", "clustered"])
def test_robust_errors_and_weights(cov_type):
    rng = np.random.default_rng(0)
    units, X = rng.integers(200, size=30_000), rng.normal(size=(30_000, 5))
    y = X[:, 0] + (rng.normal(size=30_000) + rng.normal(size=200)[units]) * (1 + abs(X[:, 1]))
    messages = []
    for at in (slice(start, start + 100) for start in range(0, 30_000, 100)):
        ids = {"clusters": units[at].tolist()} if cov_type == "clustered" else {}
        # Equal weights change nothing, but only some messages have them.
        weights = {"sample_weight": 1} if at.start % 700 == 0 else {}
        response = {"value": y[at].tolist(), **ids, **weights}
        messages.append(
            (b"k", json.dumps({"key": "k", "X": X[at].tolist(), "y": response}).encode())
        )
    job = Sharded(windows_of(5000, cov_type=cov_type))
    result = job.run([*messages, FLUSH])[-1]
    kind = {"cov_type": "cluster", "cov_kwds": {"groups": units}}
    _, slopes, errors = least_squares(X, y, **({"cov_type": "HC1"} if cov_type == "hc" else kind))
    np.testing.assert_allclose(result["estimate"], slopes, atol=1e-9)
    np.testing.assert_allclose(result["std_error"], errors, rtol=0.05)
    assert job.share_summed > 0.9


@pytest.mark.parametrize(
    ("family", "level"), [("binomial", -0.5), ("binomial", -4), ("poisson", 0)]
)
def test_families_agree_with_statsmodels(family, level):
    X, y = outcomes(0, 150_000, 8, family, level)
    job = Sharded(windows_of(10_000, family=family))
    found = job.run([*in_pieces("k", X + 5, y, 250, arrow), FLUSH])
    result, fit = (
        found[-1],
        sm.GLM(y, sm.add_constant(X), getattr(sm.families, family.title())()).fit(),
    )
    np.testing.assert_array_less(abs(result["estimate"] - fit.params[1:]), 0.3 * fit.bse[1:])
    np.testing.assert_allclose(result["std_error"], fit.bse[1:], rtol=0.05)
    assert result["n_total"] == len(y)
    assert result["prediction_error"] > 0
    # Rows go raw until a shard knows the fit, which rare events delay.
    assert job.parts[0].rows
    assert job.share_summed > 0
    assert not any(each["warnings"] for each in found)


def test_drift_and_a_wild_value_are_told():
    X, y = regression(0, 60_000, 5)
    y[30_000:] -= X[30_000:, 0]
    X[45_000, 2] = 1e6
    found = Sharded(windows_of(5000)).run([*in_pieces("k", X, y, 100, arrow), FLUSH])
    assert not found[2]["warnings"]
    assert list(found[-1]["drift"]) == ["x0"]
    assert "outlier: a few rows have such extreme values of 'x2'" in found[-1]["warnings"][0]


def test_a_later_typo_does_not_fix_a_new_key_s_features():
    X, y = regression(0, 3000, 3)
    good, typo = micro_batch("k", X[:1000], y[:1000], [*"abc"]), micro_batch("k", X, y, [*"abd"])
    job = Sharded(windows_of(2000), n_shards=1)
    result = job.run([(b"k", good), (b"k", typo), (b"k", good), FLUSH])[-1]
    assert (result["features"], result["n_total"]) == ([*"abc"], 2000)
    assert [letter["offset"] for letter in job.dead_letters] == [1]


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_shard_s_memory_is_bounded_however_many_keys_it_meets(monkeypatch, family):
    for name in ("_MOST_BYTES", "_MOST_PILOT_BYTES"):
        monkeypatch.setattr(gathering, name, 2**20)
    shard = gathering.Gathering(windows_of(10_000, family=family), Limits(), {}, 1e9)
    X, y = np.zeros((2000, 10)), np.arange(2000.0) % 2
    held = []
    tracemalloc.start()
    for index in range(60):
        value = arrow(f"key-{index}", X[index % 2 :], y[index % 2 :], compression="zstd")
        list(shard.add(Origin("in", 0, index, None, value), None))
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(held[10:]) - min(held[2:]) < 2 * 2**20 < 30 * X.nbytes / 2


def test_a_shard_s_short_cut_hands_over_what_its_careful_reader_does(monkeypatch):
    named = [row_message("k", {"b": at % 7, "a": at % 5}, at) for at in range(20)]
    listed = [row_message("k", [at % 7, at % 5], at) for at in range(20)]
    values = [*named, *listed, *(each for odd in ODD_ROWS for each in (odd, *named[:2])), *listed]

    def handed_over():
        shard = Gathering(windows_of(30), Limits(), {}, 1e9)
        origins = (Origin("in", 0, at, b"k", value) for at, value in enumerate(values))
        parts = [part for origin in origins for part in shard.add(origin, origin.offset)]
        return [(key, part.encode()) for key, part in (*parts, *shard.hand_over())]

    monkeypatch.setattr(messages, "parse", parse := Mock(wraps=messages.parse))
    quick = handed_over()
    assert parse.call_count < len(values) - 50
    monkeypatch.setattr(PlainRows, "read", lambda *_: None)
    assert quick == handed_over()
