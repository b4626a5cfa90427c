"""The commands that need Java: ``run``, ``broker`` and ``jar``."""

import time
from pathlib import Path
from typing import Annotated

import typer

from job._cli.flags import with_settings
from job._cli.terminal import note, status_display, waiting
from job._config.layers import Layers
from job._config.settings import InputSettings, JobSettings, KafkaSettings
from odlasso._runtime import MODEL_ROLES, Limits, ModelSettings, WindowSettings

_FIELDS = (
    "target",
    "formula",
    "key",
    "time",
    "drop",
    "categorical",
    "na_values",
    "decimal",
    "missing",
    "reference",
    "sparse_controls",
    "treatment",
    "segments",
)


@with_settings(
    KafkaSettings,
    InputSettings,
    *_FIELDS,
    *MODEL_ROLES,
    WindowSettings,
    ModelSettings,
    JobSettings,
    Limits,
)
def run(layers: Layers) -> None:
    """Run the Flink job, on this machine or on a cluster.

    The job reads data from one Kafka topic, and writes a result to another after each window.

    Example: odlasso run --input-format events --formula 'sales ~ price'
    """
    from job._flink.launch import launch
    from job._flink.plan import Plan

    launch(Plan.of(layers), note, status_display)


@with_settings("input_topic", "output_topic", "dead_letter_topic")
def broker(
    layers: Layers,
    port: Annotated[
        int, typer.Option(min=1, max=65535, help="The port to listen on, at 127.0.0.1.")
    ] = 9092,
    folder: Annotated[Path, typer.Option(help="The folder for the broker's data.")] = Path(
        "odlasso-state/.broker"
    ),
) -> None:
    """Run a Kafka broker on this machine, with the job's topics."""
    from job._clients.connection import Connection
    from job._local.broker import Broker

    topics, server = layers.get(KafkaSettings).topics, Broker(folder, port)
    try:
        with waiting("Starting Kafka"):
            server.start()
            Connection(KafkaSettings(bootstrap_servers=server.address)).create_topics(topics, 1)
        note(f"Kafka listens on {server.address}, with the topics {', '.join(topics)}.")
        while True:
            server.check()
            time.sleep(1)
    except KeyboardInterrupt:
        note("Stopping Kafka...")
    finally:
        server.stop()


def jar() -> None:
    """Build the job's jar, and print its path.

    Once the jar is built, `odlasso run` needs neither Maven nor a JDK.
    """
    from job._java.jars import job_jar

    print(job_jar())
