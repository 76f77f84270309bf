import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import torch
from synthetic import mixed_scene, observe

import fresco_bench
from fresco_bench import Context, Fusion, Method
from fresco_bench.benchmark.sweep.dispatch import _gpus_for
from fresco_bench.benchmark.sweep.store import _rows
from fresco_bench.engine.method_call import execute
from fresco_bench.engine.record import describe
from fresco_bench.errors import InputError
from fresco_bench.system import devices

PAIR = observe(*[mixed_scene(16, 16, 8)] * 2, msi_bands=4)


@pytest.fixture
def two_gpus(monkeypatch):
    answers = {"is_available": True, "device_count": 2, "synchronize": None, "max_memory_allocated": 5e8}
    for name, answer in (answers | {"get_device_name": "Mock GPU"}).items():
        monkeypatch.setattr(torch.cuda, name, lambda *_, answer=answer: answer)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)


@pytest.fixture
def spend(monkeypatch):
    """Stops the clock, and returns what moves it on."""
    spent = []
    monkeypatch.setattr(time, "perf_counter", lambda: sum(spent))
    return spent.append


def test_every_torch_method_runs_on_an_emulated_gpu_as_on_the_cpu():
    pytest.importorskip("torch", minversion="2.10", reason="the emulation needs torch's backends in Python")
    script = Path(__file__).parents[1] / "helpers" / "on_emulated_gpu.py"
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    records = json.loads(done.stdout)
    assert records.keys() >= {"fresco", "iat", "u2mdn", "miae", "mc-net", "tsbsr"}
    for name, record in records.items():
        assert record["difference"] < 1e-3, name
        assert record["gpu_seconds"].keys() & set(record["tasks"]), name
    assert "msr" not in records["fresco"]["gpu_seconds"]  # It unmixes with NumPy.


def test_gpu_seconds_hold_what_follows_the_request_for_the_device(two_gpus, spend):
    class Untimed(Method):
        name, tasks = "untimed", ("msr",)

        def fuse(self, pair, context):
            spend(1)
            assert context.device == "cuda:1"
            spend(10)
            return Fusion(np.zeros((16, 16, 8)))

    context = Context(requested_device="cuda:1")
    fusion = execute(Untimed(), PAIR, context)
    with context.stage("total"), context.stage("msr"):
        assert context.device
        spend(100)
    with context.stage("score"):
        spend(1000)
    record = describe(Untimed(), "fast", PAIR, fusion, context)
    assert record["seconds"] == {"total": 111, "msr": 111, "score": 1000}
    assert record["gpu_seconds"] == {"total": 110, "msr": 110}
    columns = {"method": "m", "dataset": "d", "degradation": "g", "seed": 0, "status": "ok"}
    (row,) = _rows({"record": record, "columns": columns, "tasks": ["msr"], "slot": "", "key": ""})
    assert (row.device, row.gpu, row.gpu_seconds, row.gpu_memory_mb) == ("cuda:1", "Mock GPU", 110, 500)


def test_a_shared_stage_counts_once_in_each_run_and_a_numpy_stage_never(two_gpus, spend):
    memo = {}
    for context in (Context(memo=memo), Context(memo=memo)):
        with context.stage("total"):
            context.reuse("key", "msr", lambda inner: (inner.device, spend(5)))
            with context.stage("hsr"):
                spend(3)
        assert context.gpu_seconds == {"msr": 5, "total": 5}


def test_training_once_for_all_pairs_is_no_part_of_a_runs_gpu_time(two_gpus, spend, monkeypatch):
    from fresco_baselines import supervised
    from fresco_baselines.mc_net import McNet

    monkeypatch.setattr(torch.nn.Module, "to", lambda self, *_: self)
    monkeypatch.setattr(McNet, "default_training_set", "indian-pines")
    monkeypatch.setattr(McNet, "fit", lambda *_: spend(500))
    monkeypatch.setattr(supervised, "apply", lambda *_: spend(2) or np.zeros((16, 16, 8)))
    execute(McNet(), PAIR, context := Context())
    assert context.gpu_seconds == {"training": 500, "hsr": 2, "total": 2}


@pytest.mark.parametrize(
    ("device", "cause"), [("cuda:2", "finds 2"), ("cuda:x", "Unknown"), ("cpu:0", "Unknown")]
)
def test_a_device_that_is_not_there_is_refused(two_gpus, device, cause):
    with pytest.raises(InputError, match=cause):
        devices.resolve(device)


def test_workers_get_the_visible_gpus_and_too_few_are_warned_of(two_gpus, monkeypatch, caplog):
    assert _gpus_for(2, "auto") == ["0", "1"]
    assert _gpus_for(8, "cpu") == []
    assert not caplog.text
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5,7")
    assert _gpus_for(3, "cuda") == ["5", "7"]
    assert _gpus_for(2, "cuda:1") == []
    assert "3 workers share 2 GPUs" in caplog.text
    assert "2 workers share 1 GPU," in caplog.text


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can reset a process's peak")
def test_a_second_run_has_its_own_peak_memory():
    np.save("scene.npy", mixed_scene(40, 40, 16))
    np.ones(50_000_000)
    earlier = devices.peak_memory_mb("cpu")["host"]
    record = fresco_bench.run("lanczos", "scene.npy", metrics=["psnr"], track=False).record
    assert record["peak_memory_mb"]["host"] < earlier - 300
