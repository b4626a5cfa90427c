"""Checking the properties, the broker and the topics before the job starts."""

import difflib
import re
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from py4j.protocol import Py4JJavaError
from pyflink.java_gateway import get_gateway
from pyflink.util.exceptions import JavaException

from job._config import login
from job._config.kafka_properties import DEFAULT_MESSAGE_BYTES, TIMEOUT_SECONDS, KafkaProperties
from job._flink.failures import root_cause, trace_of
from job._flink.java_properties import for_java, shaded
from job._flink.plan import CHECKPOINT_SECONDS, Plan
from odlasso import OdlassoError

_SMALLEST_LIMIT = 16 * 1024
_LONGEST_WATCH_SECONDS = 30
_CLASS_NAME = re.compile(r"([a-z]\w*\.){2,}[A-Z][\w$]*")


@dataclass(frozen=True)
class Topic:
    id: str
    largest_message: int
    is_compacted: bool


def check(
    plan: Plan, properties: KafkaProperties, note: Callable[[str], None], *, may_be_second: bool
) -> dict[str, Topic]:
    preflight = get_gateway().jvm.odlasso.Preflight
    _refuse_misspelt(properties, list(preflight.propertyNames()))
    _refuse_unsupported_login(properties, preflight.canLoad)
    topics, broker, name = {}, None, ""
    try:
        broker = preflight(for_java(properties))
        for name in plan.kafka.topics:
            topic_id = broker.idOf(name, 1000 * TIMEOUT_SECONDS)
            config = dict(broker.configOf(name))
            limit = int(config.get("max.message.bytes") or DEFAULT_MESSAGE_BYTES)
            is_compacted = "compact" in (config.get("cleanup.policy") or "")
            topics[name] = Topic(topic_id, properties.within_request_size(limit), is_compacted)
        if may_be_second:
            _refuse_second_run(broker, plan, note)
    except (Py4JJavaError, JavaException) as error:
        raise _explained(trace_of(error), properties, name) from None
    finally:
        if broker:
            broker.close()
    # Even a cut result or dead letter holds its key twice, escaped in the payload.
    needed = _SMALLEST_LIMIT + 10 * max(plan.limits.max_key_length - 1024, 0)
    for name in plan.kafka.topics[1:]:
        if topics[name].largest_message < needed:
            raise OdlassoError(f"the topic {name!r} needs a max.message.bytes of {needed} or more")
    return topics


def compaction_notices(plan: Plan, topics: Mapping[str, Topic]) -> list[str]:
    """The gaps that compaction leaves look like those of transactions, so none can be counted."""
    risks = (
        "So Kafka may delete rows before the job reads them, most of all in a backlog. Those rows "
        "reach no model and cannot be counted, and the estimates can be biased.",
        "So a consumer that lags sees each model's latest result, and misses earlier windows.",
        "So dead letters may be deleted before anyone has read them.",
    )
    return [
        f"The topic {name!r} is compacted: it keeps only the last message of each record key. "
        f"{risk} To keep them all, set its cleanup.policy to delete."
        for name, risk in zip(plan.kafka.topics, risks, strict=True)
        if topics[name].is_compacted
    ]


def _refuse_misspelt(properties: KafkaProperties, known: list[str]) -> None:
    for name in properties.values.keys() - set(known):
        # Other names may belong to a plug-in.
        if close := difflib.get_close_matches(name, known, n=1, cutoff=0.88):
            raise OdlassoError(f"unknown Kafka property {name!r}. Did you mean {close[0]!r}?")


def _refuse_unsupported_login(properties: KafkaProperties, can_load: Callable[[str], bool]) -> None:
    """A plug-in that was built for the connector's client, and put on the class path, passes."""
    values = login.completed(properties.values)
    if not (mechanism := login.mechanism_of(values)):
        return
    classes = login.classes_of(values)
    for name in classes:
        # Of a malformed JAAS entry, the first word may be anything, even the password.
        if _CLASS_NAME.fullmatch(name) and not can_load(shaded(name)):
            raise login.unsupported(f"the job's Kafka client has no class {name}")
    if all(shaded(name) != name for name in classes):
        if mechanism not in login.MECHANISMS:
            raise login.unsupported(f"the job's Kafka client has no mechanism {mechanism}")
        is_unsecured = "unsecuredLogin" in values.get("sasl.jaas.config", "")
        if mechanism == login.OAUTH and not (login.TOKEN_ENDPOINT in values or is_unsecured):
            raise login.unsupported(f"{mechanism} has no token endpoint")


def _refuse_second_run(broker: Any, plan: Plan, note: Callable[[str], None]) -> None:
    """A live job of this name shows only in its transactions, which move at each checkpoint."""

    def epochs() -> list[int]:
        prefixes = plan.transaction_prefix, plan.former_transaction_prefix
        topic = plan.kafka.output_topic
        return [epoch for of in prefixes for epoch in broker.epochs(of("results", topic))]

    if not (before := epochs()):
        return
    note(f"A job named {plan.job.name!r} has used these topics. Checking that it has stopped...")
    seconds = min(1.5 * max(plan.checkpoint_seconds, CHECKPOINT_SECONDS), _LONGEST_WATCH_SECONDS)
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        time.sleep(0.25)
        if epochs() != before:
            raise OdlassoError(
                f"a job named {plan.job.name!r} is writing to {plan.kafka.output_topic!r}, and "
                "this run would abort its transactions; stop it, or choose another name"
            )


def _explained(trace: str, properties: KafkaProperties, topic: str) -> OdlassoError:
    kind, cause = root_cause(trace)
    if kind == "UnknownTopicOrPartitionException":
        return properties.missing(topic)
    if kind == "TimeoutException":
        return properties.unreachable()
    if "oauthbearer" in trace and "JAAS" not in cause and "SaslAuthentication" not in trace:
        endpoint = properties.values.get(login.TOKEN_ENDPOINT)
        return OdlassoError(properties.masked(f"cannot get a token from {endpoint}: {cause}"))
    if "Auth" in trace:
        return OdlassoError(
            f"Kafka at {properties.servers} could not be authenticated, or refused this "
            f"client: {properties.masked(cause)}"
        )
    # Kafka quotes pieces of a JAAS entry that it cannot parse, and one may be the password.
    return properties.unreachable(
        "sasl.jaas.config is missing or malformed" if "JAAS" in cause else cause
    )
