"""A flag for each field of a settings class."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, get_args

import msgspec
import typer

from job._cli.terminal import note
from job._config.layers import CLEARER, FIELDS, Layers
from odlasso._runtime import choices_of, shape_of

Command = Callable[..., None]
CONNECTION = ("bootstrap_servers", "kafka", "kafka_config")

_METAVARS = {
    msgspec.inspect.IntType: "N",
    msgspec.inspect.FloatType: "NUMBER",
    msgspec.inspect.VarTupleType: "A,B",
    msgspec.inspect.DictType: "NAME=VALUE",
}
_METAVARS_BY_NAME = {
    **dict.fromkeys(("target", "key", "time", "treatment"), "COLUMN"),
    **dict.fromkeys(("weight", "offset", "exposure", "cluster_by"), "COLUMN"),
    **dict.fromkeys(("kafka_config", "input_file", "output_file", "dead_letter_file"), "FILE"),
    **dict.fromkeys(("every", "max_lateness"), "DURATION"),
    **dict.fromkeys(("checkpoint_interval", "idle_timeout", "state_ttl"), "SECONDS"),
    "half_life": "ROWS|DURATION",
}


def with_settings(*wanted: type[msgspec.Struct] | str) -> Callable[[Command], Command]:
    """Replace a command's parameter ``layers`` by flags: for whole classes, or single fields."""
    names = [
        name
        for item in wanted
        for name in ((item,) if isinstance(item, str) else item.__struct_fields__)
    ]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_layers(config: str | None, **arguments: Any) -> None:
            flags = {name: _texts(arguments.pop(name)) for name in names}
            if len(set(responses := flags.get("target", []))) > 1:
                note(
                    f"Several responses were given, and only the last, {responses[-1]!r}, is used. "
                    "To choose which coefficients are reported, use --infer."
                )
            command(layers=Layers(config, flags), **arguments)

        own = [p for p in inspect.signature(command).parameters.values() if p.name != "layers"]
        config = typer.Option(
            metavar="FILE", help="Read settings from a TOML file. Flags override it."
        )
        parameters = [
            *own,
            _parameter("config", Annotated[str | None, config]),
            *(_parameter(name, _flag(name)) for name in names),
        ]
        with_layers.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_layers.__annotations__ = {p.name: p.annotation for p in parameters}
        return with_layers

    return decorate


def description_of(name: str) -> str:
    field = FIELDS[name]
    text: str = get_args(field.type)[-1].description
    if field.default is False or field.default in (None, (), msgspec.NODEFAULT):
        return text
    return f"{text}  [default: {field.default}]"


def _flag(name: str) -> Any:
    kind, flag = FIELDS[name].type, name.replace("_", "-")
    if isinstance(shape_of(kind), msgspec.inspect.BoolType):
        switch = typer.Option(
            f"--{flag}/--no-{flag}", help=description_of(name), show_default=False
        )
        return Annotated[bool | None, switch]
    metavar = "|".join(choices_of(kind)) or _METAVARS.get(type(shape_of(kind)), "TEXT")
    metavar = _METAVARS_BY_NAME.get(name, metavar)
    flags = [f"--{each}" for each in (CLEARER.get(name), flag) if each]
    option = typer.Option(*flags, metavar=metavar, help=description_of(name))
    return Annotated[list[str] | None, option]


def _texts(given: list[str] | bool | None) -> list[str]:
    return [str(given).lower()] if isinstance(given, bool) else given or []


def _parameter(name: str, annotation: Any) -> inspect.Parameter:
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )
