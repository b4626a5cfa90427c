"""max_lateness and every, on a file."""

import numpy as np
import pandas as pd
import pytest

from odlasso._sources.files import spool
from tests.support import assert_fits_schema, json_lines, odlasso, refusal, succeeded
from tests.timed import HOUR, START, as_backlog, fitted, jittered, named, stream


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    """So that rows must wait from one part of the file to the next."""
    whole = spool.Spool.rows
    monkeypatch.setattr(
        spool.Spool,
        "rows",
        lambda self: (
            (rows[start : start + 700], done)
            for rows, done in whole(self)
            for start in range(0, len(rows), 700)
        ),
    )


@pytest.mark.parametrize(
    ("disorder", "lateness"),
    [(lambda rows: jittered(rows, 600), "10m"), (as_backlog, "5h"), (lambda of: of[::-1], "1d")],
)
def test_rows_within_the_lateness_give_the_results_of_a_sorted_file(tmp_path, disorder, lateness):
    rows, model = stream(n_rows=6000, step=2, rho=0.8), {"half_life": 500, "cov_type": "hac"}
    expected = [of | {"n_late": 0} for of in fitted(rows, tmp_path, model)["default"]]
    assert fitted(disorder(rows), tmp_path, model, max_lateness=lateness)["default"] == expected


@pytest.mark.parametrize("last_only", [False, True])
def test_a_later_row_still_counts_and_is_counted(tmp_path, last_only):
    rows = stream(n_rows=6000)
    late = pd.concat([rows[3:2000], rows[:3], rows[2000:]])
    last = fitted(late, tmp_path, max_lateness="1m", last_only=last_only)["default"][-1]
    assert (last["n_total"], last["n_late"]) == (6000, 3)
    assert last["estimate"] == pytest.approx(fitted(rows, tmp_path)["default"][-1]["estimate"])


def test_too_short_a_lateness_is_warned_of(tmp_path):
    last = fitted(stream()[::-1], tmp_path, {"half_life": 168}, max_lateness="10m")["default"][-1]
    assert "out_of_order" in named(last)
    assert last["n_late"] > 17_000


def test_each_hour_that_has_rows_gives_one_result_also_for_a_rare_key(tmp_path):
    rows = stream()
    rows = rows[(rows.ts - START) // HOUR != 2].assign(shop="busy")
    rows.loc[[10, 11_000, 11_001], "shop"] = "rare"
    found = fitted(jittered(rows, 50), tmp_path, key="shop", every="1h", max_lateness="2h")
    for key, own in rows.groupby("shop"):
        sizes = own.groupby((own.ts - START) // HOUR).size()
        assert [(of["period_end"], of["n_window"]) for of in found[key]] == [
            (f"2026-01-01T{hour + 1:02}:00:00.000Z", size) for hour, size in sizes.items()
        ]
        assert [of["window"] for of in found[key]] == list(range(1, len(sizes) + 1))
    busy = rows[rows.shop == "busy"]
    assert found["busy"][-1]["estimate"] == pytest.approx([np.polyfit(busy.x, busy.y, 1)[0]])
    assert found["busy"][0]["first_time"] == "2026-01-01T00:00:00.000Z"
    assert_fits_schema("result", found["busy"][0])


def test_a_count_ends_windows_too_if_it_is_given(tmp_path):
    found = fitted(stream(n_rows=7200), tmp_path, every="1h", window=2500)["default"]
    assert [(of["n_window"], "period_end" in of) for of in found] == [
        (2500, False),
        (1100, True),
    ] * 2


def test_a_period_whose_last_window_a_count_has_ended_repeats_its_result(tmp_path):
    found = fitted(stream(n_rows=7200), tmp_path, every="1h", window=1800)["default"]
    assert [(of["n_total"], "period_end" in of) for of in found] == [
        *[(1800, False), (3600, False), (3600, True)],
        *[(5400, False), (7200, False), (7200, True)],
    ]
    assert found[2]["estimate"] == found[1]["estimate"]


@pytest.mark.parametrize(("today", "n_periods"), [(START + 5 * HOUR, 5), (START + 999 * HOUR, 3)])
def test_a_batch_from_a_fast_clock_is_passed_over_or_told(tmp_path, monkeypatch, today, n_periods):
    monkeypatch.setattr("time.time", lambda: today / 1000)
    rows = stream()
    rows.loc[5000:5010, "ts"] += 30 * 24 * HOUR
    found = fitted(rows, tmp_path, every="1h")["default"]
    assert (len(found), "out_of_order" in named(found[-1])) == (n_periods, n_periods < 5)


def test_a_first_window_is_filled_however_many_periods_it_takes(tmp_path):
    found = fitted(stream(n_rows=400), tmp_path, every="1m", first_window=150)["default"]
    assert [of["n_window"] for of in found] == [180, 60, 60, 60, 40]


@pytest.mark.parametrize("row", [0, 5000])
@pytest.mark.parametrize("ahead", [4_070_908_800_000, START + 200 * 24 * HOUR])
def test_one_future_time_ends_no_window_and_makes_no_other_row_late(
    tmp_path, monkeypatch, row, ahead
):
    monkeypatch.setattr("time.time", lambda: (START + 300 * 24 * HOUR) / 1000)
    rows = stream()
    rows.loc[row, "ts"] = ahead
    found = fitted(rows, tmp_path, every="1h")["default"]
    assert [of["n_window"] for of in found[:5]] == pytest.approx([3600] * 5, abs=1)
    assert found[-1]["n_total"] == len(rows)
    assert found[-1]["n_late"] == (ahead > START + 301 * 24 * HOUR)


def test_the_command_sorts_a_file_that_is_newest_first(tmp_path):
    stream(n_rows=6000, step=2)[::-1].to_csv(path := tmp_path / "rows.csv", index=False)
    command = "fit", path, "--formula", "y ~ x", "--format", "jsonl"
    for options in (("--half-life", 100, "--max-lateness", "1d"), ("--half-life", "100s")):
        last = json_lines(succeeded(odlasso(*command, "--time", "ts", *options)))[-1]
        assert last["ci_lower"][0] < 3 < last["ci_upper"][0]
        assert "out_of_order" not in named(last)
    assert "every needs each row's time" in refusal(odlasso(*command, "--every", "1h"))
