"""The two JSON forms of an input message: a micro-batch, and one row."""

import codecs
import contextlib
import json
import re
import struct
from typing import Any

import msgspec
import numpy as np
from msgspec import Raw
from msgspec.json import Decoder

from odlasso._arrays import Floats
from odlasso._data.answers import ANSWERS
from odlasso._data.batch import Batch, with_idle_rows_unweighted
from odlasso._data.features import refuse_repeats
from odlasso._data.inputs import required_codes
from odlasso._data.roles import ROLES
from odlasso._data.sparse_rows import SparseRows
from odlasso._errors import OdlassoError
from odlasso._settings import Limits
from odlasso._sources.messages import role_fields, sparse_field

# Fields stay undecoded until their size has been checked.
_FIELDS = Decoder(dict[str, Raw])
_KEY = Decoder(str | int | None)
_NAMES = Decoder(tuple[str, ...] | None)
_GROUPS = Decoder(dict[str, tuple[str, ...]] | None)
_FLAG = Decoder(bool | None)
_NUMBER = Decoder(float)
_ROW = Decoder(list[float])
_NAMED_ROW = Decoder(dict[str, float])
_ROWS = Decoder(list[list[float]])
_NUMBERS = Decoder(float | list[float])
_IDS = Decoder(int | float | str | list[int | float | str])
_ANSWERS = Decoder(bool | str | list[bool | str])
_BRACE = ord("{")

_KNOWN = frozenset({"key", "features", "groups", "flush", "X", "x", "y", sparse_field.FIELD})
_SPARSE_ROW, _SPARSE_ROWS = Decoder(sparse_field.Row), Decoder(list[sparse_field.Row])
_STRING = re.compile(rb'"[^"]*"')
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))

Fields = dict[str, Raw]


def encode(batch: Batch) -> bytes:
    message = {"key": batch.key, "features": batch.features, "groups": batch.groups}
    message = {name: value for name, value in message.items() if value}
    y = {name: part.tolist() for name, part in role_fields.response_of(batch).items()}
    rows = {"X": batch.X.tolist(), "y": y or batch.y.tolist()} if len(batch.y) else {}
    if rows and batch.sparse is not None:
        rows[sparse_field.FIELD] = batch.sparse.by_name()
    return msgspec.json.encode({**message, **rows, **({"flush": True} if batch.flush else {})})


def key_of(value: bytes) -> str | None:
    return _key(_fields(value))


def parse(value: bytes, limits: Limits, names: role_fields.Names) -> Batch:
    fields = _fields(value)
    key = _key(fields)
    if has_others := not _KNOWN.issuperset(fields):
        _check_other_fields(fields, limits)
    for name in ("features", "groups"):
        if len(fields.get(name, b"")) > limits.max_features:
            count = _structure(fields[name]).count(b",") + 1
            limits.check("max_features", count, name + " lists {} names")
    features = _optional(fields, "features", _NAMES)
    groups = _optional(fields, "groups", _GROUPS) or {}
    flush = bool(_optional(fields, "flush", _FLAG))

    if "X" in fields and "x" in fields:
        raise OdlassoError("the message has both X and x; X is a micro-batch and x is one row")
    if "X" not in fields and "x" not in fields:
        if flush and "y" not in fields:
            return Batch(np.empty((0, 0)), np.empty(0), key=key, flush=True)
        raise OdlassoError("the message has neither X (a list of rows) nor x (one row)")
    if "y" not in fields:
        raise OdlassoError("the message has no y")
    within = _decode(fields, "y", _FIELDS) if memoryview(fields["y"])[0] == _BRACE else None
    response = fields | {"y": within.get(role_fields.VALUE, fields["y"])} if within else fields
    places, ignored = dict[str, tuple[bool, str]](), tuple[str, ...]()
    if has_others or names or within is not None:
        places, ignored = role_fields.located(fields, within, names)
    if "X" in fields:
        X, y = _micro_batch(response, limits)
    else:
        X, columns = _one_row(fields, limits)
        y, features = np.array([_outcome(response, _NUMBER)], np.float64), columns or features
    metadata = {
        role: _per_row(within if inside else fields, name, ROLES[role].kind == "id", len(y), limits)
        for role, (inside, name) in places.items()
    }
    return with_idle_rows_unweighted(
        Batch(X, y, features, key, groups, flush, ignored=ignored, sparse=_sparse(fields)), metadata
    )


def _sparse(fields: Fields) -> SparseRows | None:
    if sparse_field.FIELD not in fields:
        return None
    if "X" in fields:
        return sparse_field.rows_of(_decode(fields, sparse_field.FIELD, _SPARSE_ROWS))
    return sparse_field.rows_of([_decode(fields, sparse_field.FIELD, _SPARSE_ROW)])


def _outcome(fields: Fields, decoder: Decoder[Any]) -> Any:
    """Numbers, or else true and false, or words for yes and no."""
    try:
        return _decode(fields, "y", decoder)
    except OdlassoError:
        with contextlib.suppress(msgspec.DecodeError, KeyError, RecursionError):
            given = _ANSWERS.decode(fields["y"])
            if isinstance(given, list) == (decoder is _ROW):
                listed = given if isinstance(given, list) else [given]
                values = [ANSWERS[str(each).strip().casefold()] for each in listed]
                return values if decoder is _ROW else values[0]
        raise


def _per_row(fields: Any, name: str, is_id: bool, n_rows: int, limits: Limits) -> Floats:
    """One value stands for all rows."""
    if len(fields[name]) > limits.max_rows:
        limits.check("max_rows", _structure(fields[name]).count(b",") + 1, name + " has {} values")
    given = _decode(fields, name, _IDS if is_id else _NUMBERS)
    if isinstance(given, str) and n_rows:
        # It may be long, so it is hashed once.
        return required_codes([given], name).repeat(n_rows)
    values = given if isinstance(given, list) else [given] * n_rows
    if len(values) != n_rows:
        raise OdlassoError(f"y has {n_rows} values but {name} has {len(values)}")
    return required_codes(values, name) if is_id else np.array(values, np.float64)


def _key(fields: Fields) -> str | None:
    key = _optional(fields, "key", _KEY)
    return None if key is None else str(key)


def _micro_batch(fields: Fields, limits: Limits) -> tuple[Floats, Floats]:
    # A number takes two bytes or more, so a short field needs no count.
    if len(fields["y"]) > limits.max_rows:
        limits.check("max_rows", bytes(fields["y"]).count(b",") + 1, "y has {} values")
    if len(fields["X"]) > min(limits.max_rows, limits.max_features):
        text = bytes(fields["X"])
        n_rows = max(text.count(b"[") - 1, 1)
        limits.check("max_rows", n_rows, "X has {} rows")
        limits.check("max_features", (text.count(b",") + 1) // n_rows, "X has rows of {} values")
    rows = _decode(fields, "X", _ROWS)
    width = len(rows[0]) if rows else 0
    for index, row in enumerate(rows):
        if len(row) != width:
            raise OdlassoError(f"X is ragged: row {index} has {len(row)} values, row 0 has {width}")
    X = np.array(rows, np.float64).reshape(len(rows), width)
    return X, np.array(_outcome(fields, _ROW), np.float64)


def _one_row(fields: Fields, limits: Limits) -> tuple[Floats, tuple[str, ...] | None]:
    text = bytes(fields["x"])
    if len(text) > limits.max_features:
        limits.check("max_features", _structure(text).count(b",") + 1, "x has {} values")
    if not text.startswith(b"{"):
        return np.array([_decode(fields, "x", _ROW)], np.float64), None
    row = _decode(fields, "x", _NAMED_ROW)
    # A decoder keeps the last of a repeated name. Each pair has a colon, and a name may too.
    if text.count(b":") != len(row):
        pairs = json.loads(text, object_pairs_hook=list)
        refuse_repeats([name for name, _ in pairs], "feature names")
    return np.frombuffer(struct.pack(f"{len(row)}d", *row.values()))[None], tuple(row)


def _fields(value: bytes) -> Fields:
    value = value.removeprefix(codecs.BOM_UTF8)
    try:
        if not value.isascii():
            value.decode()
        return _FIELDS.decode(value)
    except UnicodeDecodeError as error:
        raise OdlassoError(
            f"the message is neither an Arrow stream nor UTF-8 text (see byte {error.start})"
        ) from None
    except RecursionError:
        raise OdlassoError("the JSON is nested too deeply, far past max_nesting") from None
    except msgspec.ValidationError as error:
        raise OdlassoError(f"the message must be one JSON object: {error}") from None
    except msgspec.DecodeError as error:
        raise OdlassoError(_syntax_fault(value, str(error))) from None


def _syntax_fault(value: bytes, complaint: str) -> str:
    """Python and JavaScript write NaN and Infinity, though JSON has neither."""
    if place := re.search(r"\(byte (\d+)\)", complaint):
        byte = int(place[1])
        if word := re.search(rb"(?i)nan|inf", value[max(byte - 1, 0) : byte + 4]):
            found = "NaN" if word[0].lower() == b"nan" else "infinity"
            return f"the message has {found} for a number, at byte {byte}"
    if b"\0" in value[:4]:
        return "the message is neither an Arrow stream nor UTF-8 text (it has zero bytes)"
    return f"broken JSON: {complaint.removeprefix('JSON is malformed: ')}"


def _check_other_fields(fields: Fields, limits: Limits) -> None:
    """Other fields are ignored, unless ignoring one would send rows astray."""
    for name in fields.keys() - _KNOWN:
        if (meant := name.strip().lower()) in _KNOWN and meant not in fields:
            raise OdlassoError(f"unknown field {name[:80]!r}. Did you mean {meant!r}?")
        if len(fields[name]) > limits.max_nesting:
            brackets = np.frombuffer(_structure(fields[name]).translate(None, _NOT_BRACKETS), "u1")
            steps = np.where(np.isin(brackets, list(b"[{")), np.int8(1), np.int8(-1))
            depth = 1 + int(steps.cumsum(dtype=np.int32).max(initial=0))
            limits.check("max_nesting", depth, "the JSON is nested {} deep")


def _structure(text: Raw | bytes) -> bytes:
    """The JSON without its strings, in which commas and brackets mean nothing."""
    # A pattern that knew of escapes would set memory aside for each one.
    unescaped = bytes(text).replace(b"\\\\", b"").replace(b'\\"', b"")
    return _STRING.sub(b"", unescaped)


def _optional(fields: Fields, name: str, decoder: Decoder[Any]) -> Any:
    return _decode(fields, name, decoder) if name in fields else None


def _decode(fields: Fields, name: str, decoder: Decoder[Any]) -> Any:
    try:
        return decoder.decode(fields[name])
    except msgspec.DecodeError as error:
        cause, _, place = str(error).replace("`", "").partition(" - at $")
    if place.startswith("[...]") and name == "x":
        place = _unusable_name(fields[name])
    cause = cause.replace("float", "a number").replace("got str", "got text")
    raise OdlassoError(f"{name}{place}: {cause[0].lower()}{cause[1:]}")


def _unusable_name(row: Raw) -> str:
    """msgspec does not say which entry of an object failed."""
    with contextlib.suppress(RecursionError):
        for name, value in _FIELDS.decode(row).items():
            try:
                _NUMBER.decode(value)
            except msgspec.DecodeError:
                return f"[{name[:80]!r}]"
    return ""
