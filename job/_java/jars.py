"""The jars, built or fetched once into the user's cache folder."""

import contextlib
import fcntl
import importlib.metadata
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from job._java.tools import install_java, java, maven
from odlasso import OdlassoError
from odlasso._runtime import CACHE_VARIABLE, cache_folder

MODULE = Path(__file__).parent
# Each is built for one minor version of Flink.
CONNECTORS = {"2.2": "5.0.0-2.2", "2.3": "5.1.0-2.3"}

_COPY_DEPENDENCIES = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
_JOB_JAR, _AGENT_JAR = "odlasso-job.jar", "odlasso-job-agent.jar"
_OPERATOR_JAR = "odlasso-job-operator.jar"


def flink_home() -> Path:
    """The Flink distribution inside the PyFlink wheels, or else the one that started this."""
    # Not where pyflink is imported from: Flink's own client puts a zip of it first on the path.
    with contextlib.suppress(importlib.metadata.PackageNotFoundError):
        wheel = importlib.metadata.distribution("apache-flink-libraries")
        return Path(str(wheel.locate_file("pyflink")))
    if libraries := os.environ.get("FLINK_LIB_DIR"):
        return Path(libraries).parent
    raise OdlassoError("the package apache-flink is not installed")


def flink_version() -> str:
    for jar in flink_home().glob("lib/flink-dist-*.jar"):
        return jar.stem.removeprefix("flink-dist-")
    raise OdlassoError(f"there is no Flink in {flink_home()}; install apache-flink again")


def minor_of(version: str) -> str:
    return ".".join(version.split(".")[:2])


def refuse_other_flink(version: str) -> None:
    """For the Flink that is to run the job. Its internal classes differ between minor versions."""
    if minor_of(version) != minor_of(flink_version()):
        raise OdlassoError(
            f"the job would run on Flink {version}, but the package apache-flink is "
            f"{flink_version()}. Install the cluster's version, here and on its TaskManagers. "
            f"odlasso supports Flink {' and '.join(CONNECTORS)}."
        )


def python_runtime() -> list[Path]:
    """The Java half of PyFlink, which a cluster does not load until a job brings it."""
    return list(flink_home().glob("opt/flink-python-*.jar"))


def job_jar() -> Path:
    """Our classes, with Flink's Kafka connector and all else that Flink lacks."""
    return _module() / _JOB_JAR


def operator_jar() -> Path:
    """Our classes alone, for a user's own pipeline."""
    return _module() / _OPERATOR_JAR


def loopback_agent() -> Path:
    """A Java agent for a Flink on this machine; its source says what for."""
    return _module() / _AGENT_JAR


def dependencies(name: str, pom: Path) -> Path:
    """A folder with all that this POM needs to run."""

    def fetch(folder: Path) -> None:
        # Maven writes beside its POM, and the installed package may be read-only.
        copy = str(shutil.copy(pom, folder.parent))
        options = ["-DincludeScope=runtime", f"-DoutputDirectory={folder}"]
        _maven(["-f", copy, _COPY_DEPENDENCIES, *options], "Maven could not fetch the jars")

    return _cached(name, [pom.read_bytes()], fetch)


def _module() -> Path:
    version = flink_version()
    if not (connector := CONNECTORS.get(minor_of(version))):
        raise OdlassoError(f"odlasso supports Flink {' and '.join(CONNECTORS)}, and not {version}")

    def build(folder: Path) -> None:
        _require_compiler()
        copy = folder.parent / "module"
        shutil.copytree(MODULE / "src/main", copy / "src/main", copy_function=shutil.copyfile)
        pom = str(shutil.copyfile(MODULE / "pom.xml", copy / "pom.xml"))
        versions = [f"-Dflink.version={version}", f"-Dconnector.version={connector}"]
        _maven(
            ["-f", pom, f"-Dflink.home={flink_home()}", *versions, "package"],
            f"Maven could not build the job's Java classes for the Flink in {flink_home()}",
        )
        for name in (_JOB_JAR, _OPERATOR_JAR, _AGENT_JAR):
            (copy / "target" / name).rename(folder / name)

    sources = [MODULE / "pom.xml", *sorted(MODULE.glob("src/main/**/*.java"))]
    return _cached(
        "job", [f"{version} {connector}".encode(), *map(Path.read_bytes, sources)], build
    )


def _cached(name: str, sources: Iterable[bytes], build: Callable[[Path], None]) -> Path:
    """A folder appears whole or not at all, so an interrupted or concurrent build does no harm."""
    folder = cache_folder(name, sources)
    if folder.is_dir():
        return folder
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with _alone_in(folder.parent), tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            if not folder.is_dir():
                (draft := Path(scratch, name)).mkdir()
                build(draft)
                draft.rename(folder)
    except OSError as error:
        if not folder.is_dir():
            raise OdlassoError(
                f"cannot write the jars to {folder.parent}: {error.strerror}. "
                f"Set {CACHE_VARIABLE} to a writable folder."
            ) from None
    return folder


@contextlib.contextmanager
def _alone_in(cache: Path) -> Iterator[None]:
    """Two Mavens that download the same file at once can fail each other."""
    with (cache / "maven.lock").open("a") as lock:
        # Not every file system has locks.
        with contextlib.suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _require_compiler() -> None:
    # Many runtimes carry the compiler's module without a javac command.
    asked = [java(), "--describe-module", "jdk.compiler"]
    if subprocess.run(asked, capture_output=True, check=False).returncode:
        raise OdlassoError(
            f"the job's Java classes need a JDK to compile, once. {install_java()} Or run "
            f"`odlasso jar` on a machine that has one, and copy its {CACHE_VARIABLE} here."
        )


def _maven(arguments: Sequence[str], failure: str) -> None:
    java()
    command = [maven(), "--batch-mode", "--quiet", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        # Even in batch mode, Maven resets the terminal's colour.
        said = (done.stdout.replace("\x1b[0m", "").strip() or done.stderr).splitlines()
        raise OdlassoError(f"{failure}: {' '.join(said[:3])[:800]}")
