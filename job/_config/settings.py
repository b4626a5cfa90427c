"""The settings of the job and of its connection to Kafka. See docs/reference/settings.md."""

import math
import re
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from odlasso import OdlassoError

# Fixed for the life of a job's state: Flink cannot restore under another value. It divides evenly
# by every parallelism up to 6, and by most that people choose beyond.
MAX_PARALLELISM = 720

_Seconds = Annotated[float, Meta(ge=0.1)]
_Count = Annotated[int, Meta(ge=1)]
_URL = r"https?://[^/@\s,]+(/[^\s,]*)?"
_KAFKA_NAME = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,199}\Z"


class KafkaSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    bootstrap_servers: Annotated[
        str | None, Meta(description="The brokers, as host:port; 127.0.0.1:9092 unless given.")
    ] = None
    input_topic: Annotated[str, Meta(pattern=_KAFKA_NAME, description="The topic of rows.")] = (
        "odlasso-input"
    )
    output_topic: Annotated[str, Meta(pattern=_KAFKA_NAME, description="The topic of results.")] = (
        "odlasso-results"
    )
    dead_letter_topic: Annotated[
        str, Meta(pattern=_KAFKA_NAME, description="The topic of messages that cannot be used.")
    ] = "odlasso-dead-letters"
    kafka: Annotated[
        dict[str, str], Meta(description="A Kafka client property, by its Java name.")
    ] = {}
    kafka_config: Annotated[
        str | None, Meta(description="A Java properties file of Kafka client properties.")
    ] = None

    def __post_init__(self) -> None:
        if len(set(self.topics)) < len(self.topics):
            raise OdlassoError("input_topic, output_topic and dead_letter_topic must all differ")

    @property
    def topics(self) -> tuple[str, str, str]:
        return self.input_topic, self.output_topic, self.dead_letter_topic


class InputSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    input_format: Annotated[
        Literal["rows", "events"],
        Meta(description="'rows' are messages of X and y; 'events' are raw JSON or Avro."),
    ] = "rows"
    schema_registry: Annotated[
        str | None, Meta(description="The URL, or URLs, of the events' schema registry.")
    ] = None
    max_levels: Annotated[
        Annotated[int, Meta(ge=2, le=5000)],
        Meta(description="Past this many levels of an event's category, the others are pooled."),
    ] = 200

    def __post_init__(self) -> None:
        if self.schema_registry and not re.fullmatch(rf"{_URL}(, ?{_URL})*", self.schema_registry):
            raise OdlassoError(
                "schema_registry must be a URL such as https://host:8081, or several with commas. "
                "Give a login as the Kafka property basic.auth.user.info or bearer.auth.token"
            )


class JobSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    name: Annotated[
        str,
        Meta(
            pattern=_KAFKA_NAME,
            description="Names the job, its state folder, consumer group and transactions.",
        ),
    ] = "odlasso"
    features: Annotated[
        tuple[str, ...] | None,
        Meta(description="Every key's features; else a key's first message fixes its own."),
    ] = None
    input_file: Annotated[
        str | None, Meta(description="Read messages from this JSON Lines file, with no broker.")
    ] = None
    output_file: Annotated[
        str | None, Meta(description="With input_file: the results; else standard output.")
    ] = None
    dead_letter_file: Annotated[
        str | None, Meta(description="With input_file: the dead letters; else standard error.")
    ] = None
    cluster: Annotated[
        str | None,
        Meta(description="Submit to the Flink cluster at this host:port; else run one here."),
    ] = None
    python: Annotated[
        str | None, Meta(description="The Python on the TaskManagers; else this one's path.")
    ] = None
    parallelism: Annotated[
        Annotated[int, Meta(ge=1, le=MAX_PARALLELISM)] | None,
        Meta(description="Parallel subtasks; else the cluster's default, or 1."),
    ] = None
    shards: Annotated[
        Annotated[int, Meta(ge=1, le=MAX_PARALLELISM)] | None,
        Meta(description="Subtasks that share each key's rows, for a key too busy for one."),
    ] = None
    threads: Annotated[
        _Count | None,
        Meta(description="Threads per subtask; else 1 on a cluster, and the spare cores here."),
    ] = None
    checkpoint_interval: Annotated[
        _Seconds | None,
        Meta(description="Seconds between checkpoints, at which results appear; 5 unless given."),
    ] = None
    state_dir: Annotated[
        str | None,
        Meta(description="The folder or URI for checkpoints; ./odlasso-state unless given."),
    ] = None
    restore: Annotated[
        str, Meta(description="A savepoint or checkpoint to start from, 'latest' or 'none'.")
    ] = "latest"
    start: Annotated[
        Literal["earliest", "latest"], Meta(description="Where a job without state starts reading.")
    ] = "earliest"
    on_new_topic: Annotated[
        Literal["refuse", "afresh", "same-offsets"],
        Meta(description="If the saved offsets are of another topic. The models are always kept."),
    ] = "refuse"
    max_state_mb: Annotated[
        Annotated[float, Meta(gt=0, le=1e9)] | None,
        Meta(description="Refuse keys past this state: half of a subtask's heap, or 2000 in fit."),
    ] = None
    state_backend: Annotated[
        Literal["heap", "rocksdb"] | None,
        Meta(description="Where Flink holds the state; else the cluster's default, or heap."),
    ] = None
    cache_mb: Annotated[
        Annotated[float, Meta(gt=0, le=1e9)],
        Meta(description="The megabytes of state that a subtask caches in Python."),
    ] = 1000.0
    cached_keys: Annotated[
        _Count | None, Meta(description="Cache at most this many models, however small.")
    ] = None
    idle_timeout: Annotated[
        _Seconds | None,
        Meta(description="Fire a partly filled window after this many seconds without rows."),
    ] = None
    state_ttl: Annotated[
        _Seconds | None, Meta(description="Drop a key after this many seconds without rows.")
    ] = None
    flink: Annotated[dict[str, str], Meta(description="A Flink configuration option.")] = {}

    def __post_init__(self) -> None:
        if self.input_file is None and (self.output_file or self.dead_letter_file):
            raise OdlassoError("output_file and dead_letter_file need input_file")
        if self.input_file and (self.cluster or self.restore not in ("latest", "none")):
            raise OdlassoError("input_file runs here and from the start: no cluster, no restore")
        if self.features is not None and not 0 < len(self.features) == len(set(self.features)):
            raise OdlassoError("features must list one or more names, each once")
        for name in ("checkpoint_interval", "idle_timeout", "state_ttl"):
            if not math.isfinite(seconds := getattr(self, name) or 0) or seconds > 1e10:
                raise OdlassoError(f"{name} is too large; leave it out for no limit")
