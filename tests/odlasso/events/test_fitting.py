"""From events to results."""

import json

import formulaic
import numpy as np
import pandas as pd
import pytest

from odlasso import OdlassoError, OnlineDebiasedLasso
from odlasso._simulation import ORDERS_FORMULA, orders
from odlasso._windows.adoption import adopted_for_events
from odlasso._windows.waiting import as_events
from tests.events import Run
from tests.responses import encoded, mailing
from tests.support import (
    assert_is_least_squares,
    least_squares,
    odlasso,
    succeeded,
    warned,
    warning,
)

ORDERS = [
    {name: value for name, value in e.items() if name != "store"} for e in orders(400, seed=0)
]
TABLE = pd.DataFrame(ORDERS).astype({"promo": float})


def continued(saved, **options):
    run, model = Run(time="ts", **options), OnlineDebiasedLasso.from_bytes(saved)
    run.stores["default"].keep_window_state(adopted_for_events(run.windows, run.columns, model))
    run.stores["default"].keep_model(model)
    return run


def assert_fits(result, formula, table=TABLE):
    y, X = formulaic.model_matrix(formula, table)
    X = X.drop(columns="Intercept").rename(columns=lambda name: name.replace("[T.", "["))
    assert sorted(result.features) == sorted(X.columns)
    assert_is_least_squares(
        result.estimate, result.std_error, X[list(result.features)], y.iloc[:, 0]
    )


@pytest.mark.parametrize(
    "formula",
    [
        ORDERS_FORMULA,
        "sales ~ price * region",
        "np.sqrt(sales) ~ region:price + C(promo):region",
        "sales ~ C(region, contr.treatment('south')) + I(price**2)",
        "sales ~ C(region, contr.sum, levels=['north', 'south', 'west']) * price",
        "sales ~ C(price > 4) * region + bs(price, knots=[3], lower_bound=0, upper_bound=9)",
    ],
)
def test_a_level_that_comes_late_gives_the_fit_of_all_rows(formula):
    run = Run(ORDERS, formula=formula, time="ts")
    table = TABLE.astype({"promo": int})
    assert_fits(run.results[-1], formula, table)
    assert (run.skipped, len(run.results)) == ({}, 8)


def test_the_new_level_is_announced_and_joins_its_categorys_test():
    first, *_, fifth, _, _, last = Run(ORDERS, target="sales", time="ts").results
    assert (first.features, first.groups) == (("price", "region[south]", "promo"), {})
    assert "'region' against 'north'" in warning(first, "guessed")
    assert warning(fifth, "new_level") == "new_level: 'region' has gained 'west'"
    assert not warned(last) & {"guessed", "new_level"}
    assert (first.first_time, first.last_time) == (
        "2026-01-01T10:00:00.000Z",
        "2026-01-01T18:10:00.000Z",
    )

    X = pd.get_dummies(TABLE[["price", "promo", "region"]], drop_first=True).astype(float)
    wald = least_squares(X, TABLE.sales)[0].wald_test(np.eye(5)[3:], scalar=True)
    assert (last.groups["region"].df, last.groups["region"].p_value) == (
        2,
        pytest.approx(wald.pvalue),
    )


def test_the_reference_stays_when_a_level_that_sorts_first_appears():
    events = [event | {"region": event["region"].replace("west", "a")} for event in ORDERS]
    assert Run(events, formula="sales ~ region").flush().features == ("region[south]", "region[a]")


def test_a_model_may_start_with_no_feature_and_with_a_target_yet_to_come():
    events = sorted(ORDERS, key=lambda event: event["region"])
    assert_fits(Run(events, formula="sales ~ region").flush(), "sales ~ region")
    run = Run(ORDERS, formula="sales ~ price + region", model={"targets": ("region[west]",)})
    assert np.isnan(run.results[0].estimate).all()
    assert run.flush().estimate == pytest.approx([-1], abs=1)


def test_levels_past_the_limit_share_one_column_for_good():
    events = [
        event | {"user": f"u{index % (1 + index // 10)}"} for index, event in enumerate(ORDERS)
    ]
    last = Run(events, formula="sales ~ price + user", max_levels=4).flush()
    assert last.features == ("price", "user[u1]", "user[u2]", "user[u3]", "user[(other)]")
    assert "'user' has 4 levels" in warning(last, "pooled_levels")
    table = pd.DataFrame(events)
    kept = table.user.isin(["u0", "u1", "u2", "u3"])
    table["user"] = pd.Categorical(
        table.user.where(kept, "(other)"), ["u0", "u1", "u2", "u3", "(other)"]
    )
    assert_fits(last, "sales ~ price + user", table)


def test_levels_are_pooled_before_the_model_outgrows_its_limit():
    events = [
        event | {"a": f"a{index // 25}", "b": f"b{index // 30}"}
        for index, event in enumerate(ORDERS)
    ]
    run = Run(events, formula="sales ~ a * b", model={"max_model_mb": 0.05})
    assert "pooled_levels" in warned(run.flush())
    assert (run.skipped, len(run.results[-1].features) < 80) == ({}, True)


@pytest.mark.parametrize(
    "term",
    ["center(price)", "scale(price)", "poly(price, 3)", "cr(price, df=4, constraints='center')"],
)
def test_units_and_bases_come_from_the_first_window_and_centres_from_all_rows(term):
    formula = f"sales ~ promo + {term} + promo:{term}"
    spec = formulaic.model_matrix(formula, TABLE[:50]).model_spec
    y, X = spec.get_model_matrix(TABLE)
    for name in [name for name in X if name.startswith(term)]:
        X[name] -= X[name].mean()
        X[f"promo:{name}"] = X.promo * X[name]
    last = Run(ORDERS, formula=formula).flush()
    assert_is_least_squares(last.estimate, last.std_error, X.iloc[:, 1:], y.iloc[:, 0])


def test_an_event_that_a_term_cannot_take_is_skipped_and_the_window_still_fills():
    events = [*ORDERS[:60], ORDERS[0] | {"price": 0}, ORDERS[0] | {"price": 50}, *ORDERS[60:]]
    formula = "sales ~ np.log(price) + bs(price, knots=[3], lower_bound=0, upper_bound=9)"
    run = Run(events, formula=formula)
    assert "'np.log(price)' is not a finite number" in run.skipped[60]
    assert "bs(price" in run.skipped[61]
    assert [(r.n_window, r.n_skipped) for r in run.results] == [(50, 0)] + [(50, 2)] * 7
    assert_fits(run.results[-1], formula)


def test_a_level_outside_fixed_contrasts_is_skipped():
    run = Run(ORDERS, formula="sales ~ C(region, contr.sum)")
    run.flush()
    assert set(run.skipped) == set(TABLE.index[TABLE.region == "west"])
    assert "'west' is not in it" in run.skipped.popitem()[1]


def test_one_odd_first_event_does_not_spoil_the_key():
    odd = {"sales": 3, "price": "cheap", "Regoin": "north", "debug": 7, "promo": 0.5}
    run = Run([odd, *ORDERS], target="sales", drop=("ts", "typo"))
    assert list(run.skipped) == [0]
    assert "'price'" in run.skipped[0]
    assert "'Regoin', 'debug': missing in half" in warning(run.results[0], "guessed")
    assert "No event had 'typo'" in warning(run.results[0], "guessed")
    assert_fits(run.flush(), "sales ~ price + region + promo")


def test_a_first_window_that_makes_no_model_is_given_up_and_the_next_tried():
    run = Run([*(event | {"sales": "high"} for event in ORDERS[:50]), *ORDERS], target="sales")
    assert set(run.skipped) == set(range(50))
    assert "must hold numbers" in run.skipped[0]
    assert (run.flush().n_total, run.flush().n_skipped) == (400, 50)


def test_an_event_without_a_named_field_is_refused_before_any_window():
    run = Run([{"sales": 1, "prise": 2}, {"price": 2}], formula="sales ~ np.log(price)")
    assert "lacks the field 'price'" in run.skipped[0]
    assert "lacks the field 'sales'" in run.skipped[1]


def test_nothing_in_an_event_is_evaluated(tmp_path):
    code = f"open({str(tmp_path / 'sprung')!r}, 'w')"
    events = [
        e | {code: 1.0 * i % 7, f"`+{code}+`": i % 3, "region": code[: 255 - i % 2]}
        for i, e in enumerate(ORDERS)
    ]
    assert Run(events, formula="sales ~ . + C(region):price").flush().n_total == 400
    assert not (tmp_path / "sprung").exists()


def envelope(op, before, after):
    return {
        "before": before,
        "after": after,
        "op": op,
        "ts_ms": 1767261600000,
        "source": {"lsn": 7},
    }


@pytest.mark.parametrize("wrapped", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"target": "after.sales"},
        {"formula": "after.sales ~ np.exp(np.log(after.price)) + after.promo"},
    ],
)
def test_debezium_counts_a_row_once(options, wrapped):
    rows = [
        {"id": i, "price": e["price"], "promo": e["promo"], "sales": e["sales"]}
        for i, e in enumerate(ORDERS)
    ]
    events = [envelope("cr"[index % 2], None, row) for index, row in enumerate(rows)]
    events[70:70] = [envelope("u", rows[0], rows[1]), envelope("d", rows[2], None), None]
    if wrapped:
        events = [event and {"schema": {"type": "struct"}, "payload": event} for event in events]
    run = Run(events, time="ts_ms", **options)
    assert [
        "update" in run.skipped[70],
        "delete" in run.skipped[71],
        "tombstone" in run.skipped[72],
    ] == [True] * 3
    last = run.flush()
    assert (last.n_total, last.n_skipped, last.last_time) == (400, 2, "2026-01-01T10:00:00.000Z")
    assert_is_least_squares(last.estimate, last.std_error, TABLE[["price", "promo"]], TABLE.sales)


def test_debeziums_unwrapped_changes_are_refused_too():
    run = Run([ORDERS[0] | {"__op": "u"}, ORDERS[0] | {"__deleted": "true"}], target="sales")
    assert ["update" in run.skipped[0], "delete" in run.skipped[1]] == [True, True]


@pytest.mark.parametrize(
    "options", [{"target": "sales"}, {"formula": "sales ~ center(price) * region"}]
)
def test_a_files_model_goes_on_with_events_and_those_that_wait_can_be_sent_again(options, tmp_path):
    pd.DataFrame(ORDERS[:150]).to_csv(tmp_path / "history.csv", index=False)
    flags = [f"--{name}={value}" for name, value in options.items()]
    succeeded(odlasso("fit", "history.csv", *flags, "--time", "ts", "--save", ".", cwd=tmp_path))

    store = (
        continued((tmp_path / "default.model").read_bytes(), **options)
        .send(ORDERS[150:320])
        .stores["default"]
    )
    waiting = list(as_events("default", store.window_state(), store.take_waiting()))
    assert json.loads(waiting[0])["ts"] == ORDERS[300]["ts"].replace("Z", ".000Z")
    last = continued(store.model().to_bytes(), **options).send([*waiting, *ORDERS[320:]]).flush()
    centred = TABLE.assign(price=TABLE.price - TABLE.price.mean())
    if "target" in options:
        assert_fits(last, "sales ~ price + region + promo")
    else:
        X = formulaic.model_matrix("price * region", centred).iloc[:, 1:]
        assert_is_least_squares(last.estimate, last.std_error, X, TABLE.sales)

    other = Run(formula="sales ~ price")
    with pytest.raises(OdlassoError, match="the model's formula is"):
        adopted_for_events(other.windows, other.columns, store.model())


def test_a_category_with_one_level_in_the_file_can_gain_others_from_events(tmp_path):
    events = sorted(ORDERS, key=lambda event: event["region"])
    pd.DataFrame(events[:100]).to_csv(tmp_path / "history.csv", index=False)
    succeeded(odlasso("fit", "history.csv", "--target", "sales", "--save", ".", cwd=tmp_path))
    run = continued((tmp_path / "default.model").read_bytes(), target="sales").send(events[100:])
    assert_fits(run.flush(), "sales ~ price + region + promo")


@pytest.mark.parametrize(
    ("term", "odd"),
    [
        ("C(region, levels=['north', 'south', 'west'])", {"region": "unknown"}),
        ("bs(price, knots=[3], lower_bound=0, upper_bound=9)", {"price": 12}),
    ],
)
def test_an_event_outside_a_term_costs_the_first_window_only_itself(term, odd):
    run = Run([*ORDERS[:9], ORDERS[0] | odd, *ORDERS[9:]], formula=f"sales ~ promo + {term}")
    assert list(run.skipped) == [9]
    assert_fits(run.flush(), f"sales ~ promo + {term}")


def test_after_one_fault_of_a_term_the_next_is_refused_at_once():
    free = ORDERS[0] | {"price": 0}
    run = Run([*ORDERS[:49], free, free], formula="sales ~ np.log(price)", window=25)
    assert list(run.skipped) == [49, 50]


def test_an_expression_that_turns_to_text_skips_its_event():
    events = [*ORDERS[:60], ORDERS[0] | {"price": 0.5}, *ORDERS[60:]]
    run = Run(events, formula="sales ~ I(price.replace({0.5: 'free'}))")
    assert (list(run.skipped), run.flush().n_total) == ([60], 400)
    assert "unhashable" in Run(ORDERS, formula="sales ~ I(region.str.split('o'))").skipped[0]


def test_a_column_that_is_constant_at_first_is_not_scaled_by_its_rounding():
    events = [event | {"price": 3.2} if at < 50 else event for at, event in enumerate(ORDERS)]
    run = Run(events, formula="sales ~ scale(price)")
    assert "so it is not scaled" in warning(run.results[0], "guessed")
    table = pd.DataFrame(events)
    assert_is_least_squares(
        run.flush().estimate, run.flush().std_error, table[["price"]], table.sales
    )


def test_an_idle_key_waits_for_its_whole_first_window():
    run = Run(formula="sales ~ scale(price)")
    for event in ORDERS[:52]:
        run.send([event]).flush(idle=True)
    assert ([result.n_window for result in run.results], run.skipped) == ([50, 1, 1], {})


def test_codes_in_text_stay_text_and_other_is_a_level_like_any():
    codes = ["10", "20", "(other)", "A1", "1.1", "1.10", "10.0"]
    events = [e | {"code": codes[at % (2 if at < 50 else 7)]} for at, e in enumerate(ORDERS)]
    last = Run(events, formula="sales ~ C(code)").flush()
    assert sorted(last.features) == sorted(f"C(code)[{code}]" for code in codes[1:])
    assert "pooled_levels" not in warned(last)


def test_an_event_with_op_and_source_need_not_be_debeziums():
    events = [e | {"op": "du"[at % 2], "source": {"host": "h"}} for at, e in enumerate(ORDERS)]
    assert Run(events, target="sales", time="ts").flush().features[-1] == "op[u]"


@pytest.mark.parametrize("is_imported", [False, True])
def test_room_is_set_aside_for_the_rows_that_a_family_s_effects_keep(is_imported):
    events, model = encoded(mailing(2500)), {"family": "binomial"}
    options = {"formula": "visit ~ arm * recency", "treatment": "arm", "model": model}
    run = Run(events[:2400], window=100, **options)
    if is_imported:
        fitted, run = run.stores["default"].model(), Run(window=100, **options)
        state = adopted_for_events(run.windows, run.columns, fitted)
        run.stores["default"].keep_window_state(state)
        run.stores["default"].keep_model(fitted)
    store = run.send(events[2400:]).stores["default"]
    taken = store.model()._readout.n_bytes
    assert 2048 * 8 * 6 < taken <= store.window_state().events.reserved < 1.1 * taken


def test_an_experiment_starts_with_the_first_window_that_has_an_arm():
    table = mailing(200)
    table.loc[:59, "arm"] = None
    run = Run(encoded(table), formula="spend ~ arm", treatment="arm", missing="indicator")
    assert list(run.skipped) == list(range(50))
    assert "'arm' has no value in the first window" in run.skipped[0]
    assert (run.results[-1].n_total, len(run.results[-1].effects)) == (150, 2)
