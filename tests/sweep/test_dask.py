import socket

import pytest

import refillmatch as rm
from cluster import cluster

MODELS = rm.grid(n=2000, tau=500, degree=2, refill_rate=[0.3, 0.5, 0.7], cap=[2, 3])

pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")


def sweep(**options):
    return rm.sweep(MODELS, ["ranking", "greedy"], replicates=12, rng=1, **options)


def test_a_cluster_gives_the_local_table_even_if_a_worker_dies(tmp_path, cli):
    local = sweep()
    with cluster(tmp_path) as (client, workers):
        assert sweep(executor=client) == local
        flags = ["sweep", "--n", "30,40", "--seed", 1, "--json"]
        assert cli(*flags, "--scheduler", client.scheduler.address).json == cli(*flags).json

        other = [min(client.nthreads())]
        client.run(exec, "import refillmatch; refillmatch.__version__ += '.old'", {}, workers=other)
        with pytest.raises(ValueError, match=rf"{other[0]} has refillmatch {rm.__version__}\.old"):
            sweep(executor=client)
        client.run(exec, f"import refillmatch; refillmatch.__version__ = {rm.__version__!r}", {})

        killed_at = []

        def kill_one(done, total):
            if done > total / 5 and not killed_at:
                workers[0].kill()
                killed_at.append(done / total)

        assert sweep(executor=client, progress=kill_one, store=tmp_path / "store") == local
        assert killed_at[0] < 0.9
        assert len(client.nthreads()) == 1


def test_a_scheduler_that_is_not_there(cli):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert f"cannot reach a Dask scheduler at {address}" in cli("sweep", "--scheduler", address, status=2).err
