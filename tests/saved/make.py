"""Write the fixtures of the current format: `python -m tests.saved.make`. None is overwritten."""

import contextlib
import functools
import json
import shutil
import signal
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from job._local.broker import Broker
from job._local.stack import await_running, start_job
from odlasso import OnlineDebiasedLasso
from scripts.benchmarks.registry import registry_of
from tests.events import framed, record
from tests.job.topics import Topics
from tests.streams import in_pieces
from tests.support import ROOT, VECTORS, vector_rows

# Each model has seen this many rows, in windows of 30.
SEEN, WINDOW = 90, 30
MODELS = {
    "default": {},
    "paper": {"preset": "paper", "lambdas": [0.1, 0.2]},
    "robust": {
        "targets": ["x1", 5, 15],
        "cov_type": "hac",
        "groups": {"g": ["x1", 5]},
        "half_life": 500,
    },
    "factored": {"targets": [1, 5], "max_rank": 19},
    "empty": {"level": 0.9},
    "hc": {"cov_type": "hc"},
    "forgetting": {"half_life": 100},
    "levels": {"targets": [0, 1, 20]},
    "wide-hc": {"targets": [0, 1, 2], "cov_type": "hc", "groups": {"g": [1, 2]}},
    "wide-below-cap": {"targets": [0, 1, 2], "cov_type": "hac", "max_rank": 100},
    "wide-capped": {"targets": [0, 1, 2], "cov_type": "hac", "max_rank": 50},
}
FROM_FORMAT_3 = {
    "binomial": {"family": "binomial", "anytime": True},
    "poisson-folded": {"family": "poisson", "cov_type": "hc"},
    "clustered": {"cov_type": "clustered"},
}
MODELS |= FROM_FORMAT_3
# Each was taken after 10 messages: two windows had fired, and ten rows waited.
SAVEPOINTS = {
    "savepoint": {"preset": "paper", "state_ttl": 10**9, **VECTORS["narrow"]},
    "savepoint-default": {"window": WINDOW},
}
MESSAGES = [*in_pieces("k", *vector_rows("narrow"), 7), (b"k", b'{"flush": true}')]
# From format 2. Its savepoint was taken after 70 events, before the level "c" appears.
EVENT_COLUMNS = {"formula": "y ~ poly(a, 2) + scale(b) * g", "key": "k", "time": "ts"}
EVENTS = [
    {"k": "k", "ts": 1767225600 + at, "y": y, "a": a, "b": b, "g": "abc"[at % (2 + (at > 90))]}
    for at, ((a, b, *_), y) in enumerate(
        zip(*(each.tolist() for each in vector_rows("narrow")), strict=True)
    )
]
# From format 3. Its savepoint was taken after 70 events too.
FAMILY_COLUMNS = {"formula": "y ~ a + g", "key": "k", "weight": "n", "cluster_by": "user"}
FAMILY_MODEL = {"family": "binomial", "cov_type": "clustered"}
FAMILY_EVENTS = [
    event | {"y": "won" if event["y"] > 0 else "lost", "n": 1 + at % 3, "user": f"u{at % 17}"}
    for at, event in enumerate(EVENTS)
]
# From format 3, with the events in Avro. Their key is then found by a stage of its own.
AVRO_SCHEMA = record("E", k="string", ts="long", y="double", a="double", b="double", g="string")
# From format 4. Their levels and controls are in a state of their own.
ABSORBED_COLUMNS = {"formula": "y ~ a + b | user + g", "key": "k", "cluster_by": "shop"}
SPARSE_COLUMNS = {"formula": "y ~ a + b", "key": "k", "sparse_controls": ("text",)}
CONTROLLED_EVENTS = [
    of
    | {"y": of["y"] + 9 * (at % 3 == 0), "text": f"w{at % 3} v{at % 40}"}
    | {"user": f"u{at % 17}", "shop": at % 23}
    for at, of in enumerate(EVENTS)
]
EVENT_SAVEPOINTS = {
    "savepoint-avro": (EVENTS, EVENT_COLUMNS, {}),
    "savepoint-events": (EVENTS, EVENT_COLUMNS, {}),
    "savepoint-family": (FAMILY_EVENTS, FAMILY_COLUMNS, FAMILY_MODEL),
    # From format 4. Its last few events waited for the watermark.
    "savepoint-ordered": (EVENTS, EVENT_COLUMNS, {"half_life": "1m"}),
    "savepoint-absorbed": (CONTROLLED_EVENTS, ABSORBED_COLUMNS, {"cov_type": "clustered"}),
    "savepoint-sparse": (CONTROLLED_EVENTS, SPARSE_COLUMNS, {"cov_type": "hc"}),
}
_FIELDS = ("window", "n_total", "sigma", "lambda_", "intercept", "lasso", "estimate", "std_error")


@contextlib.contextmanager
def of_events(name):
    """The messages and the settings of such a savepoint."""
    events, columns, model = EVENT_SAVEPOINTS[name]
    settings = {"input_format": "events", "window": WINDOW, **columns, **model}
    if name == "savepoint-ordered":
        settings["max_lateness"] = "5s"
    if name != "savepoint-avro":
        yield [(b"k", json.dumps(event).encode()) for event in events], settings
        return
    with registry_of(AVRO_SCHEMA) as url:
        yield (
            [(b"k", framed(AVRO_SCHEMA, of, 1)) for of in events],
            settings | {"schema_registry": url},
        )


def rows_of(name):
    if name == "levels":
        X, y = vector_rows("wide")
        return np.hstack([np.eye(10)[np.arange(len(y)) % 10, 1:], X[:, :31]]), y
    X, y = vector_rows("wide" if name.startswith("wide") else "narrow")
    return (X[:, :101] if name.startswith("wide") else X), y


def fit_rows(model, name, rows):
    """The kinds of format 3 have weights, offsets and clusters, and a family's own response."""
    X, y = (values[rows] for values in rows_of(name))
    if name not in FROM_FORMAT_3:
        return model.partial_fit(X, y)
    # Thirty copies of each row take a model past the rows that it holds.
    X, y = (values.repeat(30 if "folded" in name else 1, axis=0) for values in (X[:, :4], y))
    at = np.arange(len(y))
    y = {"binomial": y > 0, "poisson-folded": np.round(np.abs(y))}.get(name, y)
    ids = {"clusters": [f"u{row % 12}" for row in at]} if name == "clustered" else {}
    return model.partial_fit(X, y, sample_weight=1 + at % 3, offset=at % 2 / 10, **ids)


def model_of(name):
    """Fitted anew, by this release."""
    options = dict(MODELS[name])
    make = OnlineDebiasedLasso.paper if options.pop("preset", None) else OnlineDebiasedLasso
    model = make(**options)
    for start in range(0, SEEN * (name != "empty"), WINDOW):
        fit_rows(model, name, slice(start, start + WINDOW))
    return model


def table_model():
    """From format 3. It has yet to meet the level "c", and its y had an index of its own."""
    table = pd.DataFrame(EVENTS)
    model = OnlineDebiasedLasso(formula="y ~ scale(a) * g + b")
    return model.partial_fit(table[:SEEN], table.y[:SEEN].set_axis(range(1, SEEN + 1)))


def gappy_table():
    """Its w has only gaps in the rows that were seen, and its reference level comes after them."""
    table = pd.DataFrame(EVENTS)
    at = table.index
    return table.assign(b=table.b.mask(at % 7 == 0), w=table.a.mask(at < SEEN) ** 2, user_id=at % 9)


def gappy_model():
    """From format 4."""
    options = {"missing": "indicator", "reference": {"g": "c"}}
    model = OnlineDebiasedLasso(formula="y ~ a^2 + a * center(b) + g + w", **options)
    return model.partial_fit(gappy_table()[:WINDOW]).partial_fit(gappy_table()[WINDOW:SEEN])


def experiment_table():
    rng = np.random.default_rng(0)
    columns = {"arm": rng.choice(["A", "B"], 300), "device": rng.choice(["pc", "tv"], 300)}
    table = pd.DataFrame({**columns, "x": rng.normal(size=300), "y": rng.integers(2, size=300)})
    return table.assign(user=table.index // 2)


def experiment_model():
    """From format 4. It has had the first 200 rows, and its split is broken."""
    rows = experiment_table()[:200]
    model = OnlineDebiasedLasso(
        formula="y ~ arm * x",
        family="binomial",
        cov_type="clustered",
        treatment="arm",
        segments=["device"],
        split={"A": 9, "B": 1},
        contrasts={"slope": "x + arm[B]:x"},
    )
    return model.partial_fit(rows, clusters=rows.user)


CONTROLLED_MODELS = {
    "absorbed-hc": {"formula": "y ~ a + b | user + g", "cov_type": "hc"},
    "absorbed-clustered": {"formula": "y ~ a + b | user + g", "cov_type": "clustered"},
    "sparse-hc": {"formula": "y ~ a + b", "sparse_controls": ["text"], "cov_type": "hc"},
    "sparse-clustered": {
        "formula": "y ~ a + b",
        "sparse_controls": ["text"],
        "cov_type": "clustered",
    },
}


def fit_controlled(model, name, rows):
    table = pd.DataFrame(CONTROLLED_EVENTS[rows])
    return model.partial_fit(table, clusters=table.shop if "clustered" in name else None)


def controlled_model(name):
    """From format 4."""
    model = OnlineDebiasedLasso(**CONTROLLED_MODELS[name])
    for start in range(0, SEEN, WINDOW):
        fit_controlled(model, name, slice(start, start + WINDOW))
    return model


def _write_model(name, path):
    model = model_of(name)
    path.write_bytes(model.to_bytes())
    if name != "empty":
        summary = {field: np.asarray(getattr(model.summary(), field)).tolist() for field in _FIELDS}
        path.with_suffix(".json").write_text(json.dumps(summary) + "\n")


def _write_savepoint(messages, settings, path, prefix):
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as started:
        broker = Broker(Path(scratch, "kafka"))
        started.callback(broker.kill)
        broker.start()
        topics = Topics(broker.address, prefix, partitions=1)
        started.callback(topics.close)
        topics.send(messages[: 70 if "input_format" in settings else 10])
        job = start_job(Path(scratch), {**topics.settings, "checkpoint_interval": 0.5, **settings})
        started.callback(job.kill)
        await_running(job)
        topics.await_rows({"k": 60})
        job.process.send_signal(signal.SIGINT)
        assert job.process.wait() == 0
        (metadata,) = Path(scratch).rglob("savepoints/*/_metadata")
        shutil.copytree(metadata.parent, path)


if __name__ == "__main__":
    version = OnlineDebiasedLasso().to_bytes()[8]
    (folder := ROOT / "tests" / "saved" / f"format-{version}").mkdir(exist_ok=True)
    for name in MODELS:
        if not (path := folder / f"{name}.model").exists():
            _write_model(name, path)
    tables = {"table": table_model, "gaps": gappy_model, "experiment": experiment_model}
    tables |= {name: functools.partial(controlled_model, name) for name in CONTROLLED_MODELS}
    for name, make in tables.items():
        if not (path := folder / f"{name}.bytes").exists():
            path.write_bytes(make().to_bytes())
    for name in (*SAVEPOINTS, *EVENT_SAVEPOINTS):
        of_rows = contextlib.nullcontext((MESSAGES, SAVEPOINTS.get(name)))
        if not (path := folder / name).exists():
            with of_rows if name in SAVEPOINTS else of_events(name) as given:
                # A savepoint holds offsets, so each has topics of its own.
                _write_savepoint(*given, path, folder.name + name.removeprefix("savepoint"))
