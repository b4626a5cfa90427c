"""The ports and the child processes of the local broker and cluster."""

import sys

import pytest

from job._local.processes import Child, free_port
from odlasso import OdlassoError


def test_a_port_is_given_once_though_nothing_listens_on_it_yet():
    # Independent draws would repeat about 23 of these.
    ports = [free_port() for _ in range(1000)]
    assert len(set(ports)) == len(ports)


def test_a_child_that_stopped_is_quoted_with_its_cause_and_without_java_stack_frames(tmp_path):
    messages = ["java.lang.IllegalStateException: no start", "Caused by: the port is taken"]
    frames = ["\tat kafka.Kafka.main(Kafka.scala:1)"] * 20
    trace = "\n".join([messages[0], *frames, messages[1], *frames, "\t... 12 more"])
    child = Child("The broker", [sys.executable, "-c", f"print({trace!r})"], tmp_path / "log")
    child.process.wait()
    with pytest.raises(OdlassoError) as raised:
        child.check()
    assert str(raised.value).splitlines() == ["The broker stopped. Its log ends with:", *messages]
