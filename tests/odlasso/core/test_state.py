"""Every declared field, whichever part owns it, against a single fit of the same rows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from odlasso import OnlineDebiasedLasso
from odlasso._core import fast_path
from odlasso._core.controls.table import KeyedTable
from odlasso._core.covariance.hc import White
from odlasso._core.footprint import state_bytes
from odlasso._core.models.glm.events import EventCounts
from odlasso._core.models.partialled import KnownMeat, PartialledMoments
from odlasso._core.recoding import move_origin
from odlasso._core.state.axes import FEATURES
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Merge
from odlasso._core.state.stateful import Stateful, declared
from odlasso._core.sums.values import Values
from odlasso._core.watch.extremes import Extremes
from odlasso._saved.arrays import size_of, state_of
from tests.controls import REVIEWS, panel, reviews
from tests.support import outcomes

MERGING = [
    {"family": family, "cov_type": cov_type}
    for family in ("gaussian", "binomial", "poisson")
    for cov_type in ("classical", "hc", "clustered")
]
FADING = [{**options, "half_life": "1h"} for options in MERGING]
MERGING += FADING[:3]
ORDERED = [
    {"cov_type": "hac", "half_life": 2000},
    {"preset": "paper", "cov_type": "hac"},
    {"max_rank": 3, "cov_type": "hc"},
]
CONTROLLED = [
    {**controls, "cov_type": cov_type}
    for controls in ({"formula": "y ~ x + z | user + week"}, REVIEWS)
    for cov_type in ("classical", "hc", "clustered")
]
N_ROWS, WINDOW = 8000, 1000

# These tell of the windows, or of which rows happen to be held, and not of the rows as a whole.
# The test of a merge with a model that has no rows holds them. So list no plain sum here.
OF_THE_WINDOWS = (
    "path.prediction_error", "n_window", "residuals.last", "residuals.lagged", "held.", "hc.held",
    "hc.spread", "watch.extremes.windows", "watch.drift.starts", "watch.drift.scores",
    "watch.drift.variances", "watch.drift.totals",
)  # fmt: skip
# These add up each row as the fit of its day saw it, so they agree only as well as the fits do.
OF_THE_DAY = ("residuals.window_rss", "meat", "hc.", "sandwich.", "clusters.within", "watch.")
# A sum that lost one of the halves would be off by 0.5.
ROUGHLY = 0.25
# A merge starts these anew from the other model's sums.
RESTARTED = ("watch.drift.", "n_window")
# In a GLM these follow the point, and a merge takes one more step towards the maximum.
OF_THE_POINT = ("point.", "path.")


def fit(options, rows=slice(N_ROWS), *, c_from=0, late_column=False, model=None):
    """Level c starts at the row ``c_from``. A ``late_column`` is not there at all until then."""
    options = dict(options)
    X, y = outcomes(0, N_ROWS, 3, options.get("family", "gaussian"))
    at = np.arange(N_ROWS)
    table = pd.DataFrame(X + 2, columns=["x", "y", "z"])
    levels = np.where((at >= c_from) & (at % 5 == 0), "c", np.where(at % 3, "a", "b"))
    if late_column:
        table["g"] = levels
    else:
        table["g[b]"], table["g[c]"] = 1.0 * (levels == "b"), 1.0 * (levels == "c")
        options["groups"] = {"g": ["g[b]", "g[c]"]}
    make = OnlineDebiasedLasso.paper if options.pop("preset", None) else OnlineDebiasedLasso
    model = model or make(**options)
    for start in range(N_ROWS)[rows][::WINDOW]:
        part = slice(start, start + WINDOW)
        ids = {"clusters": at[part] % 40 * 251} if options.get("cov_type") == "clustered" else {}
        extras = {"sample_weight": 1 + at[part] % 2, "offset": at[part] % 3 / 10}
        if isinstance(options.get("half_life"), str):
            extras["times"] = 1_767_225_600 + at[part]
        model.partial_fit(table[part], y[part], **extras, **ids)
    return model


def fit_controlled(options, *, saving=False):
    table = reviews(1000) if "sparse_controls" in options else panel(1000)
    model = OnlineDebiasedLasso(**options)
    for start in range(0, len(table), 250):
        rows = table[start : start + 250]
        ids = rows.index % 40 if options["cov_type"] == "clustered" else None
        model.partial_fit(rows, sample_weight=1 + rows.index % 2, clusters=ids)
        model = OnlineDebiasedLasso.from_bytes(model.to_bytes()) if saving else model
    return model


def assert_same_state(model, single, tolerance_of=lambda name: 1e-7):
    """A tolerance is a share of the field's largest value. None leaves the field out."""
    learner = model._fitted()
    if not np.array_equal(learner.stored.moments.origin, single._fitted().stored.moments.origin):
        move_origin(learner, learner.stored.moments, single._fitted().stored.moments.origin)
    found, expected = state_of(learner), state_of(single._fitted())
    assert found.keys() == expected.keys()
    wrong = []
    for name, values in expected.items():
        if (tolerance := tolerance_of(name)) is not None:
            scale = np.abs(values[np.isfinite(values)].astype(float)).max(initial=0)
            is_same = found[name].shape == values.shape and np.allclose(
                found[name], values, 0, tolerance * scale + 1e-12, equal_nan=True
            )
            wrong += [] if is_same else [name]
    assert not wrong


@pytest.mark.parametrize("options", MERGING + ORDERED, ids=str)
def test_every_field_survives_a_save(options):
    saved = fit(options, slice(N_ROWS // 2)).to_bytes()
    resumed = fit(options, slice(N_ROWS // 2, None), model=OnlineDebiasedLasso.from_bytes(saved))
    assert_same_state(resumed, single := fit(options), lambda name: 1e-12)
    assert len(single.to_bytes()) <= state_bytes(single._settings, 5, saved=True)


@pytest.mark.parametrize("options", CONTROLLED, ids=str)
def test_every_field_of_the_controls_survives_a_save(options):
    assert_same_state(fit_controlled(options, saving=True), fit_controlled(options), lambda _: 0.0)


@pytest.mark.parametrize("options", MERGING + ORDERED[:2], ids=str)
def test_every_field_widens_to_what_a_column_of_zeros_leaves(options):
    half = N_ROWS // 2
    assert_same_state(fit(options, c_from=half, late_column=True), fit(options, c_from=half))


@pytest.mark.parametrize("options", MERGING, ids=str)
def test_every_field_of_two_halves_merges_to_that_of_a_single_fit(options):
    def tolerance_of(name):
        if name.startswith(OF_THE_WINDOWS):
            return None
        is_linearised = options["family"] != "gaussian" and not name.startswith("outcomes.")
        return ROUGHLY if name.startswith(OF_THE_DAY) or is_linearised else 1e-7

    first, second = (fit(options, half) for half in (slice(N_ROWS // 2), slice(N_ROWS // 2, None)))
    assert_same_state(first.merge(second), fit(options), tolerance_of)


@pytest.mark.parametrize("options", MERGING, ids=str)
def test_every_field_passes_whole_into_a_model_that_has_no_rows(options):
    def tolerance_of(name):
        if name.startswith(RESTARTED):
            return None
        # A column that is 0 throughout is dated to the first window.
        if name == "watch.extremes.windows":
            return ROUGHLY
        return 1e-3 if name.startswith(OF_THE_POINT) else 1e-7

    single = fit(options)
    empty = OnlineDebiasedLasso(**options, groups=single._settings.groups)
    assert_same_state(empty.merge(single), single, tolerance_of)


@pytest.mark.parametrize(
    ("owner", "name"),
    [(Values, "zeros"), (EventCounts, "squared_events"), (White, "fit_variation")],
)
def test_a_sum_that_a_merge_left_out_would_be_found(owner, name, monkeypatch):
    monkeypatch.setitem(owner.fields, name, replace(owner.fields[name], merge=Merge.KEEP))
    with pytest.raises(AssertionError, match=owner.fields[name].name):
        test_every_field_passes_whole_into_a_model_that_has_no_rows(
            {"family": "poisson", "cov_type": "hc"}
        )


@pytest.mark.parametrize("options", FADING, ids=str)
def test_every_field_fades_as_the_next_window_would_make_it(options):
    last, single = slice(N_ROWS - WINDOW, None), fit(options)
    faded = fit(options, slice(last.start))
    assert faded._fitted().fade_to(single._fitted()) == pytest.approx(0.5 ** (WINDOW / 3600))
    fit(options, last, model=faded)
    for model in (faded, single) if options["family"] != "gaussian" else ():
        model._fitted().model.folded.settle_decay()
    # The counts are no sums, and take the past's recency from the window's decay.
    assert_same_state(faded, single, lambda name: None if name == "sandwich.counts" else 1e-6)


def test_the_cases_reach_every_class_with_state_and_no_part_keeps_an_undeclared_array():
    def subclasses(base):
        return {of for direct in base.__subclasses__() for of in {direct} | subclasses(direct)}

    parts = [part for options in MERGING + ORDERED for part in fit(options)._fitted().walk()]
    # Only a larger model carries its sandwich from window to window.
    X, y = outcomes(0, 800, 150, "gaussian")
    larger = OnlineDebiasedLasso(cov_type="hc").partial_fit(X[20:], y[20:])
    parts += larger.partial_fit(X[:20], y[:20])._fitted().walk()
    parts += (part for of in CONTROLLED for part in fit_controlled(of)._fitted().walk())
    owners = {of for of in subclasses(Stateful) if of.fields and "odlasso._" in of.__module__}
    # One is only a base, and the others are made anew from the controls for each result.
    assert owners - set(map(type, parts)) == {KeyedTable, PartialledMoments, KnownMeat}
    undeclared = {
        f"{type(part).__name__}.{name}"
        for part in parts
        for name, value in vars(part).items()
        if isinstance(value, float | np.ndarray) and name[0] != "_" and name not in part.fields
    }
    assert undeclared == {"Watch.columns"}


@pytest.mark.parametrize(
    "options", [{}, {"cov_type": "hc"}, {"family": "poisson"}, {"max_rank": 50}], ids=str
)
def test_the_size_follows_parts_that_come_and_arrays_that_grow(options):
    X, y = outcomes(0, 200, 30, options.get("family", "gaussian"))
    if "max_rank" in options:
        X = np.hstack([X, X**2])
    model, sizes = OnlineDebiasedLasso(**options), set()
    for start in range(0, 200, 20):
        learner = model.partial_fit(X[start : start + 20], y[start : start + 20])._fitted()
        arrays = state_of(learner).values()
        assert size_of(learner) == sum(of.nbytes if of.ndim else 8 for of in arrays)
        sizes.add(size_of(learner))
    assert len(sizes) > 1


def test_a_field_without_a_rule_fails_where_its_class_is_defined():
    with pytest.raises(TypeError, match="merge"):
        field("new.sum", FEATURES)
    with pytest.raises(TypeError, match=r"New\.total needs a declaration"):
        type("New", (Stateful,), {"__annotations__": {"total": float}})
    with pytest.raises(TypeError, match="needs _combine"):
        type("New", (Stateful,), {"total": field("new.sum", merge=Merge.CUSTOM)})


def test_the_fast_path_declines_a_field_that_it_does_not_know(monkeypatch):
    X, y = outcomes(0, 300, 3, "gaussian")
    assert fast_path.covers(OnlineDebiasedLasso().partial_fit(X, y)._fitted())
    monkeypatch.setitem(Extremes.fields, "total_cubes", field("new.sum", merge=Merge.ADD))
    monkeypatch.setattr(fast_path, "take_windows", pytest.fail)
    model = OnlineDebiasedLasso().partial_fit(X, y).partial_fit(X, y)
    assert "new.sum" in [each.name for _, _, each in declared(model._fitted())]
