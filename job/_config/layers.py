"""Settings from three layers: a flag beats an environment variable, which beats the TOML file."""

import csv
import difflib
import os
import shlex
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from job._config.kafka_properties import refuse_plain_secrets
from job._config.settings import InputSettings, JobSettings, KafkaSettings
from odlasso import OdlassoError
from odlasso._runtime import (
    EXPERIMENT_DEFAULTS,
    ColumnSettings,
    Limits,
    ModelSettings,
    WindowSettings,
    shape_of,
    suggestion,
    validated,
)

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

KINDS = (
    ColumnSettings,
    ModelSettings,
    WindowSettings,
    KafkaSettings,
    InputSettings,
    JobSettings,
    Limits,
)
FIELDS = {field.name: field for kind in KINDS for field in msgspec.structs.fields(kind)}
# These two fields differ by one letter, so users know them by other names. Both names work.
CLEARER = {"target": "response", "targets": "infer"}

_FIELD_OF = {clearer: name for name, clearer in CLEARER.items()}
_PREFIX = "ODLASSO_"
_Kind = TypeVar("_Kind", bound=msgspec.Struct)


class Layers:
    """One file can serve every command: each takes the settings that it has a use for."""

    def __init__(self, config: str | None, flags: Mapping[str, Sequence[str]]) -> None:
        from_flags = {name: _from_text(name, texts) for name, texts in flags.items() if texts}
        refuse_plain_secrets(from_flags.get("kafka", {}))
        config = config or os.environ.get(f"{_PREFIX}CONFIG")
        self.flags = set(from_flags)
        self.values: dict[str, Any] = {}
        for name, value in (
            *_once(_from_file(config)),
            *_once(_from_environment()),
            *from_flags.items(),
        ):
            # The shares of a split mean something only together.
            if isinstance(value, dict) and isinstance(self.values.get(name), dict):
                value = value if name == "split" else self.values[name] | value
            self.values[name] = value
        self._add_implied()

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Layers":
        """A program's arguments, with which no file and no environment has a say."""
        layers = cls.__new__(cls)
        layers.values = dict(_once((_FIELD_OF.get(name, name), of) for name, of in values.items()))
        layers.flags = set(layers.values)
        layers._add_implied()
        return layers

    def _add_implied(self) -> None:
        if self.values.get("cluster_by") is not None:
            cov_type = self.values.setdefault("cov_type", "clustered")
            if cov_type != "clustered":
                raise OdlassoError(f"cluster_by needs cov_type 'clustered', not {cov_type!r}")
        if self.values.get("treatment"):
            self.values = EXPERIMENT_DEFAULTS | self.values

    def get(self, kind: type[_Kind], **defaults: Any) -> _Kind:
        values = {
            name: value for name, value in self.values.items() if name in kind.__struct_fields__
        }
        return validated(kind, defaults | values)

    def only(self, kind: type[msgspec.Struct], name: str) -> Any:
        """One setting, for a command that has no use for the others of its kind."""
        return getattr(validated(kind, {name: self.values.get(name)}), name)

    def refuse_mixed_up(self) -> None:
        """For a command that needs a response."""
        columns, coefficients = self.get(ColumnSettings), self.get(ModelSettings).targets or ()
        response = columns.target or (columns.formula or "").rpartition("~")[0].strip(" `")
        if coefficients and (not response or response in coefficients):
            name = str(response or coefficients[0])
            raise OdlassoError(
                "--infer, or --targets, chooses coefficients, and not the response. That is "
                f"--response, or --target: give --response {shlex.quote(name)}"
            )

    def message_fields(self) -> dict[str, str]:
        """Those beside y, by role. Clustered errors need ids, so theirs has a name by default."""
        clustered = self.values.get("cov_type") == "clustered"
        return ({"cluster_by": "clusters"} if clustered else {}) | self.get(
            ColumnSettings
        ).model_roles


def _once(layer: Iterator[tuple[str, Any]]) -> Iterable[tuple[str, Any]]:
    values: dict[str, Any] = {}
    for name, value in layer:
        if values.setdefault(name, value) != value and name in CLEARER:
            raise OdlassoError(f"{CLEARER[name]} and {name} are two names of one setting; give one")
        values[name] = value
    return values.items()


def _from_file(path: str | None) -> Iterator[tuple[str, Any]]:
    if path is None:
        return
    try:
        table = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise OdlassoError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise OdlassoError(f"{path} is not valid TOML: {error}") from None
    for spelt, value in table.items():
        if (name := _FIELD_OF.get(spelt, spelt.replace("-", "_"))) not in FIELDS:
            hint = suggestion(name, [*FIELDS, *_FIELD_OF])
            if isinstance(value, dict) and not hint:
                tables = "kafka, flink, groups, reference, split and contrasts"
                hint = f" Settings go at the top level of the file; the only tables are {tables}."
            raise OdlassoError(f"unknown setting {spelt!r} in {path}.{hint}")
        if name in ("kafka", "flink"):
            if not isinstance(value, dict):
                raise OdlassoError(f"{name} in {path} must be a table: [{name}]")
            value = dict(_dotted(value))
            # A line that is added at the end of the file falls into its last table.
            if stray := [key for key in value if key in FIELDS or key in _FIELD_OF]:
                raise OdlassoError(
                    f"{stray[0]} in {path} must be written above [{name}], not in it"
                )
        elif name in ("reference", "split") and isinstance(value, dict):
            value = dict(_dotted(value))
        elif isinstance(value, list) and name in ("drop", "na_values"):
            value = [str(item) for item in value]
        yield name, value


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """TOML reads the bare key ``a.b`` as a nested table."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, str(value).lower() if isinstance(value, bool) else str(value)


def _from_environment() -> Iterator[tuple[str, Any]]:
    for variable, text in sorted(os.environ.items()):
        if not (variable.startswith(_PREFIX) and text):
            continue
        name = variable.removeprefix(_PREFIX).lower()
        if (name := _FIELD_OF.get(name, name)) in FIELDS:
            several = isinstance(shape_of(FIELDS[name].type), msgspec.inspect.DictType)
            yield name, _from_text(name, text.splitlines() if several else [text])
        # Kubernetes makes variables of its own from a service's name, so only near misses count.
        elif close := difflib.get_close_matches(name, FIELDS, n=1, cutoff=0.8):
            raise OdlassoError(
                f"unknown setting {variable}. Did you mean {_PREFIX}{close[0].upper()}?"
            )


def _from_text(name: str, texts: Sequence[str]) -> Any:
    shape = shape_of(FIELDS[name].type)
    if isinstance(shape, msgspec.inspect.VarTupleType):
        return [item for text in texts for item in items_of(text)]
    if not isinstance(shape, msgspec.inspect.DictType):
        return texts[-1]
    if isinstance(shape.value_type, msgspec.inspect.FloatType):
        texts = [item for text in texts for item in items_of(text)]
    pairs = [text.partition("=") for text in texts if text.strip()]
    if not all(key and equals for key, equals, _ in pairs):
        raise OdlassoError(f"each entry of {name} must have the form NAME=VALUE")
    lists = isinstance(shape.value_type, msgspec.inspect.VarTupleType)
    return {key.strip(): items_of(value) if lists else value for key, _, value in pairs}


def items_of(text: str) -> list[str]:
    """Split at commas, but not inside double quotes.

    >>> items_of('a, "b,c"')
    ['a', 'b,c']
    """
    rows = csv.reader(text.splitlines(), skipinitialspace=True)
    return [item.strip() for row in rows for item in row if item.strip()]
