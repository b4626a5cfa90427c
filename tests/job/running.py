"""What tests do to a job that runs on the mini-cluster."""

import contextlib
import re
import signal

import psutil

from job._flink.rest import Rest
from job._local.stack import start_job
from tests.support import wait_for


def rest_of(job):
    """Its REST interface, and the job's path there."""
    rest = Rest(re.search(r"http://(\S+\d)", job.log.read_text())[1])
    return rest, f"jobs/{rest.request('jobs')['jobs'][0]['id']}"


def stop(job):
    job.process.send_signal(signal.SIGINT)
    assert job.process.wait() == 0, job.log.read_text()


def jvm_of(job):
    (jvm,) = psutil.Process(job.process.pid).children()
    return jvm


@contextlib.contextmanager
def paused(job):
    (jvm := jvm_of(job)).suspend()
    try:
        yield
    finally:
        jvm.resume()


def checkpoint(job):
    rest, address = rest_of(job)
    path = f"{address}/checkpoints/{rest.request(f'{address}/checkpoints', {})['request-id']}"
    assert "checkpointId" in wait_for(lambda: rest.request(path).get("operation"), "a checkpoint")


def savepoint(job):
    """Flink commits nothing at a savepoint that does not stop the job."""
    rest, address = rest_of(job)
    path = f"{address}/savepoints/{rest.request(f'{address}/savepoints', {})['request-id']}"
    return wait_for(lambda: rest.request(path).get("operation"), "the savepoint")["location"]


def await_said(job, text):
    job.wait_until(lambda: text in job.log.read_text(), 120)


def last_words(job):
    """The one message of a run that ends by itself."""
    assert job.process.wait(180) == 2, job.log.read_text()
    log = job.log.read_text()
    assert "Traceback" not in log
    assert "\tat " not in log
    (message,) = [line for line in log.splitlines() if line.startswith("Error: ")]
    assert log.endswith(message + "\n")
    return message


def refused(topics, folder, **settings):
    job = start_job(folder, {**topics.settings, **settings})
    try:
        return last_words(job)
    finally:
        job.kill()
