"""The four ways to run the job: on files, on the mini-cluster, on a cluster, and under Flink."""

import contextlib
import dataclasses
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

import msgspec
from py4j.protocol import Py4JJavaError
from pyflink.common import JobClient
from pyflink.datastream import StreamExecutionEnvironment
from pyflink.java_gateway import get_gateway
from pyflink.util.exceptions import JavaException

from job._config.kafka_properties import KafkaProperties
from job._flink import connectors, environment, graph, options, preflight
from job._flink.environment import Storage
from job._flink.failures import explain, trace_of
from job._flink.jvm import client_jvm, rest_of_mini_cluster
from job._flink.plan import Plan
from job._flink.rest import Rest
from job._flink.supervision import Supervisor, pass_on
from job._java.jars import python_runtime, refuse_other_flink
from job._state.commands import CommandFolder
from job._state.folder import JobFolder, Notices
from odlasso import OdlassoError

Note = Callable[[str], None]
StatusDisplay = Callable[[], contextlib.AbstractContextManager[Note]]


def launch(plan: Plan, note: Note, status_display: StatusDisplay) -> None:
    with tempfile.TemporaryDirectory(prefix="odlasso-") as folder:
        scratch = Path(folder)
        if plan.job.input_file:
            _on_files(plan, Path(plan.job.input_file), scratch, note)
            return
        properties = KafkaProperties(plan.kafka)
        properties.clear_environment()
        if environment.started_by_flink():
            _under_flink(plan, properties, scratch, note)
        elif plan.job.cluster:
            _on_cluster(plan, plan.job.cluster, properties, scratch, note)
        else:
            _on_mini_cluster(plan, properties, scratch, note, status_display)


def _on_mini_cluster(
    plan: Plan,
    properties: KafkaProperties,
    scratch: Path,
    note: Note,
    status_display: StatusDisplay,
) -> None:
    folder = JobFolder.of(plan.job)
    with (
        folder.exclusive(),
        client_jvm((folder.path or scratch) / "logs"),
        _explained(properties.masked),
    ):
        storage = environment.storage_for(plan, {})
        env = environment.create(plan, storage, options.mini_cluster(), {})
        _connect(env, plan, storage, properties, note)
        supervisor = Supervisor(folder, properties.masked, note)
        with supervisor.catching_stop():
            job = env.execute_async(plan.job.name)
            if supervisor.await_start(job, rest := rest_of_mini_cluster(job)):
                note(
                    f"Running: {plan.kafka.input_topic} → {plan.kafka.output_topic}. Flink's web "
                    f"page is {rest.url}. Ctrl-C stops with a savepoint."
                )
                with status_display() as show:
                    supervisor.run_until_stopped(job, rest, show)


def _on_cluster(
    plan: Plan, address: str, properties: KafkaProperties, scratch: Path, note: Note
) -> None:
    if not (parts := re.fullmatch(r"(?:http://)?([^/\s]+):(\d+)/?", address)):
        raise OdlassoError(
            f"cluster must be the host:port of Flink's REST interface, not {address!r}"
        )
    rest = Rest(f"{parts[1]}:{parts[2]}")
    refuse_other_flink(rest.version())
    if plan.job.name in rest.running_names():
        raise OdlassoError(
            f"a job named {plan.job.name!r} already runs on {rest.address}; stop it with a "
            "savepoint first, or choose another name"
        )
    place = {"execution.target": "remote", "rest.address": parts[1], "rest.port": parts[2]}
    storage = environment.storage_for(plan, cluster := rest.configuration())
    storage.folder.refuse_if_running()
    with client_jvm(scratch), _explained(properties.masked):
        env = environment.create(plan, storage, place, cluster)
        _connect(env, plan, storage, properties, note)
        environment.ship_code(env, scratch)
        env.add_jars(*(jar.as_uri() for jar in python_runtime()))
        supervisor = Supervisor(storage.folder, properties.masked, note)
        with supervisor.catching_stop():
            job = env.execute_async(plan.job.name)
            note("Submitted. Waiting for the first checkpoint; Ctrl-C cancels the job.")
            if supervisor.await_start(job, rest):
                note(f"Running on {rest.address}, as the job")
                print(job.get_job_id())


def _under_flink(plan: Plan, properties: KafkaProperties, scratch: Path, note: Note) -> None:
    with _explained(properties.masked):
        storage = environment.storage_for(plan, cluster := environment.inherited_options())
        # An application's JobManager runs this again when it takes over, and must not be refused.
        by_hand = cluster.get("execution.target") != "embedded"
        if by_hand and plan.job.state_dir:
            storage.folder.refuse_if_running()
        env = environment.create(plan, storage, {}, cluster)
        _connect(env, plan, storage, properties, note, by_hand=by_hand)
        environment.ship_code(env, scratch)
        env.execute_async(plan.job.name)


def _connect(
    env: StreamExecutionEnvironment,
    plan: Plan,
    storage: Storage,
    properties: KafkaProperties,
    note: Note,
    *,
    by_hand: bool = True,
) -> None:
    """Build the graph between the topics, unless a person who starts it is better stopped."""
    if by_hand and storage.folder.path:
        CommandFolder(storage.folder).refuse_unusable_imports(plan.adopt)
    if by_hand:
        _try_registry(plan)
    # With no snapshot of its own, this run may be a second one with another state folder.
    may_be_second = by_hand and not storage.start
    topics = preflight.check(plan, properties, note, may_be_second=may_be_second)
    for notice in preflight.compaction_notices(plan, topics):
        get_gateway().jvm.odlasso.JobFolder(storage.folder.uri).notice(notice)
        note(f"Warning: {notice}")
    ends = connectors.for_kafka(plan, properties, topics, storage.folder)
    graph.build(env, plan, ends, storage.folder, _threads(plan))
    note(f"Resuming from {storage.start}" if storage.start else "Starting with no saved models.")


def _try_registry(plan: Plan) -> None:
    """Or a wrong address or login would only restart the job, for ever."""
    if plan.events and plan.events.registry:
        from odlasso._runtime import Registry

        Registry(plan.events.registry, plan.limits).check()


def _on_files(plan: Plan, source: Path, scratch: Path, note: Note) -> None:
    job = msgspec.structs.replace(plan.job, state_dir=str(scratch))
    plan = dataclasses.replace(plan, job=job)
    if not source.is_file():
        raise OdlassoError(f"input_file {source} is not a file")
    paths = [
        Path(name).resolve() for name in (source, job.output_file, job.dead_letter_file) if name
    ]
    if len(set(paths)) < len(paths):
        raise OdlassoError("input_file, output_file and dead_letter_file must all differ")
    _try_registry(plan)
    # Flink's file source passes over names that start with a dot or an underscore.
    (link := scratch / f"input{source.suffix}").symlink_to(source.resolve())
    results, dead_letters = scratch / "results", scratch / "dead-letters"

    with (
        _appending(job.output_file, sys.stdout.buffer) as output,
        _appending(job.dead_letter_file, sys.stderr.buffer) as rejected,
        client_jvm(scratch),
        _explained(str),
    ):
        storage = environment.storage_for(plan, {})
        place = {**options.mini_cluster(), "restart-strategy.type": "none"}
        env = environment.create(plan, storage, place, {})
        ends = connectors.for_files(link, source.name, results, dead_letters)
        graph.build(env, plan, ends, storage.folder, _threads(plan))
        notices = Notices(storage.folder)
        client: JobClient = env.execute_async(job.name)
        client.get_job_execution_result().result()
        counts = _join_parts(results, output), _join_parts(dead_letters, rejected)
    pass_on(notices, note)
    note("Results: {:,}. Dead letters: {:,}.".format(*counts))


def _appending(
    path: str | None, otherwise: BinaryIO
) -> contextlib.AbstractContextManager[BinaryIO]:
    """Opened before the job, to fail early, and emptied only once the job has succeeded."""
    return Path(path).open("ab") if path else contextlib.nullcontext(otherwise)


def _join_parts(folder: Path, output: BinaryIO) -> int:
    """A subtask numbers its part files in the order of writing, and a key has one subtask."""
    if output not in (sys.stdout.buffer, sys.stderr.buffer) and Path(output.name).is_file():
        output.truncate(0)
    lines = 0
    for part in sorted(folder.rglob("part-*"), key=lambda part: int(part.name.rpartition("-")[2])):
        with part.open("rb") as stream:
            lines += sum(1 for _ in stream)
            stream.seek(0)
            shutil.copyfileobj(stream, output)
    output.flush()
    return lines


def _threads(plan: Plan) -> int:
    here = not (plan.job.cluster or environment.started_by_flink())
    return plan.job.threads or (options.spare_cores(plan) if here else 1)


@contextlib.contextmanager
def _explained(masked: Callable[[str], str]) -> Iterator[None]:
    try:
        yield
    except (Py4JJavaError, JavaException) as error:
        raise OdlassoError(masked(explain(trace_of(error)))) from None
