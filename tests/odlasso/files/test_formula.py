import re

import formulaic
import numpy as np
import pandas as pd
import pytest

from odlasso import OdlassoError, OnlineDebiasedLasso
from odlasso._encoding import formula_scan as formula_module

pytestmark = pytest.mark.usefixtures("small_chunks")


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    size = 90
    return pd.DataFrame(
        {
            "y": rng.uniform(1, 9, size),
            "a": np.sort(rng.uniform(1, 9, size)),
            "b": np.repeat([1, 2, 10], size // 3),  # sorted, so most chunks lack most levels
            "kind": rng.choice(["p", "q", "r"], size),
        }
    )


@pytest.fixture
def csv(frame):
    return frame.to_csv(index=False)


@pytest.mark.parametrize(
    "formula",
    [
        "np.log(y) ~ a + C(b)",
        "y ~ a * kind + kind:C(b)",
        "scale(y) ~ center(a) + scale(np.log(a)) + I(a**2)",
        "y ~ bs(a, df=5) + poly(b, 2)",
        "y ~ cr(a, df=4, constraints='center') + C(center(a) > 0)",
        "y ~ C(kind, contr.treatment('q')) + C(b, contr.sum) + I(kind == 'p'):a",
        "y ~ (a + b + kind)**2",
        "y ~ .",
    ],
)
def test_chunks_give_what_the_whole_frame_gives(read, frame, csv, formula):
    table = read(csv, formula=formula)
    y, X = formulaic.model_matrix(formula, frame)
    assert len(table.batches) > 3
    assert table.features == tuple(name.replace("[T.", "[") for name in X.columns[1:])
    np.testing.assert_allclose(table.X, X.to_numpy(float)[:, 1:], atol=1e-12)
    np.testing.assert_allclose(table.y, y.to_numpy()[:, 0], atol=1e-12)


def test_categorical_terms_are_groups(read, csv):
    table = read(csv, formula="C(b) + a:kind + a + poly(a, 2) + C(a > 5)", target="y")
    assert table.groups == {"C(b)": ("C(b)[2]", "C(b)[10]"), "a:kind": ("a:kind[q]", "a:kind[r]")}
    assert "'C(b)' against '1'" in table.notes


def test_the_intercept_stays_with_the_model(read, frame, csv):
    table = read(csv, formula="y ~ 0 + kind")
    assert table.features == ("kind[q]", "kind[r]")
    result = OnlineDebiasedLasso(formula="y ~ 0 + kind").partial_fit(frame).summary()
    assert "the intercept cannot be removed" in " ".join(result.warnings)


def test_rows_that_a_transform_cannot_take_are_counted(read):
    table = read("y,a,b\n0,1,u\n1,0,v\n1,1,w\n1,100,x\n", formula="log(y) ~ center(log10(a)) + b")
    assert table.columns == {"center(log10(a))": [-1, 1], "b[x]": [0, 1]}
    assert "Skipped 2 rows where a term is not finite: 'log(y)' (1)" in table.notes


def test_a_long_file_learns_from_a_sample_and_its_extremes(read, csv, monkeypatch):
    monkeypatch.setattr(formula_module, "SAMPLE_ROWS", 13)
    table = read(csv, formula="y ~ bs(a, df=4)")
    assert table.X.shape == (90, 4)
    assert "one row in every 7" in table.notes


def test_awkward_names(read):
    content = "pm2.5,C,scale,wind speed,Temp\n1,2,3,4,5\n2,4,1,8,7\n"
    formula = "log2(`pm2.5`) ~ C + center(scale) + `wind speed` + I(Q('wind speed') / TEMP)"
    table = read(content, formula=formula)
    assert table.y == [0, 1]
    assert table.columns == {
        "C": [2, 4],
        "center(scale)": [1, -1],
        "wind speed": [4, 8],
        "I(wind speed / Temp)": [4 / 5, 8 / 7],
    }


def test_only_the_columns_used_cost_rows(read):
    assert read("y,a,b\n1,2,\n2,1,3\n", formula="y ~ exp10(a)").columns == {"exp10(a)": [100, 10]}


def test_the_dot_spares_keys_dates_and_dropped_columns(read):
    content = "y,a,b,k,day\n1,5,2,u,2024-01-01\n2,3,7,u,2024-01-02\n"
    table = read(content, formula=".", target="y", key="k", drop=("b",))
    assert (table.features, table.batches[0].key) == (("a",), "u")


def test_a_mixed_column_can_be_made_categorical(read):
    assert read("y,n\n1,1\n2,2\n3,4+\n", formula="y ~ C(n)").features == ("C(n)[2]", "C(n)[4+]")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("a + b", {}, "--target.*'y', 'a', 'b', 'kind'"),
        ("y ~ a", {"target": "b"}, "give only one"),
        ("y ~ a", {"drop": ("a",)}, "--drop leaves out"),
        ("y ~ knd", {}, "Did you mean 'kind'"),
        ("y ~ centre(a)", {}, "Did you mean 'center'"),
        ("y ~ a +* (", {}, "cannot read --formula"),
        ("np.log(pm2.5) ~ a", {}, "backticks"),
        ("y ~ a | b | kind", {}, "must list up to 20 ids"),
        ("y * a ~ b", {}, "one response"),
        ("y ~ y + a", {}, "both sides"),
        ("y ~ 1", {}, "no column is left"),
        ("kind ~ a", {}, "numbers or two labels"),
        ("C(kind) ~ a", {}, "one column of numbers"),
        ("y ~ np.log(kind)", {}, r"cannot compute 'np\.log\(kind\)'"),
        ("y ~ np.log(-a)", {}, "leaves no row"),
        ("y ~ C(kind, levels=['p', 'q'])", {}, "outside"),
        ("y ~ I(a - a.mean())", {}, "depends on other rows"),
        ("y ~ np.where(a > 2, 'hi', 'lo')", {}, "put it in C"),
        ("y ~ lag(a)", {}, "depends on other rows"),
    ],
)
def test_faults_are_named(read, csv, formula, options, message):
    with pytest.raises(OdlassoError, match=message):
        read(csv, formula=formula, **options)


@pytest.mark.parametrize(
    "right",
    [
        "a * g * h",
        "g:h + a:g",
        "a:g + 2:b",
        "C(n):poly(a, 2) + cc(b, df=4, constraints='center')",
        "bs(a, df=5, include_intercept=True) * g",
        "C(g, contr.helmert) * C(h, contr.poly) + C(n, contr.diff):a",
        "C(g, contr.SAS) + C(h, levels=['z', 'v', 'u']) + C(a > 0)",
        "C(g, [[1, 0], [0.5, 1], [-1, 2]]) + hashed(n, levels=5) + hashed(g, levels=2):a",
        "hashed(n, levels=3, contrasts=contr.sum)",
    ],
)
def test_the_encoder_gives_formulaics_own_columns(read, right):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(200, 3)), columns=["y", "a", "b"]).assign(
        g=rng.choice([*"pqr"], 200), h=rng.choice([*"uv"], 200), n=rng.integers(9, 13, 200) * 1.0
    )
    expected = formulaic.model_matrix(right, table).iloc[:, 1:]
    found = read(table.to_csv(index=False), formula=f"y ~ {right}")
    assert found.features == tuple(
        re.sub(r"\[T\.|(?<=\d)\.0\]", lambda m: m[0].strip("T.0"), n) for n in expected
    )
    np.testing.assert_allclose(found.X, expected, atol=1e-12)


def test_objects_in_an_array_are_numbers_and_odd_levels_are_refused(read):
    text = "y,x,on,day\n1,2,true,2024-01-01\n2,4,false,2024-01-02\n3,5,true,2024-01-02\n"
    assert read(text, formula="y ~ np.where(x > 3, x, None)").X.tolist() == [[4], [5]]
    for term in ("C(on, levels=[False, True])", "C(day.astype('datetime64[ns]'))"):
        with pytest.raises(OdlassoError, match="cannot compute"):
            read(text, formula=f"y ~ {term}")
