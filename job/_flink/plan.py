"""Everything that a run of the job is made from."""

from dataclasses import dataclass

from job._config.kafka_properties import KafkaProperties
from job._config.layers import Layers
from job._config.settings import InputSettings, JobSettings, KafkaSettings
from odlasso import OdlassoError, OnlineDebiasedLasso
from odlasso._runtime import (
    MODEL_ROLES,
    ColumnSettings,
    Limits,
    ModelSettings,
    Targets,
    Windowing,
    WindowSettings,
    WindowState,
    adopted_by_name,
    adopted_for_events,
    adopted_for_rows,
    by_response,
    canonical,
    needing_times,
)
from operators._events import Events

CHECKPOINT_SECONDS = 5.0
# A value in Flink's state is one Java array.
_LARGEST_STATE_MB = 2000


@dataclass(frozen=True)
class Plan:
    windows: Windowing
    limits: Limits
    kafka: KafkaSettings
    job: JobSettings
    events: Events | None
    role_fields: dict[str, str]

    @property
    def checkpoint_seconds(self) -> float:
        return self.job.checkpoint_interval or CHECKPOINT_SECONDS

    @property
    def longest_wait(self) -> float:
        """The seconds that a message may wait for others. That must not make its key look idle."""
        silences = (span / 4 for span in (self.job.idle_timeout, self.job.state_ttl) if span)
        return min([2 * self.checkpoint_seconds, *silences])

    @property
    def time_field(self) -> str | None:
        return self.events.columns.time if self.events else None

    @property
    def has_controls(self) -> bool:
        return bool(self.events and self.events.columns.has_controls)

    @property
    def decodes_for_key(self) -> bool:
        """Only Python reads Avro."""
        return bool(self.events and self.events.registry and self.events.columns.key)

    def transaction_prefix(self, role: str, topic: str) -> str:
        """Flink's sink aborts every id that starts with its prefix, so no other job's may.

        No name has a colon, and the name's length tells it from the topic's. It starts like the
        former one, so that the broker's ACLs still hold.
        """
        return f"{self.former_transaction_prefix(role, topic)}-{len(self.job.name)}:"

    def former_transaction_prefix(self, role: str, topic: str) -> str:
        """That of earlier releases, whose jobs may still run or have left transactions open."""
        return f"{self.job.name}-{role}-{topic}"

    def binding(self) -> dict[str, str]:
        """The settings that the saved state depends on, and so cannot change, as JSON."""
        columns = self.events.columns if self.events else ColumnSettings()
        single = ("target", "formula", "key", "treatment", *MODEL_ROLES)
        several = ("drop", "categorical", "segments", "sparse_controls")
        fixed = {name: getattr(columns, name) for name in single}
        fixed |= {name: sorted(getattr(columns, name)) or None for name in several}
        fixed |= {"reference": columns.reference or None}
        fixed |= {"features": self.windows.features, "input_format": self.events and "events"}
        return self.windows.model.binding() | {name: canonical(of) for name, of in fixed.items()}

    def adopt(self, name: str, model: OnlineDebiasedLasso) -> WindowState:
        """As the job would for an import."""
        if self.events is None:
            return adopted_for_rows(self.windows, model)
        if self.events.responses:
            return adopted_by_name(self.windows, self.events.responses, name, model)
        return adopted_for_events(self.windows, self.events.columns, model)

    @classmethod
    def of(cls, layers: Layers) -> "Plan":
        job, model = layers.get(JobSettings), layers.get(ModelSettings)
        if model.max_model_mb > _LARGEST_STATE_MB:
            raise OdlassoError(
                f"max_model_mb must be {_LARGEST_STATE_MB} or less, since Flink cannot store a "
                "larger model"
            )
        if job.features:
            # Otherwise a misspelt target would turn every message into a dead letter.
            Targets.find(model, job.features)
        windows = Windowing(model, layers.get(WindowSettings), job.features)
        limits, kafka, events = (
            layers.get(Limits),
            layers.get(KafkaSettings),
            _events(layers, windows),
        )
        if job.shards:
            model.refuse_ordered("shards")
        plan = cls(windows, limits, kafka, job, events, layers.message_fields())
        _refuse_without_times(plan, layers.get(ColumnSettings))
        return plan


def _refuse_without_times(plan: Plan, columns: ColumnSettings) -> None:
    if not (needing := needing_times(plan.windows.model, plan.windows.sizes)):
        return
    if columns.time and not plan.events:
        raise OdlassoError(
            f"{needing} would use the time at which each message was sent, and not the field "
            f"{columns.time!r}; to use that field, give --input-format events"
        )
    if plan.job.input_file and not plan.time_field:
        raise OdlassoError(
            f"{needing} needs each row's time; with input_file, give --input-format events and "
            "name the time's field with --time"
        )
    if not plan.windows.sizes.orders_rows:
        return
    if plan.job.shards:
        raise OdlassoError(
            f"{needing} needs all of a key's rows in one order, so it cannot be used with shards"
        )
    if plan.decodes_for_key or (plan.events and plan.events.registry and plan.time_field):
        raise OdlassoError(
            f"{needing} needs each event's time and key in the Kafka source, which cannot decode "
            "Avro. Read the topic as a Flink table, and give that to odlasso.flink.fit"
        )


def _events(layers: Layers, windows: Windowing) -> Events | None:
    given, columns = layers.get(InputSettings), layers.get(ColumnSettings)
    if given.input_format == "rows":
        # A file of settings may be shared with `fit` and `send`, but a flag was meant for this run.
        of_events = {*ColumnSettings.__struct_fields__, "schema_registry"}.difference(MODEL_ROLES)
        # But without its effects, an experiment would seem to run.
        of_experiments = {name for name in ("treatment", "split") if layers.values.get(name)}
        if flags := layers.flags & of_events | of_experiments:
            if "target" in flags:
                raise OdlassoError(
                    "--response or --target needs --input-format events. To choose coefficients, "
                    "use --infer."
                )
            raise OdlassoError(f"--{min(flags).replace('_', '-')} needs --input-format events")
        return None
    layers.refuse_mixed_up()
    columns.refuse_unsuited(windows.model)
    has_response = columns.target is not None
    if columns.formula:
        from odlasso._runtime import check_syntax

        has_response |= check_syntax(columns.formula)
        by_response(columns)  # for its refusals, before any Java starts
    if not has_response:
        raise OdlassoError(
            "name the events' response with --response (or --target), or on the left of --formula"
        )
    others = (
        columns.key,
        *columns.drop,
        *columns.categorical,
        *columns.reference,
        columns.treatment,
        *columns.segments,
        *columns.model_roles.values(),
    )
    if columns.target and columns.target in others:
        raise OdlassoError(f"{columns.target!r} is the response, so it can have no other role")
    if windows.model.cov_type == "clustered" and not columns.cluster_by:
        raise OdlassoError(
            "cov_type 'clustered' needs each event's cluster id; name its field with --cluster-by"
        )
    if windows.features:
        raise OdlassoError(
            "the setting features is only for --input-format rows; choose the fields of events "
            "with --formula"
        )
    if any(str(name).isdecimal() for name in windows.model.named_features):
        raise OdlassoError(
            "with events, infer and groups need names and not indices, because a new level shifts "
            "the indices"
        )
    registry = None
    if given.schema_registry:
        from job._config.registry import address_of

        registry = address_of(given.schema_registry, KafkaProperties(layers.get(KafkaSettings)))
    return Events(columns, given.max_levels, registry)
