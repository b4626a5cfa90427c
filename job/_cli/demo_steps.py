"""The steps of the demo."""

import contextlib
import functools
import itertools
import json
import signal
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import msgspec

from job._cli import demo_experiment, interval_view
from job._cli.demo_clients import DemoClients
from job._cli.reading import batches_of, events_of
from job._cli.terminal import note, note_warning, waiting
from job._config.layers import Layers
from job._config.settings import InputSettings
from job._dashboard import server
from job._dashboard.feed import Feed
from job._local.stack import local_stack
from odlasso import OdlassoError, Result
from odlasso._runtime import (
    EXPERIMENT_DEFAULTS,
    ORDERS_FORMULA,
    ORDERS_TRUTH,
    Batch,
    ColumnSettings,
    Design,
    ModelSettings,
    Targets,
    WindowSettings,
    counted,
    needing_times,
    orders,
    stream,
    text,
)

_DESIGNS = {
    "plant-a": Design(n_features=400, n_signals=6, window=100, scattered=True),
    "plant-b": Design(n_features=1000, n_signals=6, window=100, decay=0.5, scattered=True),
}
_ROWS, _ROWS_PER_SECOND = 1200, 150
# The README quotes what the demo prints.
_SEED = 0
_ORDERS = ColumnSettings(formula=ORDERS_FORMULA, key="store", time="ts")


def demonstrate(
    layers: Layers, file: str | None, output: str | None, port: int | None, *, experiment: bool
) -> None:
    """With a ``port``, the dashboard is served too, and only Ctrl-C ends the demo."""
    defaults = EXPERIMENT_DEFAULTS | demo_experiment.DEFAULTS if experiment else {}
    layers.values = defaults | layers.values
    model, sizes = layers.get(ModelSettings), layers.get(WindowSettings)
    settings = {**msgspec.to_builtins(model), **msgspec.to_builtins(sizes)}
    columns, given = layers.get(ColumnSettings), layers.get(InputSettings)
    # Rows would reach the job without their arms, and without their times.
    is_timed = bool(columns.time and needing_times(model, sizes))
    as_events = given.input_format == "events" or experiment or bool(columns.treatment) or is_timed
    with contextlib.ExitStack() as resources:
        # Whatever is wrong with the file or the options shows before Java is started.
        if file is None:
            _check_simulated(layers, model, as_events=as_events)
        elif output and Path(output).resolve() == Path(file).resolve():
            raise OdlassoError("--output would overwrite the data file")
        listener = None
        if port is not None:
            listener = resources.enter_context(server.listen("127.0.0.1", port))
        feed: Callable[[DemoClients], None] | None = None
        if as_events:
            if file:
                events = resources.enter_context(events_of(file, columns))
            elif experiment:
                columns, events = demo_experiment.COLUMNS, demo_experiment.events(_SEED)
            else:
                columns, events = _ORDERS, _orders()
            columns.refuse_unsuited(model)
            settings |= msgspec.to_builtins(columns)
            settings |= {"input_format": "events", "max_levels": given.max_levels}
            feed = functools.partial(DemoClients.send_events, events=events, columns=columns)
        elif file:
            batches = resources.enter_context(batches_of(file, layers))
            feed = functools.partial(DemoClients.send, batches=batches)
        saved = resources.enter_context(Path(output).open("wb")) if output else None
        stack = resources.enter_context(
            local_stack({**settings, "checkpoint_interval": 0.5}, waiting)
        )
        clients = resources.enter_context(contextlib.closing(DemoClients(stack, saved)))
        if experiment:
            clients.on_result = demo_experiment.show_lifts
        if listener:
            resources.enter_context(server.serving(listener, Feed(stack.kafka, note)))
            with contextlib.suppress(KeyboardInterrupt):
                _stream_until_interrupted(clients, feed, server.address_of(listener))
        elif feed:
            _stream_file(clients, feed)
            if not clients.latest:
                raise OdlassoError("no event could be used")
        else:
            _stream_simulated(clients)
    note(f"Read {clients.n_results:,} results from the topic. Kafka and Flink have stopped.")


def _check_simulated(layers: Layers, model: ModelSettings, *, as_events: bool) -> None:
    if layers.get(ColumnSettings) != ColumnSettings():
        raise OdlassoError("options such as --response describe a file, but no file is given")
    if model.family != "gaussian" or model.cov_type == "clustered":
        raise OdlassoError(
            "the simulated data suit only a linear model without clusters; give a file"
        )
    if not as_events:
        narrowest = min(design.n_features for design in _DESIGNS.values())
        Targets.find(model, tuple(f"x{index}" for index in range(narrowest)))


def _orders() -> Iterator[bytes]:
    events = [json.dumps(event) for event in orders(2 * _ROWS, seed=_SEED)]
    print(f"\nThe first event:\n  {events[0]}")
    print(f"The formula, fitted for each store:\n  {ORDERS_FORMULA}")
    print(f"The true coefficients:\n  {ORDERS_TRUTH}\n", flush=True)
    yield from map(str.encode, events)


def _stream_file(clients: DemoClients, feed: Callable[[DemoClients], None]) -> None:
    note("Sending the rows through Kafka and Flink...")
    feed(clients)
    clients.finish()
    for key, warning in sorted(clients.guesses):
        note_warning(key, warning)
    for reason, count in clients.skipped.most_common(5):
        note(f"Skipped {counted(count, 'event')}: {reason}")
    print(text.tables(dict(sorted(clients.latest.items()))), flush=True)


def _stream_simulated(clients: DemoClients) -> None:
    view = interval_view.IntervalView(_DESIGNS)
    clients.on_result = view.add
    clients.send(stream(_DESIGNS, _ROWS, _ROWS_PER_SECOND, seed=_SEED))
    clients.finish()
    view.conclude()


def _stream_until_interrupted(
    clients: DemoClients, feed: Callable[[DemoClients], None] | None, address: str
) -> None:
    """The terminal shows the usual demo and then falls quiet, so that the address stays in view."""
    print(f"Dashboard: {address}", flush=True)
    if feed:
        _stream_file(clients, feed)
        note(f"\nThe dashboard stays at {address} until Ctrl-C.")
        clients.idle()
    view = interval_view.IntervalView(_DESIGNS)

    def show_the_first_rows(key: str, result: Result) -> None:
        if view.n_rows < _ROWS:
            view.add(key, result)
            if view.n_rows >= _ROWS:
                view.conclude()
                note(f"\nThe stream goes on at {address} until Ctrl-C.")

    clients.on_result = show_the_first_rows
    clients.expire_old_records()
    clients.send(_until_interrupted(stream(_DESIGNS, None, _ROWS_PER_SECOND, seed=_SEED)))


def _until_interrupted(batches: Iterable[Batch]) -> Iterator[Batch]:
    """End between batches, because a producer that is stopped in mid-send cannot close."""
    interrupted = False

    def end_soon(number: int, frame: object) -> None:
        nonlocal interrupted
        interrupted = True
        # A second Ctrl-C does not wait.
        signal.signal(signal.SIGINT, usual)

    usual = signal.signal(signal.SIGINT, end_soon)
    return itertools.takewhile(lambda batch: not interrupted, batches)
