"""`odlasso demo` brings its own broker and job, and must take them away again."""

import os
import re
import signal
import subprocess
import sys

import psutil
import pytest

from job._cli import demo_experiment, demo_steps
from tests.support import (
    ROOT,
    assert_matches_vectors,
    json_lines,
    odlasso,
    refusal,
    succeeded,
    wait_for,
)

pytestmark = pytest.mark.flink


def test_a_file_streams_to_its_last_short_window_and_matches_the_vectors(tmp_path):
    options = "--target y --window 30 --preset paper --lambdas 0.05,0.1,0.2,0.3 --output out.jsonl"
    shown = odlasso("demo", ROOT / "tests/vectors/narrow.csv", *options.split(), cwd=tmp_path)
    assert "window 7, 205 rows" in succeeded(shown)
    assert_matches_vectors("narrow", json_lines((tmp_path / "out.jsonl").read_text()))
    assert [path.name for path in tmp_path.iterdir()] == ["out.jsonl"]


def test_a_mistake_in_the_options_is_reported_before_java_is_needed(tmp_path):
    file, no_java = ROOT / "tests/vectors/narrow.csv", {"JAVA_HOME": str(tmp_path)}
    assert "'yy'" in refusal(odlasso("demo", file, "--target", "yy", env=no_java))
    assert "no file is given" in refusal(odlasso("demo", "--target", "y", env=no_java))
    assert "give --treatment" in refusal(odlasso("demo", file, "--experiment", env=no_java))


def test_the_simulated_intervals_tighten_and_ctrl_c_leaves_nothing_behind(tmp_path):
    (scratch := tmp_path / "tmp").mkdir()
    with (log := tmp_path / "log").open("w") as output:
        demo = subprocess.Popen(
            [sys.executable, "-m", "job", "demo"],
            stdout=output,
            stderr=output,
            env={**os.environ, "TMPDIR": str(scratch)},
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
    try:
        wait_for(lambda: "   400  " in log.read_text() or demo.poll() is not None, "four windows")
        family = psutil.Process(demo.pid).children(recursive=True)
    finally:
        os.killpg(demo.pid, signal.SIGINT)
    assert demo.wait() in (0, 130)

    margins = [float(margin) for margin in re.findall(r"± (\S+)", log.read_text())]
    assert max(margins[6:8]) < min(margins[:2])
    assert "Traceback" not in log.read_text()
    assert len(family) >= 4
    assert not [p for p in family if p.is_running() and p.status() != psutil.STATUS_ZOMBIE]
    assert not list(scratch.iterdir())


def test_the_simulated_events_are_the_same_on_every_run(capsys):
    for events in (demo_steps._orders, lambda: demo_experiment.events(0)):
        first = list(events())
        assert first == list(events())
        assert first[0].decode() in capsys.readouterr().out
