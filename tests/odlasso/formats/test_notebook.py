from dataclasses import replace

import numpy as np
import pandas as pd

from tests.support import outcomes, result_of

NAMES = ["<script>alert(1)</script>", "b", "constant", "d"]


def result(family):
    X, y = outcomes(0, 2000, 4, family)
    X[:, 2] = 1
    return result_of(pd.DataFrame(X, columns=NAMES), y, 1000, family=family, groups={"g": ["b"]})


def test_the_table_has_the_warnings_first_and_no_markup_of_the_user_s():
    html = (found := result("gaussian"))._repr_html_()
    assert "<script" not in html
    assert html.index("constant_feature") < html.index("<table>")
    assert html.count("<table>") == 2
    assert "&lt;script&gt;alert(1)&lt;/script&gt;</th>" in html
    assert f"<td>{found.ci_upper[3]:.3f}</td><td>**</td>" in html


def test_the_picture_has_each_interval_that_exists():
    found = replace(result("binomial"), drift={"d": 2})
    figure = found.plot()
    assert figure.layout.xaxis.type == "log"
    assert figure.layout.yaxis.ticktext == ("&lt;script&gt;alert(1)&lt;/script&gt;", "b", "d")
    assert "constant_feature" in figure.layout.title.text
    traces = {trace.name: trace for trace in figure.data}
    for name, feature, row in (("confirmed", 0, 0), ("other", 1, 1), ("drifting", 3, 2)):
        trace = traces[name]
        assert trace.y == (row,)
        ends = trace.x - trace.error_x.arrayminus, trace.x + trace.error_x.array
        np.testing.assert_allclose(
            np.log(ends).ravel(), [found.ci_lower[feature], found.ci_upper[feature]]
        )
    assert len(found.plot(most=1).layout.yaxis.ticktext) == 1
