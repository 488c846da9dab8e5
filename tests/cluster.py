"""A real Dask scheduler with two worker processes, on loopback."""

import contextlib
import subprocess
import sys

from distributed import Client


@contextlib.contextmanager
def cluster(folder, count=2):
    """Yields a client and the workers' processes."""
    address = ["--scheduler-file", str(folder / "scheduler.json"), "--host", "127.0.0.1", "--no-dashboard"]
    address += ["--dashboard-address", "127.0.0.1:0"]
    worker = ["--nthreads", "1", "--no-nanny", "--local-directory", str(folder)]
    commands = [
        ["distributed.cli.dask_scheduler", "--port", "0"],
        *[["distributed.cli.dask_worker", *worker]] * count,
    ]
    with (folder / "cluster.log").open("w") as log:
        processes = [subprocess.Popen([sys.executable, "-m", *command, *address], stderr=log) for command in commands]
    try:
        with Client(scheduler_file=str(folder / "scheduler.json"), timeout=60, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=60)
            yield client, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()
