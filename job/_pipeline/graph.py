"""The operator between a user's tables.

table → binary rows → key by model → (order by time →) window → typed tables

Saved state is found again by the uids, so their endings may never change.
"""

import sys
from collections.abc import Callable, Mapping
from typing import Any

from pyflink.common import Configuration
from pyflink.datastream import StreamExecutionEnvironment
from pyflink.java_gateway import get_gateway
from pyflink.table import Table, TableEnvironment
from pyflink.table.types import _to_java_data_type
from pyflink.util.exceptions import TableException

from job._config.layers import Layers
from job._flink import stages
from job._flink.plan import Plan
from job._java.jars import operator_jar, refuse_other_flink
from job._pipeline import inputs, outputs
from job._pipeline.planning import layers_of, place_of, plan_for
from odlasso import OdlassoError
from odlasso._runtime import (
    DEFAULT_KEY,
    ColumnSettings,
    ModelSettings,
    TableColumn,
    WindowSettings,
    canonical,
    needing_times,
)
from operators._records import KEYED
from operators._state import FORMAT
from operators._tables import TableResponses, TableWindow

_JARS = "pipeline.jars"
# Bundles.java ends each by its work, in about a second.
_LONGEST_WAIT = 2.0
_UPDATING = (
    "the table is updating, and a model cannot retract a row. Give an append-only table: keep the "
    "first row of each id, use interval joins, and aggregate in windows such as TUMBLE. Or run in "
    "batch mode"
)


def build(
    rows: Any, table_env: TableEnvironment | None, uid: str, settings: Mapping[str, Any]
) -> Callable[[str], Table]:
    """Returns what adds an output table to the graph."""
    if not (isinstance(uid, str) and uid):
        raise OdlassoError(f"uid must be a non-empty string, not {uid!r}")
    table, layers, has_watermarks = _input(rows, table_env, layers_of(settings))
    table_env, jvm = table._t_env, get_gateway().jvm
    env = _with_jar(table_env)
    columns = inputs.columns_of(table, layers.get(ColumnSettings).sparse_controls)
    plan = plan_for(layers, columns)
    is_batch = table_env.get_config().get("execution.runtime-mode", "").upper() == "BATCH"
    tables = jvm.odlasso.Tables(table_env._j_tenv, env._j_stream_execution_environment, is_batch)
    try:
        stream = tables.rowsOf(table._j_table)
    except TableException as error:
        if "support consuming" in str(error):
            raise OdlassoError(_UPDATING) from None
        raise
    row_type = jvm.odlasso.Tables.typeOf(table._j_table)
    keyed = _keyed(stream, row_type, columns, plan, uid, is_batch, has_watermarks)
    results = _windowed(keyed, columns, plan, is_batch).uid(uid)
    jvm.org.apache.flink.python.util.PythonConfigUtil.configPythonOperator(
        env._j_stream_execution_environment
    )

    assert plan.events
    key, names = place_of(plan.events.columns.key, columns), stages.model_names(plan)
    key_type = table.get_resolved_schema().get_column_data_types()[key] if key >= 0 else None

    def table_named(name: str) -> Table:
        if name == "rejected":
            made = tables.rejected(results, stages.dead_letters_of(results), row_type, uid)
        else:
            kind = _to_java_data_type(outputs.type_of(name, key_type))
            made = tables.results(results, name, kind, names, uid)
        return Table(made, table_env)

    return table_named


def _input(rows: Any, table_env: Any, layers: Layers) -> tuple[Table, Layers, bool]:
    """With the table's event time as the default, and whether its watermarks are for that."""
    time = layers.values.get("time")
    needing = needing_times(layers.get(ModelSettings), layers.get(WindowSettings))
    table = inputs.table_of(rows, table_env, with_timestamps=bool(needing and not time))
    event_time = inputs.event_time_of(table, time)
    if needing and not (time or event_time):
        raise OdlassoError(
            f"{needing} needs times: name their column as time, or declare a watermark"
        )
    layers.values["time"] = time or event_time
    return inputs.with_one_event_time(table, event_time), layers, event_time is not None


def _with_jar(table_env: TableEnvironment) -> StreamExecutionEnvironment:
    flink = get_gateway().jvm.org.apache.flink
    refuse_other_flink(flink.runtime.util.EnvironmentInformation.getVersion())
    # The constructor would start a second pool of workers.
    env = StreamExecutionEnvironment.__new__(StreamExecutionEnvironment)
    env._j_stream_execution_environment, jar = table_env._get_j_env(), operator_jar().as_uri()
    own = table_env.get_config().get_configuration()
    if jar not in table_env.get_config().get(_JARS, ""):
        env.add_jars(jar)
        # The table environment's own list would replace that one.
        if own.contains_key(_JARS):
            listed = Configuration.parse_list_value(own.get_string(_JARS, ""))
            own.set_string(_JARS, ";".join([*listed, jar]))
    return env


def _keyed(
    stream: Any,
    row_type: Any,
    columns: tuple[TableColumn, ...],
    plan: Plan,
    uid: str,
    is_batch: bool,
    has_watermarks: bool,
) -> Any:
    def chained(stage: Any, name: str) -> Any:
        """With another parallelism, Flink would deal the rows out, and lose their order."""
        stage.getTransformation().setParallelism(stream.getParallelism(), False)
        return stage.name(name).uid(f"{uid}-{name}")

    assert plan.events
    ours, named = get_gateway().jvm.odlasso, plan.events.columns
    key, time = (place_of(name, columns) for name in (named.key, named.time))
    encode = ours.TableRows(row_type, key, time, DEFAULT_KEY, is_batch)
    messages = chained(stream.transform("rows", KEYED.get_java_type_info(), encode), "rows")
    if is_batch:
        return stages.by_key(messages)
    # Rows wait in the table's binary form.
    binding = plan.binding() | {"the table's columns": canonical(columns)}
    guard = ours.SettingsGuard(FORMAT, binding, "under another uid")
    messages = chained(messages.filter(guard), "settings")
    if not (ordering := stages.ordering_of(plan, None)):
        return stages.by_key(messages)
    messages = chained(
        stages.with_turns(messages, ordering, has_watermarks=has_watermarks), "clock"
    )
    ordered = stages.in_order(stages.by_key(messages), plan).uid(f"{uid}-order")
    return stages.still_keyed(_in_parallel(ordered, plan))


def _windowed(keyed: Any, columns: tuple[TableColumn, ...], plan: Plan, is_batch: bool) -> Any:
    assert plan.events
    given = stages.window_options(plan, plan.job.threads or 1)
    if is_batch:
        given |= {"idle_after": None, "expired_after": None}
    window = (TableResponses if plan.events.responses else TableWindow)(
        **given,
        largest_result=sys.maxsize,
        largest_dead_letter=sys.maxsize,
        bounded=not is_batch,
        events=plan.events,
        table=columns,
        is_batch=is_batch,
    )
    options = {
        "python.fn-execution.bundle.size": "1000000",
        "python.fn-execution.bundle.time": str(round(1000 * min(plan.longest_wait, _LONGEST_WAIT))),
    }
    return _in_parallel(stages.windowed(keyed, window, plan, None, options), plan)


def _in_parallel(stage: Any, plan: Plan) -> Any:
    return stage.setParallelism(plan.job.parallelism) if plan.job.parallelism else stage
