"""Raw JSON events through the job."""

import base64
import json
import os
import re
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

from job._flink.options import mini_cluster
from job._java.jars import job_jar
from odlasso._simulation import ORDERS_FORMULA, orders
from tests import public_data
from tests.events import Run
from tests.job.running import await_said
from tests.support import ROOT, json_lines, odlasso, refusal, succeeded
from tests.timed import fitted, jittered, stream

EVENTS = ["--input-format", "events"]
ORDERS = list(orders(600, seed=0))
COLUMNS = {"formula": ORDERS_FORMULA, "key": "store", "time": "ts"}


def assert_as_in_process(found, events):
    for key in ("s1", "s2"):
        run = Run([event for event in events if event.get("store") == key], 100, **COLUMNS)
        run.flush()
        for result, expected in zip(found[key], run.results, strict=True):
            assert result["features"] == list(expected.features)
            for field in ("first_time", "last_time", "n_skipped", "n_total"):
                assert result[field] == getattr(expected, field)
            np.testing.assert_allclose(result["estimate"], expected.estimate, rtol=1e-9)


@pytest.fixture(scope="module")
def shop(new_topics, running_job):
    """The README's job, fed by a `send` whose standard input has not ended."""
    topics = new_topics()
    bad = [ORDERS[0] | {"price": "free"}, ORDERS[1] | {"price": 0}, {"price": 1}]
    events = [*ORDERS[:300], *bad, *ORDERS[300:]]
    command = [sys.executable, "-m", "job", "send", *EVENTS, "--key", "store"]
    with (
        running_job(topics, input_format="events", parallelism=2, **COLUMNS) as job,
        subprocess.Popen(command, stdin=subprocess.PIPE, env=os.environ | topics.env) as send,
    ):
        send.stdin.writelines(json.dumps(event).encode() + b"\n" for event in events)
        send.stdin.flush()
        topics.await_rows({"s1": 300, "s2": 300})
        topics.await_dead_letters(3)
        for reason in ("key 's1': the field 'price' is 'free'", "lacks the field 'store'"):
            await_said(job, reason)
    return topics, events


@pytest.mark.flink
def test_each_key_is_fitted_and_each_bad_event_is_one_dead_letter(shop):
    topics, events = shop
    assert_as_in_process(topics.results, events)
    letters = {letter["key"]: letter for letter in topics.dead_letters}
    assert "'price' is 'free'" in letters["s1"]["reason"]
    assert "lacks the field 'store'" in letters[None]["reason"]
    assert json.loads(base64.b64decode(letters["s2"]["value"])) == events[301]


@pytest.mark.flink
def test_the_manuals_flink_sql_gives_a_row_for_each_key_window_and_feature(shop, tmp_path):
    topics = shop[0]
    (sql,) = re.findall(
        r"```sql\n(.*?)```", (ROOT / "docs/reference/messages.md").read_text(), re.DOTALL
    )
    sql = sql.replace(
        "'odlasso-results'", f"'{topics.output}', 'scan.bounded.mode' = 'latest-offset'"
    )
    table, query, _ = sql.replace("kafka:9092", topics.settings["bootstrap_servers"]).split(";")
    options = mini_cluster() | {"pipeline.jars": job_jar().as_uri(), "parallelism.default": 1}
    # Not standard output, where Flink may log a warning as its cluster shuts down.
    rows = tmp_path / "rows.json"
    script = f"""
import json
from pyflink.common import Configuration
from pyflink.table import EnvironmentSettings, TableEnvironment
options = Configuration()
for name, value in {options!r}.items():
    options.set_string(name, str(value))
settings = EnvironmentSettings.new_instance().with_configuration(options).build()
env = TableEnvironment.create(settings)
env.execute_sql({table!r})
with open({str(rows)!r}, "w") as file:
    json.dump([list(row) for row in env.execute_sql({query!r}).collect()], file, default=str)
"""
    env = os.environ | {"FLINK_LOG_DIR": str(tmp_path), "TZ": "UTC"}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=env)
    succeeded(done)
    fields = ("estimate", "std_error", "ci_lower", "ci_upper", "p_adjusted")
    expected = [
        [key, r["window"], r["last_time"][:19].replace("T", " "), name, *(r[f][at] for f in fields)]
        for key, results in topics.results.items()
        for r in results
        for at, name in enumerate(r["features"])
    ]
    assert sorted(json.loads(rows.read_text())) == sorted(expected)


@pytest.mark.flink
def test_the_bank_file_as_events_and_as_half_a_file_ends_at_least_squares(
    shared_data, new_topics, running_job, tmp_path
):
    topics, table = new_topics(), public_data.bank(shared_data)
    half, columns = len(table) // 2, ["--target", "y", "--drop", "duration", "--key", "as"]
    table[:half].assign(**{"as": "half"}).to_csv(tmp_path / "history.csv", index=False)
    rest = [table.assign(**{"as": "all"}), table[half:].assign(**{"as": "half"})]
    pd.concat(rest).to_csv(tmp_path / "stream.csv", index=False, sep=";", decimal=",")
    succeeded(odlasso("fit", "history.csv", *columns, "--save", "history", cwd=tmp_path))
    succeeded(odlasso("models", "import", "history", cwd=tmp_path))
    settings = {"input_format": "events", "target": "y", "drop": ["duration"], "key": "as"}
    started = time.time()
    with running_job(topics, tmp_path, **settings):
        flags = [*EVENTS, "--key", "as", "--flush"]
        succeeded(odlasso("send", "stream.csv", *flags, cwd=tmp_path, env=topics.env))
        topics.await_rows({"all": len(table), "half": len(table)})
    assert topics.dead_letters == []
    assert not [name for name in topics.results["all"][0]["features"] if "month" in name]
    for key in ("all", "half"):
        public_data.assert_is_the_banks_fit(last := topics.results[key][-1], table)
        # With no --time, these are the records' own.
        first_time, last_time = (
            pd.Timestamp(last[f"{end}_time"]).timestamp() for end in ("first", "last")
        )
        assert started < first_time <= last_time < time.time()


@pytest.mark.flink
def test_a_file_of_events_needs_no_broker(tmp_path):
    (tmp_path / "orders.jsonl").write_text("\n".join(map(json.dumps, ORDERS[:450])))
    flags = [f"--{name}={value}" for name, value in COLUMNS.items()]
    found = json_lines(
        succeeded(odlasso("run", "--input-file", "orders.jsonl", *EVENTS, *flags, cwd=tmp_path))
    )
    by_key = {key: [result for result in found if result["key"] == key] for key in ("s1", "s2")}
    assert_as_in_process(by_key, ORDERS[:450])


@pytest.mark.flink
def test_a_file_of_events_has_the_periods_and_the_late_rows_of_fit(tmp_path):
    rows = jittered(stream(n_rows=5000), 90)
    rows.loc[3000, "ts"] = 4_070_908_800_000
    rows.to_json(tmp_path / "rows.jsonl", orient="records", lines=True, double_precision=15)
    flags = ["--formula", "y ~ x", "--time=ts", "--every=10m", "--max-lateness=20s"]
    # While a slow worker starts, the file waits under back pressure, which is no silence.
    (slow := tmp_path / "python").write_text(
        f'#!/bin/sh\ncase "$*" in *beam_boot*) sleep 8;; esac\nexec {sys.executable} "$@"\n'
    )
    slow.chmod(0o755)
    flags += ["--python", slow]
    found = json_lines(
        succeeded(odlasso("run", "--input-file=rows.jsonl", *EVENTS, *flags, cwd=tmp_path))
    )
    expected = fitted(rows, tmp_path, every="10m", max_lateness="20s")["default"]
    assert expected[-1]["n_late"] > 100
    for name in ("n_window", "n_late", "period_end", "first_time"):
        assert [of[name] for of in found] == [of[name] for of in expected]


@pytest.mark.flink
def test_canals_lists_with_gaps_are_parted_by_key_and_an_update_is_told(tmp_path):
    rows = [e | {"price": None} if at % 7 == 3 and at > 300 else e for at, e in enumerate(ORDERS)]
    lists = [{"data": rows[at : at + 6], "type": "INSERT"} for at in range(0, len(rows), 6)]
    lists.append({"data": rows[:6], "type": "UPDATE"})
    (tmp_path / "canal.jsonl").write_text("\n".join(map(json.dumps, lists)))
    flags = ["--key=data.store", "--response=data.sales", "--missing=indicator"]
    flags += ["--reference=data.region=west", "--input-file=canal.jsonl"]
    done = odlasso("run", *EVENTS, *flags, cwd=tmp_path)
    last = {result["key"]: result for result in json_lines(succeeded(done))}
    options = {"target": "sales", "missing": "indicator", "reference": {"region": "west"}}
    for key in ("s1", "s2"):
        expected = Run([e for e in rows if e["store"] == key], 100, key="store", **options).flush()
        assert last[key]["features"] == [f"data.{name}" for name in expected.features]
        assert last[key]["references"] == {"data.region": "west"}
        np.testing.assert_allclose(last[key]["estimate"], expected.estimate, rtol=1e-9)
    assert re.search("dead letters begin at .* an update from Canal", done.stderr)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--target", "y"], "--target needs --input-format events"),
        (EVENTS, "name the events' response"),
        ([*EVENTS, "--formula", "y ~ (a"], "cannot read --formula"),
        ([*EVENTS, "--target", "y", "--targets", "0"], "need names"),
        (
            [*EVENTS, "--target", "y", "--schema-registry", "https://me:pw@host"],
            "basic.auth.user.info",
        ),
        (["--every", "1"], "every cannot be '1'. Write a duration"),
        (["--every", "0s"], "every must be longer than 0"),
        (["--max-lateness", "-1m"], "max_lateness cannot be '-1m'"),
        (["--every", "1h", "--shards", "2"], "in one order, so it cannot be used with shards"),
        (["--half-life", "1h", "--input-file", "a"], "needs each row's time; with input_file"),
        (
            [*EVENTS, "--target=y", "--time=ts", "--every=1h", "--schema-registry=http://host"],
            "give that to odlasso.flink.fit",
        ),
    ],
)
def test_a_mistake_in_the_settings_is_named(flags, said, tmp_path):
    assert said in refusal(odlasso("run", *flags, cwd=tmp_path))
