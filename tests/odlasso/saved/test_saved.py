import json
import struct
import zlib

import numpy as np
import pandas as pd
import pytest

from odlasso import OdlassoError, OnlineDebiasedLasso
from odlasso._core.estimators.categorical import find_categorical_groups
from odlasso._saved.container import VERSION, unpack
from tests.saved.make import (
    CONTROLLED_MODELS,
    EVENTS,
    FROM_FORMAT_3,
    MODELS,
    SEEN,
    controlled_model,
    experiment_model,
    experiment_table,
    fit_controlled,
    fit_rows,
    gappy_model,
    gappy_table,
    model_of,
    rows_of,
    table_model,
)
from tests.support import ROOT, vector_rows, warned

RELEASED = sorted(ROOT.glob("tests/saved/format-*/*.model"))
WINDOW_BY_WINDOW = {"paper", "factored", "wide-capped"}
X, Y = vector_rows("narrow")


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_each_format_has_a_fixture_of_each_kind(version):
    kinds = MODELS.keys() - (FROM_FORMAT_3 if version < 3 else ())
    assert {path.stem for path in RELEASED if path.parent.name == f"format-{version}"} == kinds


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_released_model_opens_whole(path):
    """The .json beside it is its summary in the release that wrote it."""
    model = OnlineDebiasedLasso.from_bytes(path.read_bytes())
    assert model._settings == model_of(path.stem)._settings
    if path.stem == "empty":
        return
    expected, result = json.loads(path.with_suffix(".json").read_text()), model.summary()
    if path.parent.name == "format-1" and path.stem not in WINDOW_BY_WINDOW:
        # Format 1's default depended on the order of the rows. Its sums now give the right answer.
        fresh = model_of(path.stem).summary()
        expected |= {"estimate": fresh.estimate, "sigma": fresh.sigma}
        del expected["std_error"]
        assert_errors_agree(path, result, fresh)
    for field, value in expected.items():
        np.testing.assert_allclose(getattr(result, field), value, rtol=1e-8, atol=1e-12)
    assert str(OnlineDebiasedLasso.from_bytes(model.to_bytes()).summary()) == str(result)


@pytest.mark.parametrize("version", range(3, VERSION + 1))
def test_a_released_model_of_a_table_keeps_its_formula_and_its_warning(version):
    data = (ROOT / f"tests/saved/format-{version}/table.bytes").read_bytes()
    found, expected = (
        model.partial_fit(pd.DataFrame(EVENTS[SEEN:])).summary()
        for model in (OnlineDebiasedLasso.from_bytes(data), table_model())
    )
    assert "scale(a):g[c]" in found.features
    assert "unaligned_index" in warned(found)
    np.testing.assert_allclose(found.ci_lower, expected.ci_lower)


@pytest.mark.parametrize("version", range(4, VERSION + 1))
def test_a_released_model_keeps_its_gaps_references_centres_and_ids(version):
    data = (ROOT / f"tests/saved/format-{version}/gaps.bytes").read_bytes()
    found, expected = (
        model.partial_fit(gappy_table()[SEEN:])
        for model in (OnlineDebiasedLasso.from_bytes(data), gappy_model())
    )
    assert {"I(a ** 2)", "a:b[(missing)]", "g[a]", "w[(missing)]"} < set(found.summary().features)
    np.testing.assert_allclose(found.summary().ci_lower, expected.summary().ci_lower)
    ids = (model._readout._ids["user_id"].totals for model in (found, expected))
    np.testing.assert_allclose(*ids)


@pytest.mark.parametrize("version", range(4, VERSION + 1))
def test_a_released_experiment_keeps_its_effects_units_and_contrasts(version):
    data = (ROOT / f"tests/saved/format-{version}/experiment.bytes").read_bytes()
    rows = experiment_table()[200:]
    found, expected = (
        model.partial_fit(rows, clusters=rows.user).summary()
        for model in (OnlineDebiasedLasso.from_bytes(data), experiment_model())
    )
    assert "of 150 clusters" in found.warnings[0]
    for kind in ("effects", "contrasts"):
        np.testing.assert_allclose(found.to_frame(kind).ci_lower, expected.to_frame(kind).ci_lower)
    assert len(found.effects) == 3


@pytest.mark.parametrize("version", range(4, VERSION + 1))
@pytest.mark.parametrize("name", CONTROLLED_MODELS)
def test_a_released_model_keeps_its_levels_and_its_controls(version, name):
    data = (ROOT / f"tests/saved/format-{version}/{name}.bytes").read_bytes()
    found, expected = (
        fit_controlled(model, name, slice(SEEN, None)).summary()
        for model in (OnlineDebiasedLasso.from_bytes(data), controlled_model(name))
    )
    np.testing.assert_allclose(found.ci_lower, expected.ci_lower, equal_nan=False)
    assert found.controls == expected.controls
    assert "absorbed" in name or "text[w0]" in found.controls


def assert_errors_agree(path, result, fresh):
    """Classical errors are exact. Others rest on weights and residuals as format 1 kept them."""
    options, ratios = MODELS[path.stem], result.std_error / fresh.std_error
    if path.parent.name != "format-1" or path.stem == "paper":
        np.testing.assert_allclose(ratios, 1, rtol=1e-7)
    elif "cov_type" in options:
        assert ratios.min() > 0.7
        assert np.median(ratios) < 1.3
    else:
        np.testing.assert_allclose(ratios, 1, rtol=0.05 if "half_life" in options else 1e-7)


@pytest.mark.parametrize("name", ["hc", "robust", "wide-below-cap"])
def test_the_migration_keeps_the_variance_of_any_projections_scores(name):
    data = (ROOT / f"tests/saved/format-1/{name}.model").read_bytes()
    _, _, old = unpack(data)
    factor = old.get("scores.noise.gram.factor")
    meat = old["scores.noise.gram.matrix"] if factor is None else factor @ factor.T
    slopes = np.random.default_rng(0).normal(size=len(meat) - 1)
    about_origin = np.append(slopes, -slopes @ old["moments.mean"][:-1])
    migrated = OnlineDebiasedLasso.from_bytes(
        data
    )._learner.regression.covariance.estimator.meat.gram
    expected = about_origin @ meat @ about_origin
    assert migrated.forms(np.append(slopes, 0)[None]) == pytest.approx([expected], rel=1e-9)


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_released_model_goes_on_as_a_new_one_would(path):
    rest = slice(SEEN * (path.stem != "empty"), None)
    result, fresh = (
        fit_rows(model, path.stem, rest).summary()
        for model in (OnlineDebiasedLasso.from_bytes(path.read_bytes()), model_of(path.stem))
    )
    assert (result.n_total, result.method) == (fresh.n_total, fresh.method)
    if (path.parent.name, path.stem) == ("format-1", "wide-capped"):
        # Its first window had been projected apart, before the cap was reached.
        np.testing.assert_array_less(np.abs(result.estimate - fresh.estimate), fresh.std_error / 2)
    else:
        np.testing.assert_allclose(result.estimate, fresh.estimate, rtol=1e-7)
    if (path.parent.name, path.stem) == ("format-3", "clustered"):
        # Two of its clusters share a bucket for good. These are the errors of its own release.
        own = [0.11256227, 0.17175311, 0.18693754, 0.11430316]
        np.testing.assert_allclose(result.std_error, own, rtol=1e-7)
    else:
        assert_errors_agree(path, result, fresh)


def test_a_migrated_model_still_finds_its_categories():
    X, y = rows_of("levels")
    model = OnlineDebiasedLasso.from_bytes(
        (ROOT / "tests/saved/format-1/levels.model").read_bytes()
    )
    for _ in range(2):
        assert [
            family.tolist() for family in find_categorical_groups(model._learner.regression.moments)
        ] == [[*range(9)]]
        model.partial_fit(X[SEEN : SEEN + 1], y[SEEN : SEEN + 1])


def test_a_model_of_format_1_that_lacks_an_array_is_refused():
    body = (ROOT / "tests/saved/format-1/hc.model").read_bytes()[:-4]
    body = body.replace(b"scores.fourth", b"scores.fifth_")
    with pytest.raises(OdlassoError, match=r"malformed.*scores\.fourth"):
        OnlineDebiasedLasso.from_bytes(body + struct.pack("<I", zlib.crc32(body)))


@pytest.fixture(scope="module")
def saved():
    return OnlineDebiasedLasso().partial_fit(X[:, :2], Y).to_bytes()


def test_every_truncation_and_every_flipped_byte_is_refused(saved):
    for place in range(len(saved)):
        flipped = saved[:place] + bytes([saved[place] ^ 0x40]) + saved[place + 1 :]
        for damaged in (saved[:place], flipped):
            with pytest.raises(OdlassoError, match="saved"):
                OnlineDebiasedLasso.from_bytes(damaged)


def test_a_newer_format_asks_for_an_upgrade(saved):
    with pytest.raises(OdlassoError, match=rf"has format {VERSION + 1}.*upgrade"):
        OnlineDebiasedLasso.from_bytes(saved[:8] + struct.pack("<I", VERSION + 1) + saved[12:])


@pytest.mark.parametrize(
    ("old", "new"), [(b'"<f8"', b'"|O8"'), (b"[7,2]", b"[2,7]"), (b'"holm"', b'"nope"')]
)
def test_a_header_that_lies_is_refused_despite_its_checksum(saved, old, new):
    body = saved[:-4].replace(old, new)
    with pytest.raises(OdlassoError, match="malformed"):
        OnlineDebiasedLasso.from_bytes(body + struct.pack("<I", zlib.crc32(body)))
