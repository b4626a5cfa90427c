"""What the file or the user says of a column comes before what it looks like."""

import json

import numpy as np
import pandas as pd
import pytest

from odlasso._columns.cells import Coded, Missing
from odlasso._columns.profile import Profile
from odlasso._columns.readings import ClusterCodes, Labels
from odlasso._columns.settings import ColumnSettings
from odlasso._sources.files.as_events import events_in
from tests.events import Run

REGIONS = pd.DataFrame({"y": range(60), "region": ["EU"] * 20 + ["NA"] * 38 + [None] * 2})
ARMS = pd.DataFrame({"y": range(60), "arm": [1, 2, 3] * 20})
FORMATS = {
    "csv": lambda table: table.to_csv(index=False),
    "jsonl": lambda table: table.to_json(orient="records", lines=True),
    "parquet": lambda table: table.to_parquet(),
}


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.parametrize(
    ("form", "options"),
    [
        ("parquet", {}),
        ("jsonl", {}),
        ("parquet", {"categorical": ("region",)}),
        ("csv", {"categorical": ("region",)}),
        ("csv", {"formula": "y ~ C(region)"}),
    ],
)
def test_na_is_a_level_where_it_is_known_to_be_text(read, form, options):
    found = read(FORMATS[form](REGIONS), **options)
    assert (len(found.y), found.X.sum()) == (58, 38)
    assert found.features[0].endswith("[NA]")
    assert "Kept 'NA' (38) in 'region' as text" in found.notes


@pytest.mark.parametrize(
    ("form", "values", "options"),
    [
        ("csv", ["EU", "US", "NA"], {}),
        ("parquet", ["EU", "US", "NA"], {"na_values": ("NA",)}),
        ("csv", ["EU", "US", "NA"], {"na_values": ("NA",), "categorical": ("c",)}),
        ("csv", ["1", "2", "NA"], {"categorical": ("c",)}),
        ("parquet", ["1.5", "2", "NA"], {}),
    ],
)
def test_elsewhere_na_is_missing(read, form, values, options):
    table = pd.DataFrame({"y": range(60), "c": values * 20})
    assert len(read(FORMATS[form](table), **options).y) == 40


def test_a_key_may_be_called_na(read):
    table = REGIONS.assign(x=REGIONS.y % 7)
    for found in (
        read(table.to_parquet(), key="region"),
        read(table.to_csv(index=False), key="region", categorical=("region",)),
    ):
        assert {batch.key: len(batch.y) for batch in found.batches} == {"EU": 20, "NA": 38}
    run = Run(table.to_dict("records"), target="y", key="region", categorical=("region",))
    assert set(run.stores) == {"EU", "NA"}


def test_na_reaches_the_job_as_text_and_may_come_late(tmp_path):
    REGIONS.to_parquet(path := tmp_path / "regions.parquet")
    events = list(events_in(str(path), ColumnSettings(), lambda _: None, lambda *_: None))
    run = Run([json.dumps(event).encode() for event in events], window=10, target="y")
    assert (run.flush().features, list(run.skipped)) == (("region[NA]",), [58, 59])


@pytest.mark.parametrize("kind", [int, str])
@pytest.mark.parametrize(
    ("options", "features"),
    [
        ({}, ("arm[2]", "arm[3]")),
        ({"formula": "y ~ arm"}, ("arm[2]", "arm[3]")),
        ({"formula": "y ~ I(arm)"}, ("I(arm)",)),
        ({"target": "arm"}, ("y",)),
    ],
)
def test_a_category_of_numerals_in_parquet_is_a_category(read, kind, options, features):
    table = ARMS.astype({"arm": kind}).astype({"arm": "category"})
    assert read(table.to_parquet(), **options).features == features


def test_coded_text_is_profiled_and_read_as_the_same_cells_in_a_list():
    cells = ["b", "b", "NA", "", "12", "b", " a", "2024-01-31", "12", "", "a"]
    levels = list(dict.fromkeys(cells))
    coded, missing = Coded(levels, np.array([levels.index(of) for of in cells])), Missing(())
    found, expected = Profile("c"), Profile("c")
    found.add(coded, range(5, 16), missing)
    expected.add(cells, range(5, 16), missing)
    assert found == expected
    assert Labels(missing)(coded).tolist() == Labels(missing)(cells).tolist()


@pytest.mark.parametrize("na_values", [(), ("7",)])
@pytest.mark.parametrize("ids", [[0, 7, 2**40], [7, -3], [7, 2**62]])
def test_whole_ids_get_the_codes_of_their_text(ids, na_values):
    read = ClusterCodes(Labels(Missing(na_values)))
    np.testing.assert_array_equal(read(np.array(ids)), read([str(of) for of in ids]))
