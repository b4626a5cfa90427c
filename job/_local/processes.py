"""Child processes that write to a log, and leave nothing behind."""

import contextlib
import os
import re
import secrets
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import psutil

from odlasso import OdlassoError

# Below those that the system gives to connections, one of which could take a port meanwhile.
_PORTS = range(10_000, 32_000)
_JAVA_STACK_FRAME = re.compile(r"\t+(at |\.\.\. \d+ more)")

_ports_tried: set[int] = set()


def free_port() -> int:
    """Never the same one twice, since a port looks free until its server has started."""
    while len(_ports_tried) < len(_PORTS):
        if (port := secrets.choice(_PORTS)) not in _ports_tried:
            _ports_tried.add(port)
            with socket.socket() as probe, contextlib.suppress(OSError):
                probe.bind(("127.0.0.1", port))
                return port
    raise OdlassoError(f"no port from {_PORTS[0]} to {_PORTS[-1]} is free on 127.0.0.1")


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Child:
    """It has a session of its own, so Ctrl-C reaches only us, and we choose how it stops."""

    def __init__(
        self,
        name: str,
        command: Sequence[str],
        log: Path,
        environment: Mapping[str, str] | None = None,
    ) -> None:
        self.name, self.log = name, log
        with log.open("ab") as output:
            self.process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                cwd=log.parent,
                env=environment,
                start_new_session=True,
            )

    def check(self) -> None:
        if self.process.poll() is not None:
            lines = self.log.read_text(errors="replace").strip().splitlines()
            last = [line for line in lines if not _JAVA_STACK_FRAME.match(line)][-8:]
            raise OdlassoError("\n".join([f"{self.name} stopped. Its log ends with:", *last]))

    def wait_until(self, ready: Callable[[], object], seconds: float = 300) -> None:
        deadline = time.monotonic() + seconds
        while not ready():
            self.check()
            if time.monotonic() > deadline:
                raise OdlassoError(f"{self.name} was not ready after {seconds:g} seconds")
            time.sleep(0.1)

    def stop(self, seconds: float = 60) -> None:
        """Ask it to end, and then make sure."""
        self.process.terminate()
        try:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(seconds)
        finally:
            self.kill()

    def kill(self) -> None:
        """End it and all that it started, at once."""
        family = []
        if self.process.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = psutil.Process(self.process.pid).children(recursive=True)
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, signal.SIGKILL)
        for member in family:
            with contextlib.suppress(psutil.Error):
                member.kill()
        self.process.wait()
        for member in family:
            with contextlib.suppress(psutil.Error):
                while member.is_running() and member.status() != psutil.STATUS_ZOMBIE:
                    time.sleep(0.01)
