"""The local cluster, with what the tests ask of its jobs."""

import os
import shutil
import zipfile
from pathlib import Path

import pyflink

from job._java.jars import flink_home
from job._local import cluster
from tests.support import wait_for


class Cluster(cluster.Cluster):
    def busy_task_manager(self):
        return next(each for each in self.task_managers if self.python_workers(each))

    def replace(self, task_manager):
        task_manager.kill()
        self.task_managers.remove(task_manager)
        self.start_task_manager()

    def state(self, job_id):
        return self.rest.request(f"jobs/{job_id}/status")["status"]

    def restores(self, job_id):
        return self.rest.request(f"jobs/{job_id}/checkpoints")["counts"]["restored"]

    def stop_with_savepoint(self, job_id, folder):
        asked = self.rest.request(f"jobs/{job_id}/stop", {"targetDirectory": str(folder)})
        path = f"jobs/{job_id}/savepoints/{asked['request-id']}"
        outcome = wait_for(lambda: self.rest.request(path).get("operation"), "the savepoint")
        wait_for(lambda: self.state(job_id) == "FINISHED", "the job to stop")
        return outcome["location"].removeprefix("file:")

    def cancel(self, job_id):
        self.rest.request(f"jobs/{job_id}/yarn-cancel")
        wait_for(lambda: self.state(job_id) == "CANCELED", "the job to be cancelled")


def official_distribution(folder):
    """The wheel's Flink, with what Apache's download adds: PyFlink's sources in a zip."""
    for name in ("bin", "opt", "lib", "plugins"):
        copy = shutil.copy if name == "bin" else os.symlink
        shutil.copytree(flink_home() / name, folder / name, copy_function=copy)
    (folder / "opt/python").mkdir()
    package = Path(pyflink.__file__).parent
    with zipfile.ZipFile(folder / "opt/python/pyflink.zip", "w") as archive:
        for source in package.rglob("*.py"):
            archive.write(source, source.relative_to(package.parent))
    return folder
