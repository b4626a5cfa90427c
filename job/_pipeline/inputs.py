"""A user's table or stream, as the one table that the operator reads."""

from collections.abc import Sequence
from typing import Any

from pyflink.common.typeinfo import ExternalTypeInfo, RowTypeInfo
from pyflink.datastream import DataStream
from pyflink.java_gateway import get_gateway
from pyflink.table import Schema, StreamTableEnvironment, Table, TableEnvironment
from pyflink.table.expressions import col

from odlasso import OdlassoError
from odlasso._runtime import TableColumn, listing, matching

_STREAM_TIME = "rowtime"
_HAS_PRECISION = ("DECIMAL", "TIMESTAMP_WITHOUT_TIME_ZONE", "TIMESTAMP_WITH_LOCAL_TIME_ZONE")


def table_of(rows: Any, table_env: TableEnvironment | None, *, with_timestamps: bool) -> Table:
    """``with_timestamps``, a stream's own timestamps and watermarks become its event time."""
    if isinstance(rows, Table):
        if table_env not in (None, rows._t_env):
            raise OdlassoError("table_env is for a DataStream; a Table has its own")
        return rows
    if not isinstance(rows, DataStream):
        raise OdlassoError(f"fit takes a Table or a DataStream, not {type(rows).__name__}")
    if not isinstance(rows.get_type(), RowTypeInfo | ExternalTypeInfo):
        raise OdlassoError(
            f"the stream has the type {rows.get_type()}; give it one of rows with named fields, "
            "as with output_type=Types.ROW_NAMED(...)"
        )
    table_env = table_env or StreamTableEnvironment.create(rows.get_execution_environment())
    schema = Schema.new_builder()
    if with_timestamps:
        schema.column_by_metadata(_STREAM_TIME, "TIMESTAMP_LTZ(3)")
        schema.watermark(_STREAM_TIME, "SOURCE_WATERMARK()")
    return table_env.from_data_stream(rows, schema.build())


def event_time_of(table: Table, time: str | None) -> str | None:
    """The column that the table's watermarks are for, unless ``time`` names another."""
    # In batch mode, only the declaration tells.
    declared = table._j_table.getResolvedSchema().getWatermarkSpecs()
    attributes = _time_attributes(table) or [str(of.getRowtimeAttribute()) for of in declared]
    if time:
        return next(iter(matching(time, attributes)), None)
    if attributes[1:]:
        raise OdlassoError(f"the table has the event times {listing(attributes)}; give one as time")
    return next(iter(attributes), None)


def with_one_event_time(table: Table, kept: str | None) -> Table:
    """A stream has one at most, and a join may leave several."""
    others = [name for name in _time_attributes(table) if name != kept]
    if not others:
        return table
    types = table.get_resolved_schema()
    return table.select(
        *(
            col(name).cast(kind).alias(name) if name in others else col(name)
            for name, kind in zip(
                types.get_column_names(), types.get_column_data_types(), strict=True
            )
        )
    )


def columns_of(table: Table, sparse_controls: Sequence[str]) -> tuple[TableColumn, ...]:
    columns = []
    for field in get_gateway().jvm.odlasso.Tables.typeOf(table._j_table).getFields():
        root = (kind := field.getType()).getTypeRoot().name()
        precision = kind.getPrecision() if root in _HAS_PRECISION else 0
        scale = kind.getScale() if root == "DECIMAL" else 0
        is_list = root == "ARRAY" and matching(field.getName(), sparse_controls)
        items = kind.getElementType().getTypeRoot().name() if is_list else ""
        columns.append(TableColumn(field.getName(), root, precision, scale, items))
    return tuple(columns)


def _time_attributes(table: Table) -> list[str]:
    checks = get_gateway().jvm.org.apache.flink.table.types.logical.utils.LogicalTypeChecks
    return [
        column.getName()
        for column in table._j_table.getResolvedSchema().getColumns()
        if checks.canBeTimeAttributeType(kind := column.getDataType().getLogicalType())
        and checks.isRowtimeAttribute(kind)
    ]
