"""The Maven module's own checks, and its jars where there is nothing to build them with."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from job._java import jars
from job._java.tools import QUICK_START, java, maven
from job._local.processes import Child
from job._local.stack import await_running
from odlasso import OdlassoError
from tests.job.running import stop
from tests.streams import in_pieces
from tests.support import ROOT, odlasso, refusal, regression, succeeded

pytestmark = pytest.mark.flink


@pytest.mark.parametrize("minor", jars.CONNECTORS)
def test_the_module_is_formatted_free_of_lint_and_passes_its_unit_tests(minor, tmp_path):
    """On each supported Flink, since an install without the constraints takes the newest."""
    module = shutil.copytree(jars.MODULE, tmp_path / "module", ignore=lambda *_: ["target"])
    versions = [f"-Dflink.version={minor}.0", f"-Dconnector.version={jars.CONNECTORS[minor]}"]
    command = [maven(), "--batch-mode", "--no-transfer-progress", *versions, "verify"]
    done = subprocess.run(command, cwd=module, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert len(list(module.glob("target/surefire-reports/*.xml"))) == len(
        list(module.glob("src/test/**/*Test.java"))
    )


def test_another_minor_version_of_flink_is_refused():
    jars.refuse_other_flink(f"{jars.minor_of(jars.flink_version())}.99")
    with pytest.raises(OdlassoError, match=r"would run on Flink 2\.1\.3, but the package"):
        jars.refuse_other_flink("2.1.3")


@pytest.fixture
def jre(tmp_path):
    """This Java without its compiler and other tools, as Flink's image has it."""
    listed = subprocess.run([java(), "--list-modules"], capture_output=True, text=True, check=True)
    modules = [line.partition("@")[0] for line in listed.stdout.split()]
    tools = ("compiler", "javadoc", "jdeps", "jlink", "jpackage", "jshell")
    kept = [name for name in modules if name not in [f"jdk.{tool}" for tool in tools]]
    jlink = Path(java()).resolve().with_name("jlink")
    command = [jlink, "--add-modules", ",".join(kept), "--output", tmp_path / "jre"]
    subprocess.run(command, check=True, capture_output=True)
    return tmp_path / "jre"


def test_the_images_steps_leave_a_job_that_runs_with_no_compiler_and_no_maven(
    jre, new_topics, tmp_path
):
    assert "/odlasso jar\n" in (ROOT / "Dockerfile").read_text()
    cache = {"ODLASSO_CACHE_DIR": str(tmp_path / "cache")}
    # Every usual command but Java's and Maven's.
    (tmp_path / "bin").mkdir()
    for program in Path("/usr/bin").iterdir():
        if not program.name.startswith(("java", "mvn")):
            (tmp_path / "bin" / program.name).symlink_to(program)
    image = cache | {"JAVA_HOME": str(jre), "PATH": str(tmp_path / "bin")}
    assert "need a JDK to compile" in refusal(odlasso("jar", env=image))

    succeeded(odlasso("jar", env=cache))
    topics = new_topics()
    image |= topics.env | {"JDK_JAVA_OPTIONS": QUICK_START}
    command = [sys.executable, "-m", "job", "run", "--window", "10", "--checkpoint-interval", "0.5"]
    job = Child("The job", command, tmp_path / "job.log", os.environ | image)
    try:
        await_running(job)
        topics.send(in_pieces("k", *regression(0, 20, 3), 10))
        topics.await_rows({"k": 20})
        stop(job)
    finally:
        job.kill()
    assert "20" in succeeded(odlasso("models", "list", env=image, cwd=tmp_path))
