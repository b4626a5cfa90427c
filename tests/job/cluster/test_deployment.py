"""docker-compose.yml and the Kubernetes manifest, as far as they go without containers."""

import contextlib
import os
import re
import subprocess
import sys
import urllib.request

import pytest
from ruamel.yaml import YAML

from job._config.settings import KafkaSettings
from job._java.jars import flink_home, flink_version
from job._local.broker import Broker
from job._local.processes import Child, free_port, is_listening
from tests.job.cluster.standalone import Cluster
from tests.job.topics import Topics
from tests.support import ROOT, tool, wait_for

SERVICES = YAML(typ="safe").load(ROOT / "docker-compose.yml")["services"]
IMAGE_PYTHON = "/opt/odlasso/venv/bin/python"


def test_the_compose_file_is_valid_pinned_and_on_loopback():
    subprocess.run([tool("docker-compose"), "config", "--quiet"], cwd=ROOT, check=True)
    images = [service["image"] for service in SERVICES.values()]
    images += re.findall(r"^FROM (\S+)", (ROOT / "Dockerfile").read_text(), re.MULTILINE)
    assert all(re.search(r":\d+\.\d+\.\d+", image) for image in images)
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert [port.partition(":")[0] for port in ports] == ["127.0.0.1"] * 3


def test_one_service_builds_the_image_and_all_its_users_wait_for_that_one():
    def awaited(name):
        return {name}.union(*map(awaited, SERVICES[name].get("depends_on", ())))

    (builder,) = [name for name, service in SERVICES.items() if "build" in service]
    users = [name for name in SERVICES if SERVICES[name]["image"] == SERVICES[builder]["image"]]
    assert len(users) == 5
    assert all(builder in awaited(name) for name in users)


def test_the_manifest_and_the_image_fit_the_pinned_flink():
    _, deployment = YAML(typ="safe").load_all(ROOT / "deploy/kubernetes.yaml")
    job = deployment["spec"]["job"]
    pinned = re.search(r"apache-flink==(.+)", (ROOT / "constraints.txt").read_text())[1]
    jar = job["jarURI"].removeprefix("local:///opt/flink/")
    assert jar == f"opt/flink-python-{pinned}.jar"
    assert (flink_home() / jar.replace(pinned, flink_version())).is_file()
    assert f"FROM flink:{pinned}-" in (ROOT / "Dockerfile").read_text()
    assert job["args"] == SERVICES["jobmanager"]["command"][1:]
    assert job["upgradeMode"] == "savepoint"


def test_the_manifest_makes_the_state_volume_writable_for_flinks_user(tmp_path):
    _, deployment = YAML(typ="safe").load_all(ROOT / "deploy/kubernetes.yaml")
    pod = deployment["spec"]["podTemplate"]["spec"]
    (first,), (flink,) = pod["initContainers"], pod["containers"]
    assert first["volumeMounts"] == flink["volumeMounts"]
    assert first["securityContext"]["runAsUser"] == 0
    (volume := tmp_path / "state").mkdir(0o755)
    command = [part.replace("/state", str(volume)) for part in first["command"]]
    subprocess.run(command, check=True, capture_output=True)
    assert volume.stat().st_uid == pod["securityContext"]["fsGroup"] or volume.stat().st_mode & 0o2


@pytest.mark.flink
@pytest.mark.cluster
def test_the_services_own_commands_run_and_resume_after_a_restart(tmp_path):
    ports = {port: str(free_port()) for port in ("19092", "9092", "9093", "8050")}

    def here(text):
        """Only addresses and paths change."""
        text = re.sub(r"\b(19092|9092|9093|8050)\b", lambda port: ports[port[1]], text)
        text = re.sub(r"\b(kafka(?=:)|0\.0\.0\.0)", "127.0.0.1", text)
        text = re.sub(r"^(/state|/var/lib/kafka)", rf"{tmp_path}\1", text)
        return text.replace(IMAGE_PYTHON, sys.executable)

    def environment(name):
        return {key: here(value) for key, value in SERVICES[name]["environment"].items()}

    def start(name):
        program, *arguments = map(here, SERVICES[name]["command"])
        assert program == "odlasso"
        command = [sys.executable, "-m", "job", *arguments]
        child = Child(name, command, tmp_path / f"{name}.log", os.environ | environment(name))
        running.callback(child.kill)
        return child

    def start_flink():
        script, *arguments = map(here, SERVICES["jobmanager"]["command"])
        flink.start_job_manager(f"{script}.sh", arguments, environment("jobmanager"))

    def windows(count):
        def reached():
            flink.job_manager.check()
            topics.poll()
            return all(len(topics.results[key]) >= count for key in ("plant-a", "plant-b"))

        wait_for(reached, f"{count} windows")

    class ComposedBroker(Broker):
        def _properties(self):
            settings = environment("kafka").items()
            return {key.removeprefix("KAFKA_").lower().replace("_", "."): v for key, v in settings}

    with contextlib.ExitStack() as running:
        broker = ComposedBroker(tmp_path / "kafka", int(ports["9092"]))
        running.callback(broker.kill)
        broker.start()
        assert start("topics").process.wait() == 0
        topics = Topics(broker.address, names=KafkaSettings().topics)
        running.callback(topics.close)

        (tmp_path / "flink").mkdir()
        properties = YAML(typ="safe").load(
            SERVICES["taskmanager"]["environment"]["FLINK_PROPERTIES"]
        )
        properties.setdefault("taskmanager.memory.jvm-metaspace.size", "256m")
        flink = running.enter_context(contextlib.closing(Cluster(tmp_path / "flink", properties)))
        start_flink()
        flink.start_task_manager()
        start("producer")
        start("dashboard").wait_until(lambda: is_listening(int(ports["8050"])))
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        assert direct.open(here(SERVICES["dashboard"]["healthcheck"]["test"][-1])).status == 200
        windows(2)
        assert "RUNNING" in str(flink.rest.request("jobs"))
        assert "slotsNumber" in str(flink.rest.request("taskmanagers"))

        flink.job_manager.kill()
        start_flink()
        flink.restart_task_managers()
        flink.await_task_managers()
        topics.poll()
        windows(len(topics.results["plant-a"]) + 3)

    for results in topics.results.values():
        assert [result["n_total"] for result in results] == [
            100 * n for n in range(1, len(results) + 1)
        ]
        assert "x0" in results[-1]["selected"]
