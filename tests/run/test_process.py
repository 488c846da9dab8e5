"""Signals, forks, threads and progress. The time limits here only tell a hang from an answer."""

import sys
import threading

import pytest

import refillmatch as rm
from support import DATA, python

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and fork")

ENDLESS = "rm.ErdosRenyi(1000, 10**14, 2, 0.5, 3)"
CALLS = [
    f"rm.simulate({ENDLESS}, engine='nodes')",
    f"rm.simulate({ENDLESS}, engine='nodes', replicates=9, threads=3)",
    f"rm.simulate({ENDLESS}, engine='counts')",
    f"rm.simulate({ENDLESS}, engine='counts', replicates=99, threads=2)",
    "rm.simulate(rm.ErdosRenyi(10**13, 10**15, 2, 0.5, 3), engine='leap')",
    f"rm.simulate({ENDLESS}, engine='leap', replicates=2, threads=2)",
    "rm.compare(rm.ErdosRenyi(10**4, 10**5, 2, 0.5, 3), replicates=10**6)",
    f"rm.sweep({ENDLESS}, replicates=16)",
    "rm.Forecast(rm.ErdosRenyi(10**3, 10**4, 2, 0.5, 3), 10**9)",
    "rm.bound(rm.ErdosRenyi(10**4, 10**5, 3, 0.9, 5).sample(1), 1e-300)",
    "rm.adversary.frequent_refills(period=1000, horizon=10**15)",
    "rm.adversary.rare_refills(lambda *_: None, period=1000, horizon=10**15)",
    "rm.simulate(rm.ErdosRenyi(1000, 10**14, 2, 500, 300), engine='counts')",
]


@posix
@pytest.mark.parametrize("call", CALLS)
def test_ctrl_c_ends_a_call(call):
    code = f"""
        import os, signal, threading
        signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Timer(0.4, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            {call}
        except KeyboardInterrupt:
            print("interrupted")
    """
    assert python(code, timeout=30) == "interrupted\n"


@posix
def test_ctrl_c_ends_the_solver_midway():
    code = """
        import os, signal, threading, time
        signal.signal(signal.SIGINT, signal.default_int_handler)
        instance = rm.ErdosRenyi(15 * 10**4, 15 * 10**5, 3, 0.9, 5).sample(1)
        start = time.process_time()
        rm.optimum(instance)
        whole, start = time.process_time() - start, time.process_time()
        threading.Timer(whole / 20, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            rm.optimum(instance)
        except KeyboardInterrupt:
            print(time.process_time() - start < 0.75 * whole)
    """
    assert python(code) == "True\n"


@posix
def test_threads_then_a_fork_then_threads():
    code = """
        import os
        def run():
            return rm.simulate(rm.ErdosRenyi(100, 10**5, 2, 0.5, 3), replicates=64, rng=1, threads=4)
        first = run()
        if (child := os.fork()) == 0:
            os._exit(run() != first)
        print(os.waitpid(child, 0)[1], run() == first)
    """
    assert python(code, timeout=60) == "0 True\n"


@posix
def test_files_then_a_fork_then_files(tmp_path):
    code = f"""
        import io, os
        def run(name):
            log = "time,campaign\\n" + "2026-03-01,a\\n" * 200_000
            table = rm.sweep(rm.ErdosRenyi(9, 9, 1, 1, 1), rng=1, store=name)
            read = rm.read_log(io.StringIO(log)), rm.read_log({str(DATA / "faults" / "parts.parquet")!r})
            return read, rm.read_graph(io.StringIO("1 2")), table, rm.read_sweep(name)
        first = run("a")
        if (child := os.fork()) == 0:
            os._exit(run("a") != first or run("b") != first)
        print(os.waitpid(child, 0)[1])
    """
    assert python(code, timeout=60, cwd=tmp_path) == "0\n"


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("engine", ["nodes", "counts", "leap"])
def test_progress_comes_on_the_calling_thread_and_may_stop_the_run(engine, threads):
    seen = []

    def progress(done, total):
        seen.append((done, total, threading.get_ident()))
        if done and len(seen) > 1:
            raise LookupError("enough")

    with pytest.raises(LookupError, match="enough"):
        model = rm.ErdosRenyi(1000, 10**14, 2, 0.5, 3)
        rm.simulate(model, replicates=16, engine=engine, threads=threads, progress=progress)
    assert seen == sorted(seen)
    assert {call[1:] for call in seen} == {(16 * 10**14, threading.get_ident())}


def test_progress_ends_at_the_total():
    seen = []
    rm.simulate(rm.ErdosRenyi(10, 50, 2, 0.5, 3), replicates=2, progress=lambda *call: seen.append(call))
    assert seen[-1] == (100, 100)
