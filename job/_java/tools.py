"""Finding Java and Maven, and saying how to install them."""

import functools
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from odlasso import OdlassoError

# Kafka 4 needs 17, and Flink runs on nothing past 21.
_VERSIONS = range(17, 22)
# For a JVM that lives minutes: it starts sooner, and leaves the cores to others.
QUICK_START = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"


def _install(debian: str, fedora: str, homebrew: str) -> str:
    if sys.platform == "darwin":
        return f"brew install {homebrew}"
    return f"sudo dnf install {fedora}" if shutil.which("dnf") else f"sudo apt install {debian}"


def install_java() -> str:
    command = _install("openjdk-17-jdk-headless", "java-21-openjdk-devel", "openjdk@17")
    return f"Install it with `{command}`, or point JAVA_HOME at one."


@functools.cache
def java() -> str:
    """The Java that Flink's own scripts would choose."""
    home = os.environ.get("JAVA_HOME")
    found = shutil.which(str(Path(home, "bin", "java")) if home else "java")
    if not found:
        where = f"JAVA_HOME is {home}, which has no bin/java" if home else "there is none on PATH"
        raise OdlassoError(f"Java 17 is needed, but {where}. {install_java()}")
    banner = subprocess.run([found, "-version"], capture_output=True, text=True, check=False).stderr
    version = re.search(r'version "(?:1\.)?(\d+)', banner)
    if not version or int(version[1]) not in _VERSIONS:
        what = f"is Java {version[1]}" if version else "does not run"
        raise OdlassoError(f"Java 17 is needed, but {found} {what}. {install_java()}")
    return found


def maven() -> str:
    if found := shutil.which("mvn"):
        return found
    raise OdlassoError(
        "Maven is needed once, to build the jars, but there is no mvn on PATH. "
        f"Install it with `{_install('maven', 'maven', 'maven')}`."
    )


if __name__ == "__main__":
    # The scripts run this before anything is installed, so this module needs no other package.
    try:
        java()
        maven()
    except OdlassoError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
