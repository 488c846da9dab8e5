"""A real Dask scheduler with worker processes, on loopback."""

import contextlib
import subprocess
import sys

from distributed import Client


class Processes(list):
    """The scheduler's, and then the workers'."""

    def __init__(self, folder):
        self.folder = folder
        self.start("distributed.cli.dask_scheduler", "--port", "0")

    def start(self, *command):
        address = ["--scheduler-file", str(self.folder / "scheduler.json"), "--host", "127.0.0.1", "--no-dashboard"]
        address += ["--dashboard-address", "127.0.0.1:0"]
        with (self.folder / "cluster.log").open("a") as log:
            self.append(subprocess.Popen([sys.executable, "-m", *command, *address], stderr=log))

    def start_worker(self, *flags):
        self.start(
            "distributed.cli.dask_worker", "--nthreads", "1", "--no-nanny", "--local-directory", self.folder, *flags
        )


@contextlib.contextmanager
def cluster(folder, count=2):
    """Yields a client, and the processes."""
    processes = Processes(folder)
    try:
        for _ in range(count):
            processes.start_worker()
        with Client(scheduler_file=str(folder / "scheduler.json"), timeout=60, set_as_default=False) as client:
            if count:
                client.wait_for_workers(count, timeout=60)
            yield client, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()
