import threading
from pathlib import Path

import psutil
import pytest
from clusters import two_workers
from sweeps import diary, results, until

pytest.importorskip("distributed")


@pytest.fixture
def cluster(tmp_path):
    with two_workers(tmp_path) as started:
        yield started


def test_a_killed_worker_costs_no_run(cli, toy, cluster):
    address, workers = cluster
    Path("bias.txt").write_text("0.05")
    command = [*toy, "--method", "blocks", "--set", "act=wait", "--set", "bias=bias.txt", "--no-track"]
    command += ["--seed", "0", "--seed", "1", "--seed", "2"]

    def kill_a_busy_worker():
        try:
            until(lambda: len(diary()) == 2)
            orphans = psutil.Process(workers[0].pid).children(recursive=True)
            workers[0].kill()
            psutil.wait_procs(orphans, 2)
        finally:
            Path("go").touch()

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    finished = cli(*command, "--scheduler", address, "--out", "out")
    killer.join()
    assert finished.status == 0
    assert diary(2) == ["1"] * 4  # One run was begun twice.
    cli(*command, "--out", "serial")
    ours, serial = (
        [(row["seed"], row["key"], row["psnr"]) for row in results(at)] for at in ("out", "serial")
    )
    assert ours == serial
    assert len({psnr for *_, psnr in ours}) == 3
    assert address not in Path("out/results.csv").read_text()


def test_a_local_cluster_listens_on_loopback_alone():
    from fresco_bench.benchmark.sweep.cluster import dask_workers

    with dask_workers("test", {}, 2):
        sockets = psutil.Process().net_connections()
    assert {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
