"""Configuring the job for wherever it will run."""

import os
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from pyflink.common import Configuration
from pyflink.datastream import StreamExecutionEnvironment
from pyflink.java_gateway import get_gateway
from pyflink.util.java_utils import get_j_env_configuration

import odlasso
import operators
from job._flink import options
from job._flink.options import Options
from job._flink.plan import Plan
from job._java.jars import job_jar, refuse_other_flink
from job._state.folder import JobFolder, as_uri
from odlasso import OdlassoError

# Flink still reads each option's former names, and the Kubernetes operator writes them.
_CHECKPOINTS = (
    "execution.checkpointing.dir",
    "state.checkpoints.dir",
    "state.backend.fs.checkpointdir",
)
_RECOVERY = ("execution.state-recovery.path", "execution.savepoint.path")


@dataclass(frozen=True)
class Storage:
    """The job's folder, the snapshot that it starts from, and the options that tell Flink."""

    folder: JobFolder
    start: str | None
    options: Options


def started_by_flink() -> bool:
    """True under ``flink run`` and in application mode, where Flink has chosen the cluster."""
    return "PYFLINK_GATEWAY_PORT" in os.environ


def inherited_options() -> Options:
    """What ``flink run`` or the application's cluster was configured with."""
    env = StreamExecutionEnvironment.get_execution_environment()._j_stream_execution_environment
    return dict(Configuration(j_configuration=get_j_env_configuration(env)).to_dict())


def storage_for(plan: Plan, cluster: Options) -> Storage:
    configured, job = cluster | plan.job.flink, plan.job
    # Under Flink's own client or operator, whoever set its folder also decides what to restore.
    theirs = _value(configured, _CHECKPOINTS) if started_by_flink() and not job.state_dir else None
    if not (theirs or job.state_dir) and (job.cluster or started_by_flink()):
        raise OdlassoError(
            "on a cluster, set state_dir to a folder or URI that all of its machines share"
        )
    folder, state = JobFolder.of(job, theirs) if theirs else JobFolder.of(job), {}
    if not theirs:
        state[_CHECKPOINTS[0]] = f"{folder.uri}/checkpoints"
        state["execution.checkpointing.savepoint-dir"] = f"{folder.uri}/savepoints"
    # A path from `flink run -s`, or from the Kubernetes operator, is kept.
    if not (start := _value(configured, _RECOVERY)) and job.restore != "none":
        if job.restore != "latest":
            start = as_uri(job.restore)
        elif not theirs:
            start = folder.latest_snapshot()
    return Storage(folder, start, state | ({_RECOVERY[0]: start} if start else {}))


def create(
    plan: Plan, storage: Storage, place: Options, cluster: Options
) -> StreamExecutionEnvironment:
    """``place`` says where the job runs, and ``cluster`` is the configuration there."""
    flink = get_gateway().jvm.org.apache.flink.runtime.util.EnvironmentInformation
    refuse_other_flink(flink.getVersion())
    wanted = {
        **{name: cluster.get(name, value) for name, value in options.defaults(plan).items()},
        **options.chosen(plan),
        **place,
        **plan.job.flink,
        **storage.options,
    }
    if " " in (python := str(wanted.get("python.executable"))):
        wanted["python.executable"] = Path(python).name

    configuration = Configuration()
    for name, value in wanted.items():
        configuration.set_string(
            name, str(value).lower() if isinstance(value, bool) else str(value)
        )
    if started_by_flink() or not plan.job.cluster:
        env = StreamExecutionEnvironment.get_execution_environment(configuration)
    else:
        # Outside Flink's own client, get_execution_environment always makes a local one.
        remote = get_gateway().jvm.StreamExecutionEnvironment(configuration._j_configuration)
        env = StreamExecutionEnvironment(remote)
    env.add_jars(job_jar().as_uri())
    return env


def ship_code(env: StreamExecutionEnvironment, scratch: Path) -> None:
    """Send this very code to the TaskManagers, which then need only its dependencies."""
    archive = scratch / "odlasso-code.zip"
    with zipfile.ZipFile(archive, "w") as code:
        for package in (odlasso, operators):
            folder = Path(str(package.__file__)).parent
            for source in sorted(folder.rglob("*.py")):
                code.writestr(str(source.relative_to(folder.parent)), source.read_bytes())
    env.add_python_file(str(archive))


def _value(configured: Mapping[str, object], names: tuple[str, ...]) -> str | None:
    return next((str(configured[name]) for name in names if configured.get(name)), None)
