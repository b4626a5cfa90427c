"""The commands that talk to Kafka: ``send``, ``simulate``, ``watch`` and ``topics``."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from job._cli.fit import FILE_HELP
from job._cli.flags import CONNECTION, with_settings
from job._cli.terminal import note
from job._config.layers import Layers
from job._config.settings import InputSettings, KafkaSettings
from odlasso import OdlassoError
from odlasso._runtime import ColumnSettings, Limits, counted


@with_settings(ColumnSettings, "input_format", "input_topic", *CONNECTION)
def send(
    layers: Layers,
    file: Annotated[str, typer.Argument(help=FILE_HELP)] = "-",
    model_key: Annotated[
        str | None, typer.Option(help="The key for rows that have no key of their own.")
    ] = None,
    flush: Annotated[
        bool,
        typer.Option(
            "--flush", help="At the end, get a result for the last, partly filled window."
        ),
    ] = False,
) -> None:
    """Send a file's rows to the job's input topic.

    Example: odlasso send orders.jsonl --input-format events

    With --input-format events, a JSON Lines file is sent as it is, and each row of any other file
    becomes one event. Otherwise --response or --formula says how to turn the file into X and y.
    With none of these, each line must already be a JSON message with X and y.
    """
    from job._cli.reading import batches_of, events_of
    from job._clients.connection import Connection
    from job._clients.events import flush_events, send_events
    from job._clients.lines import send_lines
    from job._clients.sender import Sender

    kafka, columns = layers.get(KafkaSettings), layers.get(ColumnSettings)
    as_events = layers.get(InputSettings).input_format == "events"
    if as_events and model_key:
        raise OdlassoError("--model-key is not for events; name the field of their key with --key")
    with Sender(Connection(kafka), kafka.input_topic) as sender:
        if as_events:
            with events_of(file, columns) as events:
                send_events(sender, events, columns, layers.get(Limits))
        elif columns.target or columns.formula:
            with batches_of(file, layers, model_key) as batches:
                for batch in batches:
                    sender.send_rows(batch)
        else:
            piped = contextlib.nullcontext(sys.stdin.buffer)
            with piped if file == "-" else Path(file).open("rb") as lines:
                send_lines(
                    sender,
                    lines,
                    model_key,
                    layers.get(Limits),
                    layers.message_fields(),
                )
        if flush:
            (flush_events if as_events else Sender.flush_all)(sender)
    sent = counted(sender.rows.total(), "event" if as_events else "row")
    note(f"Sent {sent} to {kafka.input_topic}.")


@with_settings("input_topic", *CONNECTION)
def simulate(
    layers: Layers,
    design: Annotated[
        int,
        typer.Option(
            min=1,
            max=4,
            help="Which of the paper's simulations: 1 and 2 have 400 features, and 3 and 4 have "
            "1,000. In 2 and 4 the features are correlated.",
        ),
    ] = 1,
    scattered: Annotated[
        bool, typer.Option("--scattered", help="Spread the nonzero coefficients over all features.")
    ] = False,
    model_key: Annotated[
        list[str] | None, typer.Option(help="The key to send rows for. May be repeated.")
    ] = None,
    rows: Annotated[
        int, typer.Option(min=0, help="The rows for each key, or 0 for no end.")
    ] = 1200,
    rate: Annotated[
        float | None,
        typer.Option(min=0.01, help="Rows a second for each key. The default is full speed."),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="A random seed, to get the same rows again.")
    ] = None,
    output: Annotated[
        typer.FileBinaryWrite | None,
        typer.Option(help="Write to this file instead of Kafka, or - for standard output."),
    ] = None,
) -> None:
    """Send simulated rows whose true coefficients are known."""
    import dataclasses

    from job._clients.connection import Connection
    from job._clients.sender import Sender
    from odlasso._runtime import DEFAULT_KEY, PAPER_DESIGNS, json_message, stream

    chosen = dataclasses.replace(PAPER_DESIGNS[design], scattered=scattered)
    designs = dict.fromkeys(model_key or [DEFAULT_KEY], chosen)
    truth = [f"x{index} = {value:g}" for index, value in enumerate(chosen.coefficients) if value]
    note(f"True coefficients: {', '.join(truth)}; the rest of {chosen.n_features:,} are 0.")
    batches = stream(designs, rows or None, rate, seed)
    if output:
        for batch in batches:
            output.write(json_message.encode(batch) + b"\n")
            output.flush()
        return
    kafka = layers.get(KafkaSettings)
    with Sender(Connection(kafka), kafka.input_topic) as sender:
        for batch in batches:
            sender.send_rows(batch)
    note(f"Sent {sender.rows.total():,} rows to {kafka.input_topic}.")


@with_settings("output_topic", "dead_letter_topic", *CONNECTION)
def watch(
    layers: Layers,
    format: Annotated[
        Literal["table", "jsonl"],
        typer.Option(help="'table' shows each model's latest result; 'jsonl' prints all results."),
    ] = "table",
    model_key: Annotated[
        str | None, typer.Option(help="Show only the model with this key.")
    ] = None,
    follow: Annotated[bool, typer.Option(help="Keep showing new results until Ctrl-C.")] = True,
    dead_letters: Annotated[
        bool, typer.Option("--dead-letters", help="Show the messages that the job could not use.")
    ] = False,
) -> None:
    """Show the job's results in the terminal."""
    from job._cli import watching
    from job._clients.connection import Connection
    from job._clients.receiver import Receiver

    kafka = layers.get(KafkaSettings)
    topic = kafka.dead_letter_topic if dead_letters else kafka.output_topic
    show = watching.as_dead_letters if dead_letters else watching.as_tables
    with (
        contextlib.closing(Receiver(Connection(kafka), [topic])) as receiver,
        contextlib.suppress(KeyboardInterrupt),
    ):
        arrivals = watching.arrivals(receiver, model_key, follow=follow)
        (watching.as_lines if format == "jsonl" else show)(arrivals)


@with_settings(KafkaSettings)
def topics(
    layers: Layers,
    partitions: Annotated[int, typer.Option(min=1, help="Partitions per topic.")] = 6,
) -> None:
    """Create the job's input, output and dead-letter topics.

    A topic that already exists is left as it is.
    """
    from job._clients.connection import Connection

    kafka = layers.get(KafkaSettings)
    created = Connection(kafka).create_topics(kafka.topics, partitions)
    for topic in kafka.topics:
        note(f"{'Created' if topic in created else 'Found'} {topic}")
