"""pyarrow's share of a file changes nothing: no number, note, line number or error."""

import numpy as np
import pytest

from odlasso import OdlassoError
from odlasso._sources.files.formats import clean, delimited

CELLS = [
    *("", "NA", "N.A.", "nan", "nan(1)", "inf", "1e999", "-", "+1", " 2", "3 ", "\t4", "1_0"),
    *("0x10", "1d5", "١", "007", "1.", ".5", "1.234", "-200", "5 kg", "true", "Total", "é", "\xa0"),
    *('"1,5"', '"7"', '""', '" a"', ' "b"', '"a""b"', 'a"b', '"two\nlines"', "\0", "\ufeff1"),
]
LINES = ["", " ", ",,,", "y,a,b,c", "a remark", "1,2", "1,2,3,4,", "```", "sep=,,,", "Total,1,2,3"]
OPTIONS = [
    {},
    {"categorical": ("b",)},
    {"key": "b"},
    {"na_values": ("-200",)},
    {"decimal": "comma", "drop": ("a",)},
    {"formula": "y ~ center(a) + C(b) + c"},
]


def spoilt(rng):
    n_rows, quote = rng.choice([15, 16, 32, 47, 48, 100]), rng.choice(["", '"'])
    rows = [
        [str(rng.integers(9)), f"{rng.normal():.3f}", f"0{row % 3}", quote + "uvw"[row % 3] + quote]
        for row in range(n_rows)
    ]
    for _ in range(rng.integers(3)):
        rows[rng.integers(n_rows)][rng.integers(4)] = CELLS[rng.integers(len(CELLS))]
    lines = [",".join(row) for row in rows]
    for _ in range(rng.integers(2)):
        lines.insert(rng.choice([n_rows, rng.integers(n_rows)]), rng.choice(LINES))
    end = rng.choice(["\n", "\r\n"])
    return end.join([*["A title"] * rng.integers(2), "y,a,b,c", *lines]) + rng.choice(["", end])


def outcome(read, content, options):
    try:
        found = read(content, **options)
    except OdlassoError as error:
        return str(error)
    return found.features, found.notes, [(b.key, b.X.tolist(), b.y.tolist()) for b in found.batches]


@pytest.mark.parametrize("seed", range(6))
def test_spoilt_files_are_read_alike(read, small_chunks, monkeypatch, seed):
    rng, stretches, make = np.random.default_rng(seed), [], clean.Stretch.cells
    monkeypatch.setattr(clean.Stretch, "cells", lambda self: stretches.append(self) or make(self))
    for _ in range(150):
        content = spoilt(rng)
        monkeypatch.setattr(delimited, "_WORTH_PYARROW", 10**9)
        careful = outcome(read, content, OPTIONS[seed])
        monkeypatch.setattr(delimited, "_WORTH_PYARROW", 0)
        assert outcome(read, content, OPTIONS[seed]) == careful, content
    assert len(stretches) > 150


def test_numbers_are_read_to_the_last_bit(read):
    values = np.random.default_rng(0).normal(size=(30_000, 2)) * [1, 1e-200]
    text = "y,x\n" + "".join(f"{y!r},{x:.25e}\n" for y, x in values.tolist())
    found = read(text)
    assert (found.y, found.X[:, 0].tolist()) == tuple(values.T.tolist())
