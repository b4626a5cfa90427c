import contextlib
import json
import re
import tracemalloc

import numpy as np
import pyarrow as pa
import pytest

from odlasso import OdlassoError
from odlasso._data.batch import Batch
from odlasso._settings import Limits, ModelSettings, WindowSettings
from odlasso._sources.messages import arrow_message, json_message
from odlasso._sources.messages.messages import model_key, parse, settled_key
from odlasso._windows.count_window import Windowing
from odlasso._windows.state import WindowState
from tests.bad_messages import bad_messages, damaged
from tests.streams import arrow, arrow_stream, micro_batch, one_row
from tests.support import regression

X, Y = regression(0, 4, 3)
BAD = bad_messages("k")


def admitted(value, limits=Limits()):  # noqa: B008
    """The rows, as the operator would take them for a model of x0, x1, x2."""
    batch = parse(value, limits)
    assert settled_key(batch.key, None, limits) == model_key(value, None, limits)
    windows = Windowing(ModelSettings(), WindowSettings())
    return windows.admit(WindowState(("x0", "x1", "x2"), {}), batch)[1]


@pytest.mark.parametrize(
    "value",
    [
        micro_batch("k", X, Y),
        micro_batch("k", X[:, ::-1], Y, ["x2", "x1", "x0"]),
        b"\xef\xbb\xbf \n" + micro_batch("k", X, Y) + b"\r\n",
        json.dumps(
            {"y": Y.tolist(), "at": {"a": [1]}, "X": X.tolist(), "key": None}, indent=2
        ).encode(),
        arrow("k", X, Y),
        arrow("k", X[:, ::-1], Y, ["x2", "x1", "x0"], compression="lz4"),
        arrow_stream(
            pa.concat_tables(
                pa.ipc.open_stream(arrow("k", X[[i]], Y[[i]])).read_all() for i in range(4)
            )
        ),
    ],
    ids=["json", "reordered", "padded", "other fields", "arrow", "compressed", "several batches"],
)
def test_every_form_gives_the_same_rows(value):
    np.testing.assert_array_equal(admitted(value), np.column_stack([X, Y]))


def test_one_row_may_be_named_in_any_order_or_a_list():
    for value in (b'{"x": {"x2": 3, "x0": 1, "x1": 2.0}, "y": 4}', b'{"x": [1, 2, 3], "y": 4}'):
        assert admitted(value).tolist() == [[1, 2, 3, 4]]
    assert parse(b'{"x": {"a:b": 1, "c": 2}, "y": 4}', Limits()).features == ("a:b", "c")


@pytest.mark.parametrize("form", [json_message, arrow_message])
def test_what_is_encoded_is_parsed_again(form):
    value = form.encode(Batch(X, Y, ("a", "ü", "c"), "kéy", {"g": ("a", "c")}))
    batch = parse(value, Limits())
    assert (batch.features, batch.groups) == (("a", "ü", "c"), {"g": ("a", "c")})
    assert (batch.X.tolist(), batch.y.tolist()) == (X.tolist(), Y.tolist())
    assert model_key(value, b"other", Limits()) == "kéy"


def test_the_key_falls_back_to_the_record_and_then_the_default():
    keyless = b'{"x": [1], "y": 1}'
    assert [model_key(keyless, key, Limits()) for key in (b"r", b"", None)] == [
        "r",
        "default",
        "default",
    ]
    assert model_key(b'{"key": 7}', None, Limits()) == "7"
    with pytest.raises(OdlassoError, match="not UTF-8"):
        model_key(keyless, b"\xff", Limits())


@pytest.mark.parametrize("name", BAD)
def test_a_bad_message_is_refused_with_its_cause(name):
    value, reason = BAD[name]
    with pytest.raises(OdlassoError, match=re.escape(reason)):
        admitted(value)


@pytest.mark.parametrize("form", [micro_batch, arrow])
@pytest.mark.parametrize(
    ("limit", "just_enough"), [("max_rows", 4), ("max_features", 3), ("max_key_length", 5)]
)
def test_limits_are_adjustable_and_exact(form, limit, just_enough):
    value = form("kkkkk", X, Y)
    assert len(admitted(value, Limits(**{limit: just_enough}))) == 4
    with pytest.raises(OdlassoError, match=limit):
        admitted(value, Limits(**{limit: just_enough - 1}))


def test_an_excess_is_refused_before_it_is_allocated():
    wide = b'{"y": [1], "X": [[' + b"0," * 2_000_000 + b"0]]}"
    pool = pa.proxy_memory_pool(earlier := pa.default_memory_pool())
    pa.set_memory_pool(pool)
    tracemalloc.start()
    try:
        for value in (wide, BAD["compression bomb"][0]):
            with pytest.raises(OdlassoError, match="max_"):
                parse(value, Limits())
        assert tracemalloc.get_traced_memory()[1] < 2 * len(wide)
        assert pool.max_memory() < 2**20
    finally:
        tracemalloc.stop()
        pa.set_memory_pool(earlier)


@pytest.mark.parametrize(
    "original",
    [
        json_message.encode(Batch(X, Y, ("x0", "x1", "x2"), "k", {"g": ("x0",)}, flush=True)),
        one_row("k", X[0], Y[0]),
        arrow_message.encode(Batch(X, Y, ("x0", "x1", "x2"), "k", {"g": ("x0",)})),
        arrow("k", np.ones((50, 3)), np.ones(50), compression="zstd"),
    ],
    ids=["micro-batch", "one row", "arrow", "compressed"],
)
def test_a_damaged_message_is_usable_or_refused_and_nothing_else(original):
    refused = 0
    for value in damaged(original, 5000):
        refused += 1
        with contextlib.suppress(OdlassoError):
            assert np.isfinite(admitted(value)).all()
            refused -= 1
    assert 1000 < refused < 5000


@pytest.mark.parametrize(
    "field", [b'"x": {"a": @}', b'"x": @', b'"X": @', b'"key": @', b'"groups": {"g": @}']
)
def test_no_depth_of_nesting_escapes_as_another_error(field):
    for depth in range(3, 1100):
        with pytest.raises(OdlassoError):
            admitted(b'{"y": 1, ' + field.replace(b"@", b"[" * depth + b"]" * depth) + b"}")
