"""Staying with a job: until it has proved that it runs, and here until it is told to stop."""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator

from py4j.protocol import Py4JJavaError
from pyflink.common import JobClient
from pyflink.java_gateway import get_gateway
from pyflink.util.exceptions import JavaException

from job._flink.failures import explain, trace_of
from job._flink.rest import Rest
from job._flink.status import Status
from job._state.folder import JobFolder, Notices
from odlasso import OdlassoError

_POLL_SECONDS = 0.25
_NOTICE_LINES = 20
# Flink has no answer about a job while it reads a snapshot's metadata.
_REST_TIMEOUT_SECONDS = 180
_RESUMES = "Nothing is lost: the next run resumes from the saved state."


class Supervisor:
    def __init__(
        self,
        folder: JobFolder,
        masked: Callable[[str], str],
        note: Callable[[str], None],
    ) -> None:
        self._masked, self._note = masked, note
        self._notices, self._stop = Notices(folder), threading.Event()

    @contextlib.contextmanager
    def catching_stop(self) -> Iterator[None]:
        """The first Ctrl-C or SIGTERM asks for an orderly stop, and a second does not wait."""
        earlier = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

        def restore() -> None:
            for number, handler in earlier.items():
                signal.signal(number, handler)

        def stop(*_: object) -> None:
            self._stop.set()
            restore()

        for number in earlier:
            signal.signal(number, stop)
        try:
            yield
        finally:
            restore()

    def await_start(self, job: JobClient, rest: Rest) -> bool:
        """A completed checkpoint shows that the state was accepted and every operator works.

        A failure before that would most likely repeat for ever, so it ends the job.
        """
        job_id, outcome, asked = str(job.get_job_id()), job.get_job_execution_result(), False
        answered = time.monotonic()
        while not self._stop.wait(_POLL_SECONDS):
            if outcome.done():
                outcome.result()
                raise OdlassoError("the job ended before its first checkpoint")
            if failure := self._last_failure(job_id, rest):
                self._cancel(job)
                raise OdlassoError(failure[1])
            try:
                if rest.has_checkpointed(job_id):
                    pass_on(self._notices, self._note)
                    return True
                # The first periodic one may be minutes away.
                if not asked and rest.all_tasks_run(job_id):
                    asked = True
                    rest.start_checkpoint(job_id)
                answered = time.monotonic()
            except OdlassoError as error:
                # Unseen, the job would run on, and a stop would take it for one that never began.
                if time.monotonic() - answered > _REST_TIMEOUT_SECONDS:
                    self._cancel(job)
                    raise OdlassoError(f"{error}. The job was cancelled. {_RESUMES}") from None
        self._cancel(job)
        self._note(f"Cancelled before the first checkpoint was seen. {_RESUMES}")
        return False

    def run_until_stopped(self, job: JobClient, rest: Rest, show: Callable[[str], None]) -> None:
        job_id, outcome, reported = str(job.get_job_id()), job.get_job_execution_result(), None
        while not self._stop.wait(4 * _POLL_SECONDS):
            pass_on(self._notices, self._note)
            if outcome.done():
                outcome.result()
                return
            if (failure := self._last_failure(job_id, rest)) and failure != reported:
                self._note(f"Restarting from the last checkpoint, after {failure[1]}")
                reported = failure
            # A metric that cannot be read is no reason to end the job.
            with contextlib.suppress(OdlassoError, LookupError, ValueError):
                if (status := Status.of(rest, job_id)).counts:
                    show(str(status))
        self._note("Stopping with a savepoint...")
        # PyFlink's own stop_with_savepoint calls a Java method that Flink 2 no longer has.
        canonical = get_gateway().jvm.org.apache.flink.core.execution.SavepointFormatType.CANONICAL
        try:
            self._note(f"Saved {job._j_job_client.stopWithSavepoint(False, None, canonical).get()}")
        except (Py4JJavaError, JavaException) as error:
            self._cancel(job)
            raise OdlassoError(
                "no savepoint could be taken, so the next run resumes from the last checkpoint "
                f"and loses nothing. The cause: {self._masked(explain(trace_of(error)))}"
            ) from None

    def _last_failure(self, job_id: str, rest: Rest) -> tuple[int, str] | None:
        # The REST interface has no answer while a job starts, nor once a mini-cluster has ended.
        with contextlib.suppress(OdlassoError):
            if failure := rest.last_failure(job_id):
                return failure[0], self._masked(explain(failure[1]))
        return None

    @staticmethod
    def _cancel(job: JobClient) -> None:
        # It may have ended by itself meanwhile.
        with contextlib.suppress(Exception):
            job.cancel().result()


def pass_on(notices: Notices, note: Callable[[str], None]) -> None:
    for path, text in notices.new():
        lines = text.split("\n")
        if (more := len(lines) - _NOTICE_LINES) > 0:
            lines[_NOTICE_LINES:] = [f"and {more:,} more, in {path}"]
        note("Warning: " + "\n  ".join(lines))
