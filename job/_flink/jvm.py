"""The JVM that PyFlink starts on this machine: its options, and what its death leaves."""

import contextlib
import logging
import os
import ssl
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path

import psutil
from py4j.protocol import Py4JError
from pyflink.common import JobClient
from pyflink.java_gateway import get_gateway
from pyflink.util.exceptions import JavaException
from pyflink.util.java_utils import get_field_value

from job._flink.rest import Rest
from job._java.jars import job_jar, loopback_agent
from job._java.tools import java
from odlasso import OdlassoError

# Every process of this run inherits it, so an orphan is still known as ours.
_MARK = "_ODLASSO_RUN"
# Out of memory, Flink would limp on or restart for ever.
_EXIT_WHEN_FULL = "-XX:+ExitOnOutOfMemoryError -XX:+DisplayVMOutputToStderr"
_OUT_OF_MEMORY = 3


@contextlib.contextmanager
def client_jvm(log_folder: Path) -> Iterator[None]:
    """Start the JVM. If it dies, end its Python workers, and raise one ``OdlassoError``."""
    _prepare(log_folder)
    os.environ[_MARK] = mark = uuid.uuid4().hex
    earlier = psutil.Process().children()
    try:
        get_gateway()
    except RuntimeError as error:
        raise OdlassoError(f"Java did not start: {str(error).strip().splitlines()[-1]}") from None
    _log_standard_error(log_folder)
    (jvm,) = set(psutil.Process().children()).difference(earlier)
    try:
        yield
    except (Py4JError, ConnectionError, OdlassoError) as error:
        try:
            # Its connections close a moment before it is gone.
            status = jvm.wait(0 if isinstance(error, OdlassoError) else 10)
        except psutil.TimeoutExpired:
            raise error from None
        _end_orphans(mark)
        raise OdlassoError(_cause_of_death(status)) from None


def rest_of_mini_cluster(job: JobClient) -> Rest:
    """Only the cluster knows its address: the user's options may name a port, a range or none."""
    try:
        url = get_field_value(job._j_job_client, "miniCluster").getRestAddress().get()
    except (Py4JError, JavaException):
        # It shuts down as soon as its job has failed, and that failure is the cause.
        job.get_job_execution_result().result()
        raise
    if url.getScheme() == "http":
        return Rest(url.getAuthority())
    # The server is this process's own child, whatever name its certificate has.
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE
    return Rest(url.getAuthority(), tls)


def _prepare(log_folder: Path) -> None:
    java()
    job_jar()
    log_folder.mkdir(parents=True, exist_ok=True)
    os.environ.setdefault("FLINK_LOG_DIR", str(log_folder))
    # Flink's own variable, or a folder of the user's configuration, chooses another.
    if "FLINK_CONF_DIR" not in os.environ:
        os.environ.setdefault(
            "LOG4J_PROPERTIES", str(Path(__file__).with_name("log4j2.properties"))
        )
    agent, given = f'"-javaagent:{loopback_agent()}"', os.environ.get("JDK_JAVA_OPTIONS", "")
    os.environ["JDK_JAVA_OPTIONS"] = f"{_EXIT_WHEN_FULL} {given} {agent}"
    # By default a local job runs its Python inside this process, behind a port on every interface.
    os.environ["_python_worker_execution_mode"] = "process"  # noqa: SIM112
    # PyFlink's launcher splits the interpreter's path at spaces, so it is also found by name.
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    # py4j logs a traceback for each call that a dead JVM leaves unanswered.
    logging.disable(logging.CRITICAL)


def _log_standard_error(log_folder: Path) -> None:
    """PyFlink gives the JVM a pipe that nobody reads, and a thread that fills it waits for ever."""
    jvm = get_gateway().jvm
    file = jvm.java.io.FileOutputStream(str(log_folder / "stderr.log"), True)
    jvm.System.setErr(jvm.java.io.PrintStream(file, True))


def _end_orphans(mark: str) -> None:
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            if process.pid != os.getpid() and process.environ().get(_MARK) == mark:
                process.kill()


def _cause_of_death(status: int | None) -> str:
    safe = "The saved state is intact, and the next run resumes from the last checkpoint."
    if status == _OUT_OF_MEMORY:
        return (
            f"Flink's JVM ran out of memory. {safe} Give it more, as with "
            "JDK_JAVA_OPTIONS=-Xmx8g, or set state_backend to rocksdb."
        )
    how = f"was ended by signal {-status}" if status and status < 0 else f"exited with {status}"
    return f"Flink's JVM {how}. {safe}"
