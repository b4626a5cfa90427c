"""The time and the peak memory of a whole process."""

import os
import statistics
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

Command = Sequence[str | Path]

# The peak of a child is inherited from its parent, so a small process stands between.
_BETWEEN = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024)
"""


class Measured(NamedTuple):
    seconds: float
    peak: float
    output: str


def measured(command: Command) -> Measured:
    # Other packages have their bytecode from pip, and a checkout must be allowed to keep its own.
    env = {**os.environ, "PYTHONDONTWRITEBYTECODE": ""}
    between = [sys.executable, "-c", _BETWEEN, *command]
    done = subprocess.run(between, capture_output=True, text=True, env=env)
    if done.returncode:
        raise RuntimeError(done.stderr)
    output, _, figures = done.stdout.rstrip().rpartition("\n")
    seconds, peak = map(float, figures.split())
    return Measured(seconds, peak, output)


def in_turns(*commands: Command) -> list[Measured]:
    """The medians of three runs each, after one that fills the caches of compiled code."""
    _, *rounds = ([measured(command) for command in commands] for _ in range(4))
    return [
        Measured(statistics.median(seconds), statistics.median(peaks), outputs[0])
        for seconds, peaks, outputs in (
            zip(*runs, strict=True) for runs in zip(*rounds, strict=True)
        )
    ]
