"""The job graph.

input → key by model → row-count window → ODL update → results
          commands ─────┘     └─── bad messages ─────→ dead letters

With shards, the input first passes through subtasks that decode it and add up its rows.

Saved state is found again by each operator's uid, so no uid may ever change.
"""

import functools
from typing import Any

from pyflink.common import WatermarkStrategy
from pyflink.common.typeinfo import Types
from pyflink.datastream import DataStream, KeyedStream, OutputTag, StreamExecutionEnvironment
from pyflink.datastream.data_stream import _get_one_input_stream_operator
from pyflink.fn_execution.flink_fn_execution_pb2 import UserDefinedDataStreamFunction
from pyflink.java_gateway import get_gateway

from job._flink.connectors import Connectors
from job._flink.plan import Plan
from job._state.folder import JobFolder
from odlasso._runtime import DEFAULT_KEY
from operators._count_window import CountWindow
from operators._events import Events, EventWindow
from operators._records import (
    ANSWERS,
    BUNDLES,
    DEAD_LETTERS,
    INCOMING,
    KEYED,
    NOTICES,
    OUTGOING,
    REASONS,
    REFUSALS,
    WRITES,
)
from operators._responses import ResponsesWindow
from operators._shards import EventShard, MergingEvents, MergingResponses, MergingWindow, Shard
from operators._state import FORMAT


def build(
    env: StreamExecutionEnvironment,
    plan: Plan,
    connectors: Connectors,
    folder: JobFolder,
    threads: int,
) -> None:
    kind: Any = MergingWindow if plan.job.shards else CountWindow
    if events := plan.events:
        one, several = (
            (MergingEvents, MergingResponses) if plan.job.shards else (EventWindow, ResponsesWindow)
        )
        kind = functools.partial(several if events.responses else one, events=events)
    window = kind(
        plan.windows,
        plan.limits,
        plan.role_fields,
        connectors.largest_result,
        connectors.largest_dead_letter,
        bounded=plan.job.input_file is not None,
        idle_after=_millis(plan.job.idle_timeout),
        expired_after=_millis(plan.job.state_ttl),
        threads=threads,
        max_state_mb=plan.job.max_state_mb,
        cache_mb=plan.job.cache_mb,
        cached_keys=plan.job.cached_keys,
    )
    source = env.from_source(connectors.source, WatermarkStrategy.no_watermarks(), "input")
    messages = _guard_settings(source.uid("input"), plan)
    keyed = (
        _through_shards(messages, plan, threads)
        if plan.job.shards
        else _key_by_model(messages, plan)
    )
    results = _process(keyed, window, folder, _model_names(plan)).uid("window")

    results.sink_to(connectors.results).name("results").uid("results")
    dead_letters = _side_output(results, DEAD_LETTERS)
    dead_letters.sink_to(connectors.dead_letters).name("dead letters").uid("dead-letters")
    _fail_on(_side_output(results, REFUSALS))


def _guard_settings(stream: DataStream, plan: Plan) -> DataStream:
    guard = get_gateway().jvm.odlasso.SettingsGuard(FORMAT, plan.binding())
    return DataStream(stream._j_data_stream.filter(guard)).name("settings").uid("settings")


def _key_by_model(stream: DataStream, plan: Plan) -> KeyedStream:
    """PyFlink's ``key_by`` would send every message to Python and back, only to read its key."""
    ours, events = get_gateway().jvm.odlasso, plan.events
    limits = plan.limits.max_key_length, plan.limits.max_message_bytes
    if events is None:
        route = ours.Route(DEFAULT_KEY, *limits)
        keyed = stream._j_data_stream.map(route, KEYED.get_java_type_info())
    elif events.registry is None or events.columns.key is None:
        route = ours.EventRoute(events.columns.key, DEFAULT_KEY, *limits)
        keyed = stream._j_data_stream.flatMap(route, KEYED.get_java_type_info())
    else:
        # Only Python reads Avro.
        return _keyed(_decoded(stream, events, plan), stream)
    return _keyed(keyed.name("key").uid("key"), stream)


def _through_shards(stream: DataStream, plan: Plan, threads: int) -> KeyedStream:
    if plan.events:
        parts = _decoded(stream.rebalance(), plan.events, plan)
    else:
        shard = Shard(plan.windows, plan.limits, plan.role_fields, plan.longest_wait, threads)
        parts = _in_python(stream.rebalance(), shard, "shard").uid("shard")
    return _keyed(parts.setParallelism(plan.job.shards), stream)


def _decoded(stream: DataStream, events: Events, plan: Plan) -> Any:
    """It has no state, but a savepoint of format 3 has an empty one under this uid."""
    return _in_python(stream, EventShard(events, plan.limits), "decode").uid("event-key")


def _in_python(stream: DataStream, shard: Shard | EventShard, name: str) -> Any:
    """``stream.process(shard)``, in an operator that works in bundles."""
    kind = UserDefinedDataStreamFunction.PROCESS
    stock, output_type = _get_one_input_stream_operator(stream, shard, kind, KEYED)
    operator = get_gateway().jvm.odlasso.ShardOperator(stock, BUNDLES.get_java_output_tag())
    return stream._j_data_stream.transform(name, output_type, operator)


def _keyed(routed: Any, origin: DataStream) -> KeyedStream:
    key_type = Types.ROW([Types.STRING()]).get_java_type_info()
    return KeyedStream(
        routed.keyBy(get_gateway().jvm.KeyByKeySelector(), key_type), INCOMING, origin
    )


def _model_names(plan: Plan) -> Any:
    responses = plan.events.responses if plan.events else []
    only_key = DEFAULT_KEY if responses and responses[0].key is None else None
    return get_gateway().jvm.odlasso.ModelNames([of.name for of in responses], only_key)


def _process(keyed: KeyedStream, window: CountWindow, folder: JobFolder, names: Any) -> DataStream:
    """``keyed.process(window)``, in an operator that works in bundles and brings it commands."""
    kind = UserDefinedDataStreamFunction.KEYED_PROCESS
    stock, output_type = _get_one_input_stream_operator(keyed, window, kind, OUTGOING)
    ours = get_gateway().jvm.odlasso
    tags = [tag.get_java_output_tag() for tag in (ANSWERS, NOTICES, REASONS, BUNDLES, WRITES)]
    operator = ours.WindowOperator(stock, ours.JobFolder(folder.uri), names, tags)
    return DataStream(keyed._j_data_stream.transform("window", output_type, operator))


def _side_output(stream: DataStream, tag: OutputTag) -> DataStream:
    """``get_side_output`` would start another Python process, to run an identity map."""
    return DataStream(stream._j_data_stream.getSideOutput(tag.get_java_output_tag()))


def _fail_on(reasons: DataStream) -> None:
    reasons._j_data_stream.map(get_gateway().jvm.odlasso.Refusal()).name("refuse").uid("refuse")


def _millis(seconds: float | None) -> int | None:
    return None if seconds is None else round(1000 * seconds)
