"""Users' pipelines around odlasso.flink.fit, in one JVM. test_pipelines.py judges them."""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from pyflink.common import Configuration, Row, Types
from pyflink.datastream import StreamExecutionEnvironment
from pyflink.table import (
    EnvironmentSettings,
    StreamTableEnvironment,
    TableDescriptor,
    TableEnvironment,
)
from pyflink.table.expressions import col
from pyflink.util.java_utils import get_j_env_configuration

from job._flink import options
from job._flink.jvm import client_jvm
from odlasso import OdlassoError
from odlasso.flink import FitTables, fit

FORMULA = "y ~ price + wide + small + medium + huge + single + loyal + code + region + opened"
COLUMNS = """shop INT, y DOUBLE, price DECIMAL(10, 2), wide DECIMAL(30, 4), small TINYINT,
    loyal BOOLEAN, code STRING, region STRING, arm STRING, tags ARRAY<STRING>, ts TIMESTAMP_LTZ(3),
    fine TIMESTAMP(9), opened DATE, medium SMALLINT, huge BIGINT, single FLOAT"""
START = pd.Timestamp("2026-03-01", tz="UTC")


def orders(n_rows=3000):
    """A row every 6 s, up to 5 minutes out of order. Shop 3 is rare, and three rows are bad."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        {
            "shop": pd.array(np.where(np.arange(n_rows) % 700 == 5, 3, 1 + np.arange(n_rows) % 2)),
            "price": rng.integers(100, 9000, n_rows) / 100,
            "wide": rng.integers(-(10**6), 10**6, n_rows) / 10**4,
            "small": rng.integers(-100, 100, n_rows),
            "loyal": rng.random(n_rows) < 0.4,
            "code": rng.choice(["1", "2", "10"], n_rows),
            "region": rng.choice(["NA", "EU", "Asia and Océanie"], n_rows),
            "arm": rng.choice(["A", "B"], n_rows),
            "tags": [[f"t{at % 5}", "a b"][: at % 3] for at in range(n_rows)],
            "ts": START + pd.to_timedelta(6 * np.arange(n_rows), "s"),
            "opened": rng.choice(["2025-12-31", "2024-02-29"], n_rows),
            "medium": rng.integers(-30_000, 30_000, n_rows),
            "huge": rng.integers(-(2**60), 2**60, n_rows),
            "single": rng.integers(-99, 99, n_rows) / 8,
        }
    )
    rows["y"] = 0.1 * rows.price + (rows.code == "2") + (rows.arm == "B") + rng.normal(size=n_rows)
    rows["fine"] = rows.ts.dt.strftime("%Y-%m-%dT%H:%M:%S.123456789")
    rows.loc[[400, 2500], "price"], rows.loc[900, "shop"] = np.nan, pd.NA
    return rows.iloc[np.argsort(np.arange(n_rows) + rng.uniform(0, 50, n_rows))]


def local(**more):
    configuration = Configuration()
    for name, value in (options.mini_cluster() | {"parallelism.default": 2} | more).items():
        configuration.set_string(name, str(value))
    return configuration


def source(tables, folder, watermark=""):
    tables.execute_sql(f"""
        CREATE TABLE orders ({COLUMNS}{watermark}) WITH ('connector' = 'filesystem',
            'path' = '{folder}/orders.json', 'format' = 'json',
            'json.timestamp-format.standard' = 'ISO-8601')""")
    return tables.from_path("orders")


def collected(tables, folder, **wanted):
    statements = tables.create_statement_set()
    for name, table in wanted.items():
        sink = TableDescriptor.for_connector("filesystem").format("json")
        sink.option("json.timestamp-format.standard", "ISO-8601")
        statements.add_insert(sink.option("path", str(folder / name)).build(), table)
    statements.execute().wait()
    return {
        name: [
            json.loads(line)
            for part in (folder / name).glob("part-*")
            for line in part.read_text().splitlines()
        ]
        for name in wanted
    }


def streaming(folder):
    env = StreamExecutionEnvironment.get_execution_environment(local())
    tables = StreamTableEnvironment.create(env)
    table = source(tables, folder, ", WATERMARK FOR ts AS ts - INTERVAL '5' MINUTE")
    settings = Configuration(
        j_configuration=get_j_env_configuration(env._j_stream_execution_environment)
    )
    # Flink's own way to a stream and back leaves a few options, too.
    tables.from_data_stream(tables.to_data_stream(tables.sql_query("SELECT 1")))
    before = settings.to_dict()
    hourly = fit(table, FORMULA, "shop", every="1h")
    experiment = fit(
        table.drop_columns(col("ts")),
        "y + small ~ price",
        treatment="arm",
        window=500,
        uid="second",
    )
    after = settings.to_dict()
    own = {
        name: getattr(hourly, name) for name in ("coefficients", "warnings", "results", "rejected")
    }
    return {
        "changed": {name for name in after if after[name] != before.get(name) and name[:2] != "__"},
        "schemas": {
            name: str(of.get_resolved_schema()._j_resolved_schema) for name, of in own.items()
        },
        **collected(tables, folder, effects=experiment.effects, **own),
    }


def batch(folder):
    settings = EnvironmentSettings.new_instance().in_batch_mode().with_configuration(local())
    tables = TableEnvironment.create(settings.build())
    table = source(tables, folder, ", WATERMARK FOR ts AS ts")
    fitted = fit(table, FORMULA, "shop", time="fine", half_life=300)
    hourly = fit(table, "y ~ small", every="1h", uid="hourly")
    absorbed = fit(table, "y ~ price | small + region", time="fine", uid="absorbed").results
    sparse = fit(
        table, "y ~ price", time="fine", sparse_controls=["tags", "code"], uid="sparse"
    ).results
    wanted = {"last": fitted.results, "whole": hourly.results}
    return collected(tables, folder, **wanted, absorbed=absorbed, sparse=sparse)


def stream_of_rows(folder):
    env = StreamExecutionEnvironment.get_execution_environment(local(**{"parallelism.default": 1}))
    rows = [Row(of.y, of.price, of.ts.value // 10**6) for of in orders().dropna().itertuples()]
    kind = Types.ROW_NAMED(["y", "price", "at"], [Types.DOUBLE(), Types.DOUBLE(), Types.LONG()])
    fitted = fit(
        env.from_collection(rows, kind), "y ~ price", time="at", max_lateness="5m", half_life=200
    )
    with fitted.coefficients.execute().collect() as found:
        names = fitted.coefficients.get_resolved_schema().get_column_names()
        return [dict(zip(names, row, strict=True)) for row in found]


def after_a_join(folder):
    """It delays the last watermark. A stream takes the results."""
    tables = StreamTableEnvironment.create(
        StreamExecutionEnvironment.get_execution_environment(local())
    )
    table = source(tables, folder, ", WATERMARK FOR ts AS ts - INTERVAL '5' MINUTE")
    joined = tables.sql_query(f"""
        SELECT a.y, b.small, a.ts FROM {table} a JOIN {table} b
        ON a.huge = b.huge AND b.ts BETWEEN a.ts AND a.ts + INTERVAL '1' HOUR""")
    hourly = fit(joined, "y ~ small", every="1h").results
    counted = fit(joined, "y ~ small", window=700, uid="counted").results
    stream = tables.to_data_stream(hourly.union_all(counted))
    told = stream.map(lambda row: (row.n_total, row.period_end and row.period_end.hour))
    with told.execute_and_collect() as found:
        return list(found)


def refusals(folder):
    tables = StreamTableEnvironment.create(
        env := StreamExecutionEnvironment.get_execution_environment(local())
    )
    table, told = source(tables, folder), {}
    updating = tables.sql_query("SELECT shop, SUM(y) AS y, COUNT(*) AS x FROM orders GROUP BY shop")
    for name, call in {
        "updating": lambda: fit(updating, "y ~ x"),
        "column": lambda: fit(table, "y ~ prize"),
        "key": lambda: fit(table, "y ~ price", "shoop"),
        "key's type": lambda: fit(table, "y ~ small", "price"),
        "array": lambda: fit(table, response="y"),
        "setting": lambda: fit(table, "y ~ price", evry="1h"),
        "no time": lambda: fit(table, "y ~ price", every="1h"),
        "no rows": lambda: fit(env.from_collection([1, 2]), "y ~ price"),
    }.items():
        try:
            assert isinstance(call(), FitTables)
        except OdlassoError as error:
            told[name] = str(error)
    return told


if __name__ == "__main__":
    here = Path(sys.argv[1])
    orders().to_json(
        here / "orders.json", orient="records", lines=True, date_format="iso", double_precision=15
    )
    with client_jvm(here):
        pipelines = refusals, streaming, batch, stream_of_rows, after_a_join
        found = {of.__name__: of(here) for of in pipelines}
    (here / "found").write_bytes(pickle.dumps(found))
