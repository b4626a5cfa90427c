"""Kafka client properties, for the client inside Flink's connector."""

from collections.abc import Mapping
from typing import Any

from pyflink.java_gateway import get_gateway

from job._config import login
from job._config.kafka_properties import KafkaProperties


def for_java(properties: KafkaProperties, defaults: Mapping[str, object] = {}) -> Any:
    values = {**{name: str(value) for name, value in defaults.items()}, **properties.values}
    converted = get_gateway().jvm.java.util.Properties()
    for name, value in login.completed(values).items():
        converted.setProperty(name, shaded(value))
    return get_gateway().jvm.odlasso.ClientProperties(converted)


def shaded(value: str) -> str:
    """The connector's jar holds Kafka's classes under another name."""
    is_kafkas = value.startswith("org.apache.kafka.")
    return f"org.apache.flink.kafka.shaded.{value}" if is_kafkas else value
