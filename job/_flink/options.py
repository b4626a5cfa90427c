"""The Flink configuration that the job asks for. docs/how-to/operations.md gives the reasons."""

import os
import sys
from typing import Any

from job._config.settings import MAX_PARALLELISM
from job._flink.plan import Plan

_BACKENDS = {"heap": "hashmap", "rocksdb": "rocksdb"}

Options = dict[str, Any]


def defaults(plan: Plan) -> Options:
    """These yield to whatever the cluster's own configuration says."""
    interval = plan.checkpoint_seconds
    return {
        "parallelism.default": 1,
        "execution.checkpointing.interval": _duration(interval),
        "execution.checkpointing.min-pause": _duration(interval / 10),
        "execution.checkpointing.externalized-checkpoint-retention": "RETAIN_ON_CANCELLATION",
        "execution.checkpointing.num-retained": 2,
        "execution.checkpointing.tolerable-failed-checkpoints": 3,
        # On RocksDB, a checkpoint then copies only what has changed of the levels and controls.
        **({"execution.checkpointing.incremental": True} if plan.has_controls else {}),
        "pipeline.object-reuse": True,
        "restart-strategy.type": "exponential-delay",
        "restart-strategy.exponential-delay.max-backoff": "30 s",
        # A barrier waits behind the buffered messages, and one of ours can take milliseconds.
        "taskmanager.network.memory.buffer-debloat.enabled": True,
        # Bundles.java ends each by its work.
        "python.fn-execution.bundle.size": 1_000_000,
        "python.fn-execution.bundle.time": round(1000 * plan.longest_wait),
        "python.executable": sys.executable,
    }


def chosen(plan: Plan) -> Options:
    """What the settings say outright, and what the job cannot do without."""
    job = plan.job
    options = {
        "parallelism.default": job.parallelism,
        "execution.checkpointing.interval": job.checkpoint_interval
        and _duration(job.checkpoint_interval),
        "state.backend.type": job.state_backend and _BACKENDS[job.state_backend],
        "python.executable": job.python,
        "python.client.executable": sys.executable,
        "python.execution-mode": "process",
        "pipeline.max-parallelism": MAX_PARALLELISM,
        "execution.runtime-mode": "STREAMING",
    }
    return {name: value for name, value in options.items() if value is not None}


def mini_cluster() -> Options:
    """Left alone, it would listen on every interface."""
    hosts = ("jobmanager.bind-host", "taskmanager.bind-host", "taskmanager.host")
    return {
        **dict.fromkeys((*hosts, "rest.address", "rest.bind-address"), "127.0.0.1"),
        "web.submit.enable": False,
        "web.refresh-interval": 500,
        "metrics.fetcher.update-interval": "1 s",
    }


def spare_cores(plan: Plan) -> int:
    """Per subtask, when this machine runs them all. The JVM needs a core too."""
    usable = (
        os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    )
    return max(1, (len(usable) - 1) // max(plan.job.parallelism or 1, plan.job.shards or 1))


def _duration(seconds: float) -> str:
    return f"{round(1000 * seconds)} ms"
