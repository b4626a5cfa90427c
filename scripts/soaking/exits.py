"""Telling the TaskManagers that the soak killed from those that ended otherwise."""

import signal
from collections.abc import Iterable

from job._local.processes import Child


class Exits:
    def __init__(self) -> None:
        self.unexpected: list[Child] = []
        self._killed: set[Child] = set()

    def expect(self, children: Iterable[Child]) -> None:
        """The soak is about to kill these, if they still run."""
        self._killed.update(child for child in children if child.process.poll() is None)

    def record(self, children: Iterable[Child]) -> None:
        """These have ended. The exit code shows one that did so just before the signal came."""
        self.unexpected += [
            child
            for child in children
            if child not in self._killed or child.process.returncode != -signal.SIGKILL
        ]
