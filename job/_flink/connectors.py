"""The sources and sinks, for Kafka and for local files."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyflink.datastream.connectors import Sink, Source
from pyflink.java_gateway import get_gateway

from job._config.kafka_properties import RECORD_OVERHEAD, KafkaProperties
from job._flink.java_properties import for_java
from job._flink.plan import Plan
from job._flink.preflight import Topic
from job._flink.stages import ordering_of
from job._state.folder import JobFolder

# The most that a broker allows by default. Flink's default, an hour, would be refused.
_TRANSACTION_TIMEOUT_MS = 15 * 60 * 1000


@dataclass(frozen=True)
class Connectors:
    source: Source
    results: Sink
    dead_letters: Sink
    largest_result: int = sys.maxsize
    largest_dead_letter: int = sys.maxsize


def for_files(input_file: Path, name: str, results: Path, dead_letters: Path) -> Connectors:
    """``name`` stands for the topic in dead letters. The sinks write part files into folders."""
    jvm = get_gateway().jvm
    flink = jvm.org.apache.flink

    def path(local: Path) -> Any:
        return flink.core.fs.Path.fromLocalFile(jvm.java.io.File(str(local.absolute())))

    def sink(folder: Path) -> Sink:
        builder = flink.connector.file.sink.FileSink.forRowFormat(
            path(folder), jvm.odlasso.LineWriter()
        )
        return Sink(builder.build())

    paths = get_gateway().new_array(flink.core.fs.Path, 1)
    paths[0] = path(input_file)
    lines = jvm.odlasso.LineReader(name)
    source = flink.connector.file.src.FileSource.forRecordStreamFormat(lines, paths).build()
    return Connectors(Source(source), sink(results), sink(dead_letters))


def for_kafka(
    plan: Plan, properties: KafkaProperties, topics: Mapping[str, Topic], folder: JobFolder
) -> Connectors:
    ours, kafka, job = get_gateway().jvm.odlasso, plan.kafka, plan.job
    notices = ours.JobFolder(folder.uri)

    def sink(name: str, role: str) -> Sink:
        topic = topics[name]
        defaults = {
            "transaction.timeout.ms": _TRANSACTION_TIMEOUT_MS,
            "max.request.size": topic.largest_message,
            "buffer.memory": max(2 * topic.largest_message, 32 * 2**20),
        }
        prefixes = plan.transaction_prefix(role, name), plan.former_transaction_prefix(role, name)
        output = ours.OutputTopic(name, topic.is_compacted, *prefixes)
        return Sink(ours.OutputSink(for_java(properties, defaults), output, notices))

    reading = for_java(properties, {"group.id": job.name, "isolation.level": "read_committed"})
    topic_id = topics[kafka.input_topic].id
    offsets = ours.SavedOffsets(kafka.input_topic, topic_id, job.on_new_topic, notices)
    framed = bool(plan.events and plan.events.registry)
    ordering = ordering_of(plan, plan.time_field)
    status = ours.StatusReport(kafka.output_topic, round(1000 * plan.checkpoint_seconds), notices)
    # A character of the record's key takes up to four bytes.
    overhead = RECORD_OVERHEAD + 4 * plan.limits.max_key_length
    return Connectors(
        Source(ours.InputSource(reading, job.start == "latest", framed, offsets, ordering, status)),
        sink(kafka.output_topic, "results"),
        sink(kafka.dead_letter_topic, "dead-letters"),
        topics[kafka.output_topic].largest_message - overhead,
        topics[kafka.dead_letter_topic].largest_message - overhead,
    )
