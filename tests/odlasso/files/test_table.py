"""Whole files: the public data, exactness, memory and start-up."""

import shlex
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from odlasso import OdlassoError
from odlasso._columns.settings import ColumnSettings
from odlasso._sources.files.formats import base
from odlasso._sources.files.table import open_table

VECTORS = Path(__file__).parents[2] / "vectors"


@pytest.mark.parametrize("name", ["narrow", "wide"])
def test_vectors_are_read_exactly(read, name):
    table = read(VECTORS / f"{name}.csv")
    expected = np.loadtxt(VECTORS / f"{name}.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(np.column_stack([table.y, table.X]), expected)
    assert table.notes == ""


def test_doubles_survive_the_round_trip(read):
    values = np.random.default_rng(0).lognormal(sigma=20, size=500).tolist()
    assert read("y;x\n" + "".join(f"{v!r};1\n" for v in values).replace(".", ",")).y == values


def test_beijing(read, shared_data):
    path = shared_data / "PRSA_data_2010.1.1-2014.12.31.csv"
    table = read(path, target="pm2.5", drop=("No", "year", "month", "day", "hour"))
    assert table.X.shape == (41_757, 9)
    assert table.groups == {"cbwd": ("cbwd[NW]", "cbwd[SE]", "cbwd[cv]")}
    assert "2,067 rows of 43,824 for missing values in 'pm2.5'" in table.notes
    assert "'cbwd' against 'NE'" in table.notes


@pytest.mark.parametrize(
    ("name", "options", "shape"),
    [
        ("hangseng_daily_returns_2011_2015", {"target": "HSI"}, (1221, 49)),
        ("sp500_2010_daily_returns", {"target": "SP500"}, (252, 386)),
        ("AirQualityUCI", {"target": "CO(GT)", "na_values": ("-200",)}, (827, 12)),
    ],
)
def test_public_files(read, shared_data, name, options, shape):
    table = read(shared_data / f"{name}.csv", **options)
    assert table.X.shape == shape
    assert table.X.min() > -200


def test_ames_reads_once_its_advice_is_taken(read, shared_data):
    path = shared_data / "ames_housing.csv"
    with pytest.raises(OdlassoError, match=r"no complete row.*2,218 rows.*Pool QC") as refusal:
        read(path, target="SalePrice")
    (names,) = shlex.split(str(refusal.value).partition("--drop")[2])
    table = read(path, target="SalePrice", drop=tuple(names.split(",")))
    assert len(table.y) == 2218
    assert "Mas Vnr Type[None]" in table.groups["Mas Vnr Type"]
    assert "House Style" in table.groups


def test_progress_rises_to_one_in_each_stage(read, small_chunks):
    steps = read("y,x\n" + "1.5,2.5\n" * 3000).progress
    for stage in ("Surveying", "Reading", "Processing"):
        fractions = [fraction for name, fraction in steps if name == stage]
        assert fractions == sorted(fractions)
        assert 0 < fractions[0] < fractions[-1] == 1


def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(base, "CHUNK_ROWS", 500)

    def peak(rows):
        path = tmp_path / "data.csv"
        lines = (f"{i}.5,{i % 7},{'ab'[i % 2]},u{i},{'remark' * 20}\n" for i in range(rows))
        path.write_text("y,x,kind,user,remark\n" + "".join(lines))
        tracemalloc.start()
        settings = ColumnSettings(target="y")
        with open_table(str(path), settings, note=len, progress=lambda *_: None) as table:
            assert sum(len(batch.y) for batch in table.batches()) == rows
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(1_000)  # The first read imports pandas.
    assert peak(20_000) < 1.2 * peak(4_000)


@pytest.mark.parametrize(
    ("module", "spared"),
    [
        ("_columns.settings", {"numpy", "pandas", "pyarrow"}),
        (
            "_sources.files.table",
            {"pandas", "pyarrow", "formulaic", "python_calamine", "charset_normalizer"},
        ),
    ],
)
def test_heavy_libraries_wait_until_needed(module, spared):
    code = f"import sys, odlasso.{module}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert spared.isdisjoint(loaded.stdout.split())
