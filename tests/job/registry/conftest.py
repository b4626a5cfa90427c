import contextlib
import shutil
from pathlib import Path

import pytest
import requests

from job._java.jars import dependencies
from job._java.tools import QUICK_START, java
from job._local.processes import Child, free_port
from tests.gate import Gate


@pytest.fixture(scope="session")
def registry(tmp_path_factory):
    """The address of a real registry's interface for Confluent's clients."""
    (archive,) = dependencies("registry", Path(__file__).with_name("pom.xml")).glob("*.tar.gz")
    shutil.unpack_archive(archive, folder := tmp_path_factory.mktemp("registry"))
    port, (jar,) = free_port(), folder.rglob("*-runner.jar")
    options = ["http.host=127.0.0.1", f"http.port={port}", "oidc.tenant-enabled=false"]
    command = [java(), *QUICK_START.split(), *(f"-Dquarkus.{o}" for o in options), "-jar", str(jar)]
    server = Child("The registry", command, folder / "log")
    url = f"http://127.0.0.1:{port}/apis/ccompat/v6"

    def answers():
        with contextlib.suppress(OSError):
            return requests.get(f"{url}/subjects", timeout=10).ok

    try:
        server.wait_until(answers)
        yield url
    finally:
        server.kill()


@pytest.fixture(scope="session")
def gate(registry, tmp_path_factory):
    """The same registry, behind TLS and a login."""

    def forward(path):
        reply = requests.get(registry + path, timeout=10)
        return reply.status_code, reply.content

    with contextlib.closing(Gate(tmp_path_factory.mktemp("gate"), forward)) as gate:
        yield gate
