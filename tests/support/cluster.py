"""A Dask scheduler and its workers, as processes on loopback."""

import os
import socket
import subprocess
import sys
from contextlib import contextmanager

from tests.support.jobs import ROOT, wait_for


class Cluster:
    def __init__(self, folder):
        self.folder, self.workers, self._processes, self.client = folder, [], [], None

    def start(self):
        """The scheduler runs outside the project's folder and path, as one without cimems would."""
        from distributed import Client

        file = self.folder / "scheduler.json"
        options = ["--port", "0", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", str(file)]
        self.scheduler = self._run("dask_scheduler", options, "")
        self.client = Client(scheduler_file=str(file), timeout=60, set_as_default=False)
        self.address = self.client.scheduler.address

    def staff(self, count):
        """Start workers until `count` are alive, and wait for them."""
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        options = [self.address, "--nthreads", "1", "--no-nanny", "--local-directory", str(self.folder)]
        options += ["--dashboard-address", "127.0.0.1:0"]
        self.workers += [self._run("dask_worker", options, str(ROOT)) for _ in range(count - len(self.workers))]
        wait_for(lambda: len(self.client.nthreads()) == count)

    def kill_worker(self):
        worker = self.workers.pop()
        worker.kill()
        worker.wait()

    def parcels(self):
        def names(dask_scheduler):
            return [name for name in dask_scheduler.worker_plugins if name.startswith("cimems/")]

        return self.client.run_on_scheduler(names)

    def close(self):
        if self.client is not None:
            self.client.close()
        for process in self._processes:
            process.kill()
            process.wait()

    def _run(self, program, options, path):
        command = [sys.executable, "-m", f"distributed.cli.{program}", "--host", "127.0.0.1", "--no-dashboard"]
        environment = os.environ | {"PYTHONPATH": path, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        with (self.folder / f"{program}-{len(self._processes)}.log").open("w") as log:
            process = subprocess.Popen([*command, *options], cwd=self.folder, env=environment, stdout=log, stderr=log)
        self._processes.append(process)
        return process


@contextmanager
def cluster_in(folder):
    cluster = Cluster(folder)
    try:
        cluster.start()
        yield cluster
    finally:
        cluster.close()


@contextmanager
def deaf_address():
    """A port of our own on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{held.getsockname()[1]}"
