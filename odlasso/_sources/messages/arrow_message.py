"""The Arrow form of an input message: an IPC stream of y and x, named in its schema's metadata."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from odlasso._arrays import Floats
from odlasso._data.batch import Batch, with_idle_rows_unweighted
from odlasso._data.inputs import required_codes
from odlasso._data.roles import ROLES
from odlasso._data.sparse_rows import SparseRows
from odlasso._errors import OdlassoError
from odlasso._settings import Limits
from odlasso._sources.messages import role_fields, sparse_field
from odlasso._sources.messages.arrow_sizes import claimed_size

MARKER = b"\xff\xff\xff\xff"


def encode(batch: Batch) -> bytes:
    metadata = {
        "key": batch.key,
        "features": batch.features and msgspec.json.encode(batch.features),
        "groups": batch.groups and msgspec.json.encode(batch.groups),
    }
    x = pa.FixedSizeListArray.from_arrays(batch.X.ravel(), batch.X.shape[1])
    parts = role_fields.response_of(batch)
    y = pa.StructArray.from_arrays(list(parts.values()), list(parts)) if parts else batch.y
    columns = {"y": y, "x": x}
    if batch.sparse is not None:
        entries = [[*row.items()] for row in batch.sparse.by_name()]
        columns[sparse_field.FIELD] = pa.array(entries, pa.map_(pa.string(), pa.float64()))
    rows = pa.record_batch(
        columns, metadata={name: text for name, text in metadata.items() if text}
    )
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, rows.schema) as writer:
        writer.write_batch(rows)
    return bytes(sink.getvalue())


def key_of(value: bytes) -> str | None:
    with _broken_as_refusal():
        return _key(pa.ipc.open_stream(value).schema.metadata or {})


def parse(value: bytes, limits: Limits, names: role_fields.Names) -> Batch:
    with _broken_as_refusal():
        reader = pa.ipc.open_stream(value)
        width = _width(reader.schema)
        limits.check("max_features", width, "x has {} values per row")
        n_rows, unpacked = _measure(value)
        limits.check("max_rows", n_rows, "the message has {} rows")
        size = max(unpacked, 8 * n_rows * (width + 1))
        limits.check("max_message_bytes", size, "the message unpacks to {} bytes")

        table = reader.read_all()
        table.validate(full=True)
        metadata = table.schema.metadata or {}
        x = _present(table["x"].combine_chunks(), "x", 1).flatten()
        y, within = _present(table["y"].combine_chunks(), "y", 1), None
        if pa.types.is_struct(y.type):
            within = dict(zip((part.name for part in y.type), y.flatten(), strict=True))
        places, ignored = role_fields.located(table.schema.names, within, names)
        by_role = {
            role: _per_row(
                within[name] if within and inside else _column(table, name),
                name,
                ROLES[role].kind == "id",
            )
            for role, (inside, name) in places.items()
        }
        batch = Batch(
            _floats(x, "x", width).reshape(len(table), width),
            _per_row(within[role_fields.VALUE] if within else y, "y", is_id=False),
            _described(metadata, "features", tuple[str, ...], '["a", "b"]'),
            _key(metadata),
            _described(metadata, "groups", dict[str, tuple[str, ...]], '{"g": ["a"]}') or {},
            ignored=ignored,
            sparse=_sparse(table),
        )
        return with_idle_rows_unweighted(batch, by_role)


def _sparse(table: Any) -> SparseRows | None:
    if (name := sparse_field.FIELD) not in table.schema.names:
        return None
    rows = _present(_column(table, name), name, 1)
    if is_map := pa.types.is_map(rows.type):
        rows = rows.cast(pa.list_(pa.struct([rows.type.key_field, rows.type.item_field])))
    if pa.types.is_list(rows.type) or pa.types.is_large_list(rows.type):
        names, values = rows.flatten().flatten() if is_map else (rows.flatten(), None)
        is_named = pa.types.is_integer(names.type) or pa.types.is_string(names.type)
        if is_named and not names.null_count and (values is None or _is_number(values.type)):
            sizes, listed = rows.value_lengths().to_numpy(), [*map(str, names.to_pylist())]
            return SparseRows.of_names(
                sizes, listed, None if values is None else _floats(values, name, 1)
            )
    raise OdlassoError(
        f"{name} must be a list of indices or names with no null, or a map from those to numbers, "
        f"not {str(table.schema.field(name).type)[:80]}"
    )


def _column(table: Any, name: str) -> Any:
    if table.schema.names.count(name) > 1:
        raise OdlassoError(f"the Arrow stream has more than one column {name[:80]!r}")
    return table[name].combine_chunks()


def _per_row(values: Any, name: str, is_id: bool) -> Floats:
    kind = values.type
    is_text = pa.types.is_string(kind) or pa.types.is_large_string(kind)
    if is_id:
        if not (is_text or _is_number(kind)):
            raise OdlassoError(f"{name} must be text or numbers, not {str(kind)[:80]}")
        return required_codes(values.to_pylist(), name)
    if pa.types.is_boolean(values.type):
        values = values.cast(pa.uint8())
    if not _is_number(values.type):
        raise OdlassoError(f"{name} must be float64, not {str(values.type)[:80]}")
    return _floats(values, name, 1)


def _key(metadata: dict[bytes, bytes]) -> str | None:
    return metadata[b"key"].decode() if b"key" in metadata else None


@contextmanager
def _broken_as_refusal() -> Iterator[None]:
    try:
        yield
    except UnicodeDecodeError:
        raise OdlassoError("the Arrow schema has a name or key that is not UTF-8 text") from None
    except (pa.ArrowException, OSError) as error:
        raise OdlassoError(f"broken Arrow stream: {error}") from None


def _width(schema: Any) -> int:
    if schema.names.count("x") != 1 or schema.names.count("y") != 1:
        raise OdlassoError(f"the Arrow stream needs one column x and one y, not {schema.names[:5]}")
    x, y = schema.field("x").type, schema.field("y").type
    if not (pa.types.is_fixed_size_list(x) and _is_number(x.value_type) and x.list_size > 0):
        raise OdlassoError(f"x must be a fixed_size_list of float64, not {str(x)[:80]}")
    if not (_is_number(y) or pa.types.is_boolean(y) or pa.types.is_struct(y)):
        raise OdlassoError(f"y must be float64, not {str(y)[:80]}")
    return int(x.list_size)


def _is_number(kind: Any) -> bool:
    return bool(pa.types.is_floating(kind) or pa.types.is_integer(kind))


def _measure(value: bytes) -> tuple[int, int]:
    """The rows and bytes that reading the stream would yield, without unpacking anything."""
    source = pa.BufferReader(value)
    sizes = [
        claimed_size(memoryview(message.metadata), memoryview(message.body or b""))
        for message in pa.ipc.MessageReader.open_stream(source)
    ]
    if source.tell() < len(value):
        raise OdlassoError("bytes follow the end of the Arrow stream; send one stream per message")
    return sum(rows for rows, _ in sizes), sum(size for _, size in sizes)


def _present(values: Any, name: str, width: int) -> Any:
    if values.null_count:
        raise OdlassoError(
            f"{name} has null at row {values.is_null().index(True).as_py() // width}"
        )
    return values


def _floats(values: Any, name: str, width: int) -> Floats:
    return np.asarray(_present(values, name, width).to_numpy(), np.float64)


def _described(metadata: dict[bytes, bytes], name: str, kind: Any, example: str) -> Any:
    if (text := metadata.get(name.encode())) is None:
        return None
    try:
        return msgspec.json.decode(text, type=kind)
    except msgspec.DecodeError as error:
        raise OdlassoError(
            f"{name} in the Arrow metadata must be JSON such as {example}: {error}"
        ) from None
