"""Kill and pause the parts of two running jobs at random, and check each result and dead letter."""

import argparse
import contextlib
import random
import shutil
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import psutil

from scripts.soaking.deployment import HEARTBEAT_SECONDS, PARTS, Deployment
from scripts.soaking.events import EVENTS
from scripts.soaking.rows import ROWS
from scripts.soaking.stream import Stream
from scripts.soaking.verdict import verdict

_WORKLOADS = (ROWS, EVENTS)
_DURING_RECOVERY = 0.4
_PATIENCE_SECONDS = 600
_QUIET_SECONDS = 5


@dataclass(frozen=True)
class Fault:
    """``pause`` is 0 for a kill. ``hasty`` lets the next fault come after ``gap``, ready or not."""

    part: str
    pause: float
    gap: float
    hasty: bool
    choice: float

    @property
    def kind(self) -> str:
        return f"{self.part} {'paused' if self.pause else 'killed'}"


def plan(seed: int) -> Iterator[Fault]:
    """Every eight faults hold each kind once."""
    rng = random.Random(seed)
    kinds = [(part, paused) for part in PARTS for paused in (False, True)]
    while True:
        for part, paused in rng.sample(kinds, len(kinds)):
            pause = paused * rng.uniform(1, 1.5 * HEARTBEAT_SECONDS)
            hasty = rng.random() < _DURING_RECOVERY
            yield Fault(part, pause, rng.uniform(0, 6 if hasty else 1), hasty, rng.random())


def strike(deployment: Deployment, fault: Fault) -> None:
    while True:
        _wait(lambda: deployment.processes(fault.part), f"a {fault.part} to run")
        # It may end by itself at any moment.
        with contextlib.suppress(psutil.NoSuchProcess, IndexError):
            victims = deployment.processes(fault.part)
            victim = victims[int(fault.choice * len(victims))]
            if not fault.pause:
                deployment.kill(victim)
                return
            victim.suspend()
            break
    try:
        time.sleep(fault.pause)
    finally:
        with contextlib.suppress(psutil.NoSuchProcess):
            victim.resume()


def soak(deployment: Deployment, streams: Sequence[Stream], n_faults: int, seed: int) -> None:
    def recover() -> float:
        """The seconds until every key has a committed result for rows that are sent from now."""
        started, rows = time.monotonic(), [stream.next_rows() for stream in streams]
        _wait(lambda: all(map(Stream.has_results_for, streams, rows)), "results")
        return time.monotonic() - started

    recover()
    times, in_a_row, n_hasty = defaultdict(list), 0, 0
    for number, fault in zip(range(1, n_faults + 1), plan(seed), strict=False):
        strike(deployment, fault)
        n_hasty, in_a_row = n_hasty + (in_a_row > 0), in_a_row + 1
        outcome = "and the next does not wait"
        if not fault.hasty or number == n_faults:
            times[fault.kind if in_a_row == 1 else "Several in a row"].append(seconds := recover())
            in_a_row, outcome = 0, f"results after {seconds:.1f} s"
        print(f"{number}: {fault.kind}, {outcome}", file=sys.stderr, flush=True)
        time.sleep(fault.gap)

    print(f"{n_faults} faults with seed {seed}; {n_hasty} did not wait for a recovery.\n")
    print("| Fault | Times | Median | Longest |\n| --- | --- | --- | --- |")
    for kind, taken in sorted(times.items(), key=lambda item: item[0].lower()):
        figures = f"{len(taken)} | {statistics.median(taken):.0f} s | {max(taken):.0f} s"
        print(f"| {kind[0].upper()}{kind[1:]} | {figures} |")


def is_exact(stream: Stream) -> bool:
    name, expected = stream.workload.name, stream.workload.expected_of(stream.input_records())
    rows = {result["key"]: result["n_total"] for result in expected.results}
    _wait(lambda: stream.has_results_for(rows), f"the last results of the {name} job")
    # For the last dead letters, and for anything that should not come at all.
    time.sleep(_QUIET_SECONDS)
    faults = verdict(stream.results, stream.dead_letters, expected)
    print(f"\nThe {name} job")
    for what, counts in faults.items():
        print(f"Of {what}: " + ", ".join(f"{count:,} {fault}" for fault, count in counts.items()))
    return not any(counts.total() for counts in faults.values())


def print_exits(deployment: Deployment) -> None:
    ended = deployment.exits.unexpected
    print(f"\nTaskManagers that ended without the soak having killed them: {len(ended)}")
    for child in ended:
        print(f"Exit code {child.process.returncode}: {child.log}")


def _wait(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(f"Failed: gave up waiting for {what}.")
        time.sleep(0.1)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/soak", description=__doc__)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0, help="fixes the input and the faults")
    parser.add_argument(
        "--restore", choices=("latest", "none"), default="latest", help="none must fail"
    )
    arguments = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="odlasso-soak-"))
    print(f"The logs are in {folder}, and stay there if this fails.", file=sys.stderr)
    deployment = Deployment(folder, _WORKLOADS, arguments.restore)
    with contextlib.ExitStack() as stack:
        # Also if the soak gives up, which such an exit may explain.
        stack.callback(print_exits, deployment)
        stack.enter_context(deployment.running())
        streams = [Stream(of, deployment.broker.address, arguments.seed) for of in _WORKLOADS]
        for stream in streams:
            stack.callback(stream.close)
        soak(deployment, streams, arguments.faults, arguments.seed)
        for stream in streams:
            stream.stop_sending()
        exact = [is_exact(stream) for stream in streams]
    print(f"\nNotices: {len(notices := deployment.notices())}", *notices, sep="\n")
    if not all(exact):
        sys.exit("Failed: a job's output is not the library's.")
    if deployment.exits.unexpected:
        sys.exit("Failed: a TaskManager ended without the soak having killed it.")
    shutil.rmtree(folder)


main()
