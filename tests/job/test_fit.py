import csv
import io
import itertools
import re
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from job._cli import app, fit, terminal
from odlasso._sources.files import table as table_module
from tests.support import (
    ROOT,
    VECTORS,
    assert_matches_vectors,
    json_lines,
    odlasso,
    outcomes,
    refusal,
    result_of,
    succeeded,
)

NARROW = ROOT / "tests/vectors/narrow.csv"


@pytest.mark.parametrize("name", VECTORS)
def test_the_paper_preset_matches_the_vectors_without_java(name, tmp_path):
    first, window, lambdas = VECTORS[name].values()
    done = odlasso(
        *("fit", ROOT / f"tests/vectors/{name}.csv", "--target", "y", "--preset", "paper"),
        *("--first-window", first, "--window", window, "--lambdas", ",".join(map(str, lambdas))),
        *("--format", "jsonl"),
        env={"PATH": str(tmp_path), "JAVA_HOME": str(tmp_path)},
    )
    assert_matches_vectors(name, json_lines(succeeded(done)))


def test_keys_get_a_model_each_and_names_stay_text(tmp_path):
    header, *rows = NARROW.read_text().splitlines()
    header = header.replace("x1,", "=1+1,").replace("x3,", "größe,").replace("x2,", "a\x1b[2Jb,")
    lines = [f"{header},site,kind"]
    lines += [f"{row},{'@' if i % 2 else 'south'},{'abc'[i % 3]}" for i, row in enumerate(rows)]
    (file := tmp_path / "sites.csv").write_text("\n".join(lines))
    arguments = ("fit", file, "--target", "y", "--key", "site", "--window", 40)

    cells = list(csv.DictReader(succeeded(odlasso(*arguments, "--format", "csv")).splitlines()))
    assert {(cell["key"], cell["n_total"]) for cell in cells} == {("south", "103"), ("'@", "102")}
    assert float(next(c for c in cells if c["feature"] == "'=1+1")["estimate"]) > 0.5

    table = succeeded(odlasso(*arguments, env={"PYTHONIOENCODING": "ascii"}))
    assert "größe" in table
    assert "\x1b" not in table
    assert table.count("joint test") == 2


def test_beijing_agrees_with_least_squares(shared_data):
    done = odlasso(
        *("fit", shared_data / "PRSA_data_2010.1.1-2014.12.31.csv", "--target", "pm2.5"),
        *("--drop", "No,year,month,day,hour", "--window", 348, "--format", "jsonl"),
    )
    *earlier, last = json_lines(succeeded(done))
    assert "2,067 rows" in done.stderr
    assert (len(earlier) + 1, last["n_total"]) == (120, 41_757)
    estimates = dict(zip(last["features"], last["estimate"], strict=True))
    found = [estimates[name] for name in ("DEWP", "TEMP", "Iws")]
    assert found == pytest.approx([4.02, -6.25, -0.201], rel=0.03)
    assert any("--cov-type hac" in warning for warning in last["warnings"])


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["absent.csv", "--target", "y"], "absent.csv"),
        ([NARROW, "--target", "y", "--targets", "x99"], "'x99' in targets"),
        ([NARROW, "--target", "y", "--window", "ten"], "window cannot be 'ten'"),
    ],
)
def test_a_mistake_gets_one_message(arguments, said):
    assert said in refusal(odlasso("fit", *arguments))


def test_help_imports_nothing_heavy():
    probe = "import sys, job._cli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True).stdout
    assert "typer" in loaded.split()
    assert not {"numpy", "numba", "pyflink", "kafka", "pyarrow"}.intersection(loaded.split())


def test_a_large_file_of_numbers_is_fitted_without_loading_pandas(tmp_path):
    values = np.random.default_rng(0).normal(size=(30_000, 3))
    # These might be thousands, so the reader must look further down.
    values[0] = 1.234
    np.savetxt(path := tmp_path / "large.csv", values, "%.6g", ",", header="a,b,y", comments="")
    command = [sys.executable, "-X", "importtime", "-m", "job", "fit", path, "--response", "y"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "pyarrow.csv" in done.stderr
    assert "pandas" not in done.stderr.split()


def test_a_family_with_clusters_and_anytime_from_the_flags(tmp_path):
    (X, y), path = outcomes(0, 400, 2, "binomial"), tmp_path / "clicks.csv"
    table = pd.DataFrame(X, columns=["a", "b"]).assign(
        y=np.where(y, "yes", "no"), user=np.arange(400) % 50
    )
    table.to_csv(path, index=False)
    flags = ["--target", "y", "--family", "binomial", "--cluster-by", "user", "--anytime"]
    done = odlasso("fit", path, *flags, "--format", "csv")
    found = pd.read_csv(io.StringIO(succeeded(done)))
    options = {"family": "binomial", "cov_type": "clustered", "anytime": True}
    expected = result_of(X, y, 100, {"clusters": table.user}, **options)
    np.testing.assert_allclose(found.odds_ratio_lower, np.exp(expected.ci_lower))
    assert "Read 'y' as 1 for 'yes' and 0 for 'no'." in done.stderr
    assert "Confirmed for default: 'a'" in done.stderr
    assert "needs cov_type 'clustered'" in refusal(odlasso("fit", path, *flags, "--cov-type", "hc"))
    assert "with --cluster-by" in refusal(
        odlasso("fit", path, "--target", "y", "--cov-type", "clustered")
    )
    assert "give a file" in refusal(odlasso("demo", "--family", "binomial"))


def test_the_clearer_names_work_in_every_layer_as_the_others_do(tmp_path):
    (config := tmp_path / "job.toml").write_text('response = "y"\ninfer = ["x1", "x2"]')
    expected = succeeded(odlasso("fit", NARROW, "--target", "y", "--targets", "x1,x2"))
    for done in (
        odlasso("fit", NARROW, "--response", "y", "--infer", "x1,x2"),
        odlasso("fit", NARROW, "--config", config),
        odlasso("fit", NARROW, env={"ODLASSO_RESPONSE": "y", "ODLASSO_INFER": "x1,x2"}),
    ):
        assert succeeded(done) == expected
    config.write_text('response = "y"\ntarget = "x1"')
    assert "two names" in refusal(odlasso("fit", NARROW, "--config", config))
    assert "use --infer" in odlasso("fit", NARROW, "--target", "y", "--target", "x1").stderr


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["fit", NARROW, "--targets", "y"], "give --response y"),
        (["fit", NARROW, "--target", "y", "--targets", "y"], "give --response y"),
        (["fit", NARROW, "--target", "x1,x2"], "use --infer"),
        (["fit", NARROW, "--formula", "y ~ .", "--target", "x1"], "use --infer"),
        (["run", "--input-format", "events", "--targets", "y"], "give --response y"),
        (["run", "--target", "x1"], "use --infer"),
        (["run", "--cluster-by", "user", "--weight", "n", "--cov-type", "hc"], "cluster_by needs"),
    ],
)
def test_a_mix_up_of_flags_is_explained(arguments, said):
    assert said in refusal(odlasso(*arguments))


def test_keys_that_would_take_too_much_memory_are_refused_before_any_result(tmp_path):
    places = np.arange(45_000)
    table = pd.DataFrame({"shop": places % 300, "item": places % 1001, "y": np.sin(places)})
    table.to_csv(path := tmp_path / "sales.csv", index=False)
    arguments = ("fit", path, "--response", "y", "--categorical", "item", "--format", "jsonl")
    done = odlasso(*arguments, "--key", "shop")
    assert "the 300 models need" in refusal(done)
    assert "max_state_mb is 2,000" in done.stderr
    assert not done.stdout


def test_the_memory_that_a_refusal_asks_for_is_enough_and_a_sole_key_needs_none(tmp_path):
    table = pd.read_csv(NARROW).assign(site=lambda rows: rows.index % 4)
    table.to_csv(path := tmp_path / "sites.csv", index=False)
    arguments = ("fit", path, "--response", "y", "--max-state-mb")
    assert "at least 4 keys" in refusal(odlasso(*arguments, 0.01, "--key", "site"))
    said = refusal(odlasso(*arguments, 0.17, "--key", "site"))
    enough = said.partition("--max-state-mb ")[2].partition(",")[0]
    succeeded(odlasso(*arguments, enough, "--key", "site"))
    succeeded(odlasso(*arguments, 0.01))


@pytest.mark.parametrize(("step", "is_long"), [(0.01, False), (4, True)])
def test_only_a_long_fit_shows_progress_in_a_log(step, is_long, monkeypatch):
    clock = SimpleNamespace(monotonic=itertools.count(0, step).__next__)
    monkeypatch.setattr(terminal, "time", clock)
    monkeypatch.setattr(table_module, "BATCH_CELLS", 40)
    monkeypatch.setattr(fit, "reuse_memory", lambda: None)
    done = CliRunner().invoke(app, ["fit", str(NARROW), "--response", "y"])
    assert done.exit_code == 0
    shares = [int(of) for of in re.findall(r"Processing: (\d+)%, after \d+ s", done.stderr)]
    assert shares == sorted(shares)
    assert 3 <= len(shares) <= 10 if is_long else not done.stderr
    assert "%, after" not in done.stdout
