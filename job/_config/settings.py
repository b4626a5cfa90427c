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
        str | None,
        Meta(description="The Kafka brokers, as host:port. The default is 127.0.0.1:9092."),
    ] = None
    input_topic: Annotated[
        str, Meta(pattern=_KAFKA_NAME, description="The topic that the job reads.")
    ] = "odlasso-input"
    output_topic: Annotated[
        str, Meta(pattern=_KAFKA_NAME, description="The topic for results.")
    ] = "odlasso-results"
    dead_letter_topic: Annotated[
        str,
        Meta(pattern=_KAFKA_NAME, description="The topic for messages that the job cannot use."),
    ] = "odlasso-dead-letters"
    kafka: Annotated[
        dict[str, str],
        Meta(description="Set a Kafka client property, by its Java name. May be repeated."),
    ] = {}
    kafka_config: Annotated[
        str | None,
        Meta(description="A file of Kafka client properties, such as a login, in Java's format."),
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
        Meta(
            description="'rows' are messages with numeric X and y. 'events' are your own JSON or "
            "Avro records, with named fields."
        ),
    ] = "rows"
    schema_registry: Annotated[
        str | None,
        Meta(description="The URL of the events' schema registry, or several with commas."),
    ] = None
    max_levels: Annotated[
        Annotated[int, Meta(ge=2, le=5000)],
        Meta(
            description="The most levels of a category in events. Later levels share one "
            "coefficient."
        ),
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
            description="The name of the job, and of its state folder, consumer group and "
            "transactions.",
        ),
    ] = "odlasso"
    features: Annotated[
        tuple[str, ...] | None,
        Meta(
            description="The feature names of every model. By default each model takes them from "
            "its first message."
        ),
    ] = None
    input_file: Annotated[
        str | None, Meta(description="Read messages from this JSON Lines file instead of Kafka.")
    ] = None
    output_file: Annotated[
        str | None,
        Meta(description="With --input-file, write results here instead of to standard output."),
    ] = None
    dead_letter_file: Annotated[
        str | None,
        Meta(
            description="With --input-file, write unusable messages here instead of to standard "
            "error."
        ),
    ] = None
    cluster: Annotated[
        str | None,
        Meta(
            description="Submit the job to the Flink cluster at this host:port. By default Flink "
            "runs on this machine."
        ),
    ] = None
    python: Annotated[
        str | None,
        Meta(
            description="The Python interpreter on the TaskManagers. The default is the path of "
            "this one."
        ),
    ] = None
    parallelism: Annotated[
        Annotated[int, Meta(ge=1, le=MAX_PARALLELISM)] | None,
        Meta(description="The number of parallel subtasks. The default is the cluster's, or 1."),
    ] = None
    shards: Annotated[
        Annotated[int, Meta(ge=1, le=MAX_PARALLELISM)] | None,
        Meta(description="Split each key's rows among this many subtasks, if one cannot keep up."),
    ] = None
    threads: Annotated[
        _Count | None,
        Meta(
            description="The threads of each subtask. The default is 1 on a cluster; on this "
            "machine the subtasks share the spare cores."
        ),
    ] = None
    checkpoint_interval: Annotated[
        _Seconds | None,
        Meta(
            description="The seconds between checkpoints. Results appear at checkpoints. The "
            "default is the cluster's, or 5."
        ),
    ] = None
    state_dir: Annotated[
        str | None,
        Meta(
            description="The folder or URI for checkpoints and savepoints. The default is "
            "./odlasso-state."
        ),
    ] = None
    restore: Annotated[
        str,
        Meta(
            description="What to resume from: a savepoint or checkpoint, 'latest' for the newest, "
            "or 'none' to start with no models."
        ),
    ] = "latest"
    start: Annotated[
        Literal["earliest", "latest"],
        Meta(description="Where in the topic a job starts reading when it has no saved state."),
    ] = "earliest"
    on_new_topic: Annotated[
        Literal["refuse", "afresh", "same-offsets"],
        Meta(
            description="What to do if the input topic was recreated or replaced: refuse to "
            "start, read it afresh, or keep the saved offsets. The models are always "
            "kept."
        ),
    ] = "refuse"
    max_state_mb: Annotated[
        Annotated[float, Meta(gt=0, le=1e9)] | None,
        Meta(
            description="Refuse new keys once the models take this many megabytes. The default is "
            "half of the heap for a subtask of the job, and 2000 for fit."
        ),
    ] = None
    state_backend: Annotated[
        Literal["heap", "rocksdb"] | None,
        Meta(description="Flink's state backend. The default is the cluster's, or heap."),
    ] = None
    cache_mb: Annotated[
        Annotated[float, Meta(gt=0, le=1e9)],
        Meta(description="The megabytes of models that each subtask caches in Python."),
    ] = 1000.0
    cached_keys: Annotated[
        _Count | None, Meta(description="Cache at most this many models, however small.")
    ] = None
    idle_timeout: Annotated[
        _Seconds | None,
        Meta(
            description="Give a result for a partly filled window after this many seconds without "
            "rows."
        ),
    ] = None
    state_ttl: Annotated[
        _Seconds | None,
        Meta(description="Delete a key's model after this many seconds without rows."),
    ] = None
    flink: Annotated[
        dict[str, str], Meta(description="Set a Flink configuration option. May be repeated.")
    ] = {}

    def __post_init__(self) -> None:
        if self.input_file is None and (self.output_file or self.dead_letter_file):
            raise OdlassoError("output_file and dead_letter_file need input_file")
        if self.input_file and (self.cluster or self.restore not in ("latest", "none")):
            raise OdlassoError(
                "a job with input_file runs on this machine and reads the file from its start; "
                "leave out cluster and restore"
            )
        if self.features is not None and not 0 < len(self.features) == len(set(self.features)):
            raise OdlassoError("features must list one or more names, each once")
        for name in ("checkpoint_interval", "idle_timeout", "state_ttl"):
            if not math.isfinite(seconds := getattr(self, name) or 0) or seconds > 1e10:
                raise OdlassoError(f"{name} is too large; leave it out for no limit")
