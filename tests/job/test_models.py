"""`odlasso models`, and `fit --save`."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

from job._state import model_files
from job._state.snapshot import SavedKey
from odlasso import OdlassoError, OnlineDebiasedLasso
from tests.job.running import await_said, refused
from tests.streams import in_pieces, micro_batch
from tests.support import (
    ROOT,
    assert_is_least_squares,
    assert_same_results,
    fitted,
    json_lines,
    library_results,
    odlasso,
    refusal,
    regression,
    succeeded,
    vector_rows,
    wait_for,
)

WINDOW = 20


def models(*arguments, cwd):
    return odlasso("models", *arguments, cwd=cwd)


def opened(path):
    return OnlineDebiasedLasso.from_bytes(path.read_bytes())


def assert_same_model(model, expected):
    found, wanted = model.summary(), expected.summary()
    assert (found.window, found.n_total) == (wanted.window, wanted.n_total)
    for field in ("estimate", "std_error", "lasso"):
        np.testing.assert_allclose(getattr(found, field), getattr(wanted, field), atol=1e-9)


@pytest.fixture(scope="module")
def shops():
    """Two keys with a category, of which the first 230 rows each are history."""
    X, y = regression(0, 860, 2)
    table = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "y": y})
    return table.assign(shop=np.resize(["north", "süd/1"], 860), day=np.resize([*"xyz"], 860))


@pytest.fixture(scope="module")
def live(shops, new_topics, running_job, tmp_path_factory):
    """A job that starts from imported history, with its stream already waiting."""
    topics, folder = new_topics(), tmp_path_factory.mktemp("models")
    shops[:460].to_csv(folder / "history.csv", index=False)
    shops[460:].to_csv(folder / "stream.csv", index=False)
    columns = ["--target", "y", "--key", "shop"]
    succeeded(odlasso("fit", "history.csv", *columns, "--save", "history", cwd=folder))
    succeeded(odlasso("send", "stream.csv", *columns, cwd=folder, env=topics.env))
    succeeded(done := models("import", "history", cwd=folder))
    assert "carry out 2 commands at its next start" in done.stderr

    said = refused(topics, folder, cov_type="hc")
    assert 'cov_type "classical", not "hc"' in said
    with running_job(topics, folder, window=WINDOW, parallelism=2) as job:
        yield topics, folder, job


@pytest.mark.flink
def test_history_from_a_file_and_the_stream_equal_one_fit_of_all_rows(live, shops):
    topics, folder, _ = live
    topics.await_rows({"north": 430, "süd/1": 430})
    shops.to_csv(folder / "all.csv", index=False)
    arguments = ["all.csv", "--target", "y", "--key", "shop", "--format", "jsonl"]
    whole = {r["key"]: r for r in json_lines(succeeded(odlasso("fit", *arguments, cwd=folder)))}
    for key, table in shops.groupby("shop"):
        last = topics.results[key][-1]
        assert [result["window"] for result in topics.results[key]] == list(range(4, 14))
        assert last["features"] == whole[key]["features"]
        assert last["groups"]["day"] == pytest.approx(whole[key]["groups"]["day"])
        np.testing.assert_allclose(last["estimate"], whole[key]["estimate"], rtol=1e-9)
        X = pd.get_dummies(table[["a", "b", "day"]], drop_first=True).to_numpy(float)
        assert_is_least_squares(last["estimate"], last["std_error"], X, table.y.to_numpy())


@pytest.mark.flink
def test_a_reset_frees_a_key_from_a_typo_and_spares_the_others(live):
    topics, folder, _ = live
    X, y = regression(1, 47, 2)
    topics.send(in_pieces("bystander", X[:27], y[:27], 9))
    topics.send([(b"k", micro_batch("k", X[:5], y[:5], [name, "x1"])) for name in ("xo", "x0")])
    topics.await_dead_letters(1)
    succeeded(done := models("reset", "k", cwd=folder))
    assert "Reset 'k', which had 0 rows and 5 buffered." in done.stderr
    assert "no such key" in refusal(models("reset", "kk", cwd=folder))

    topics.send([(b"k", micro_batch("k", X, y, ["x0", "x1"]))])
    topics.send(in_pieces("bystander", X[27:], y[27:], 9))
    topics.await_rows({"k": 40, "bystander": 40})
    for key in ("k", "bystander"):
        assert_same_results(topics.results[key], library_results(key, X, y, WINDOW))


@pytest.mark.flink
def test_a_ruined_key_is_rolled_back_to_its_exported_model(live):
    topics, folder, _ = live
    # Over a megabyte, so it travels in pieces.
    X, y = regression(2, 80, 600)
    topics.send(in_pieces("wide", X[:47], y[:47], 47))
    topics.await_rows({"wide": 40})

    succeeded(done := models("export", "--output", "out", "--model-key", "wide", cwd=folder))
    assert "7 rows were still waiting" in done.stderr
    assert (folder / "out/wide.model").stat().st_size > 2**20
    assert_same_model(opened(folder / "out/wide.model"), fitted(X[:40], y[:40], WINDOW))

    topics.send(in_pieces("wide", X[:20] * 1e30, y[:20], 20))
    topics.await_rows({"wide": 60})
    succeeded(done := models("import", "out/wide.model", cwd=folder))
    assert "with 40 rows, in place of 60 rows and 7 buffered" in done.stderr
    succeeded(odlasso("send", "out/waiting.jsonl", cwd=folder, env=topics.env))
    topics.send(in_pieces("wide", X[47:], y[47:], 10))
    topics.await_rows({"wide": 80})
    assert_same_results(topics.results["wide"][3:], library_results("wide", X, y, WINDOW)[2:])


@pytest.mark.flink
def test_a_model_that_contradicts_the_job_or_a_broken_command_changes_nothing(live):
    topics, folder, job = live
    X, y = regression(3, 40, 2)
    topics.send(in_pieces("kept", X[:25], y[:25], 25))
    (folder / "kept.model").write_bytes(fitted(X, y, half_life=50).to_bytes())
    assert "half_life 50.0, not null" in refusal(models("import", "kept.model", cwd=folder))
    (folder / "odlasso-state/odlasso/commands/0.command").write_bytes(b"\0\xff{")
    await_said(job, "the command is malformed")
    # A message that looks like a command is only a bad message.
    count = len(topics.dead_letters)
    topics.send([(b"kept", b'{"action": "reset", "key": "kept"}')])
    topics.await_dead_letters(count + 1)

    topics.send(in_pieces("kept", X[25:], y[25:], 25))
    topics.await_rows({"kept": 40})
    assert_same_results(topics.results["kept"], library_results("kept", X, y, WINDOW))
    assert "Restarting" not in job.log.read_text()


@pytest.mark.flink
def test_a_command_acts_once_across_a_crash(new_topics, running_job, tmp_path):
    topics, (X, y) = new_topics(), regression(4, 80, 2)
    state = tmp_path / "odlasso-state/odlasso"
    state.mkdir(parents=True)
    # With a file in its place no answer can be written, as if the job had died just before.
    (state / "answers").touch()
    (tmp_path / "k.model").write_bytes(fitted(X[:20], y[:20]).to_bytes())
    succeeded(models("import", "k.model", cwd=tmp_path))
    with running_job(topics, tmp_path, window=WINDOW):
        topics.send(in_pieces("k", X[20:50], y[20:50], 30))
        topics.await_rows({"k": 40})
    assert len(list(state.glob("commands/*"))) == 1

    (state / "answers").unlink()
    with running_job(topics, tmp_path, window=WINDOW, parallelism=2):
        topics.send(in_pieces("k", X[50:], y[50:], 30))
        wait_for(lambda: topics.poll() or len(topics.results["k"]) >= 2, "another window")
        wait_for(lambda: not list(state.glob("commands/*")), "the answer")
        topics.await_rows({"k": 80})
    assert_same_results(topics.results["k"], library_results("k", X, y, WINDOW)[1:])
    assert [path.read_text() for path in state.glob("answers/*")] == [
        "Imported 'k', with 20 rows.\n"
    ]


@pytest.mark.flink
@pytest.mark.parametrize(
    "snapshot", ["format-1/savepoint-default", "format-1/checkpoint", "format-2/savepoint-default"]
)
def test_a_released_snapshot_is_listed_and_exported_with_no_broker(snapshot, tmp_path, monkeypatch):
    # The JVM writes this log to its standard output, as it does the keys.
    monkeypatch.setenv("JDK_JAVA_OPTIONS", "-Xlog:gc")
    given = ["--from", ROOT / "tests/saved" / snapshot]
    listed = json_lines(succeeded(models("list", *given, "--format", "jsonl", cwd=tmp_path)))
    assert listed == [{"key": "k", "features": 20, "windows": 2, "rows": 60, "waiting": 10}]
    succeeded(models("export", *given, "--output", "out", cwd=tmp_path))
    X, y = vector_rows("narrow")
    found, wanted = opened(tmp_path / "out/k.model").summary(), fitted(X[:60], y[:60], 30).summary()
    np.testing.assert_allclose(found.estimate, wanted.estimate, atol=1e-9)
    np.testing.assert_allclose(found.std_error, wanted.std_error, rtol=1e-9)
    assert json.loads((tmp_path / "out/waiting.jsonl").read_text())["y"] == y[60:70].tolist()


@pytest.mark.flink
def test_a_damaged_snapshot_gets_one_message_and_no_files(tmp_path):
    data = (ROOT / "tests/saved/format-2/savepoint-default/_metadata").read_bytes()
    for damaged, said in (
        (data[: len(data) // 2], "cannot read"),
        (
            data.replace(b"moments.gram", b"moments.grab"),
            "except 'k': the saved model is truncated",
        ),
    ):
        (tmp_path / "_metadata").write_bytes(damaged)
        assert said in refusal(models("export", "--from", ".", "--output", "out", cwd=tmp_path))
        assert list((tmp_path / "out").iterdir()) == []


def test_reading_a_snapshot_runs_no_code_of_its_own(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    trap = pickle.dumps(Trap())
    with pytest.raises(OdlassoError, match="corrupt: it names"):
        SavedKey("k", len(trap).to_bytes(4, "big") + trap, b"", b"").models()
    assert not (tmp_path / "sprung").exists()


def test_every_key_finds_its_file_again(tmp_path):
    keys = ["a", "A", ".", "../up", "a b+%41", "größe 🌡", "x" * 1024, "x" * 1023, "k.model", "\0"]
    assert model_files.write(tmp_path, ((key, key.encode()) for key in keys)) == len(keys)
    files = model_files.find([tmp_path])
    assert sorted(map(model_files.key_of, files)) == sorted(keys)
    assert all(file.read_bytes().decode() == model_files.key_of(file) for file in files)
    assert len({file.name.lower() for file in files}) == len(keys)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["reset", "k"], "no job has its state in"),
        (["list"], "no savepoint or checkpoint in"),
        (["list", "--from", "s3://bucket/savepoint"], "copy a savepoint here"),
        (["export", "--output", "."], "holds models already"),
        (["import", "good.model", "cut.model"], "cut.model: the saved model is truncated"),
        (["import", "empty.model"], "has seen no rows"),
        (["import", ".", "--model-key", "k"], "is for one file"),
        (["import", "good.model", "good.model"], "given twice"),
        (["import", "good.model", "--model-key", ""], "not empty"),
        (["import", "absent.model"], "No such file"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_command(tmp_path, arguments, said):
    good = (ROOT / "tests/saved/format-1/default.model").read_bytes()
    for name, data in {
        "good": good,
        "cut": good[:-9],
        "empty": OnlineDebiasedLasso().to_bytes(),
    }.items():
        (tmp_path / f"{name}.model").write_bytes(data)
    assert said in refusal(models(*arguments, cwd=tmp_path))
    assert not (tmp_path / "odlasso-state").exists()
