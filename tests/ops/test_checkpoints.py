import os
import signal

import numpy as np
import pytest
import torch
from interrupts import ctrl_c_enabled
from safetensors.torch import save_file

from fresco_bench.context import Context
from fresco_bench.errors import InputError
from fresco_bench.ops import checkpoints
from fresco_bench.system._signals import sigterm_as_interrupt


def new_parts():
    torch.manual_seed(0)
    model = torch.nn.Sequential(torch.nn.Linear(3, 4), torch.nn.BatchNorm1d(4))
    adam = torch.optim.Adam(model.parameters(), 0.1)
    return {
        "model": model,
        "adam": adam,
        "schedule": torch.optim.lr_scheduler.StepLR(adam, 3),
        "numpy": np.random.default_rng(0),
        "torch": torch.Generator().manual_seed(0),
        "tally": {"steps": 0},
    }


def train(path, during=lambda step: None):
    parts, context = new_parts(), Context()
    context.log(0, earlier=1)
    with checkpoints.resumable(context, path, parts, "Training", 8) as steps:
        for step in steps:
            inputs = torch.randn(5, 3, generator=parts["torch"])
            loss = (parts["model"](inputs) - parts["numpy"].random()).square().mean()
            parts["adam"].zero_grad()
            loss.backward()
            during(step)
            parts["adam"].step()
            parts["schedule"].step()
            parts["tally"]["steps"] += 1
            context.log(step, loss=loss.item())
    weights = [value.tolist() for value in parts["model"].state_dict().values()]
    return (weights, parts["tally"], context.curves), context


@ctrl_c_enabled()
def test_ctrl_c_finishes_the_step_and_resumes_to_the_same_result(tmp_path):
    path = tmp_path / "saved" / "run.safetensors"
    with pytest.raises(KeyboardInterrupt):
        train(path, lambda step: step == 4 and signal.raise_signal(signal.SIGINT))
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    result, context = train(path)
    assert "Resuming at step 5 of 8" in context.notes[0]
    assert result == train(None)[0]
    assert not list(path.parent.iterdir())


def test_sigterm_finishes_the_step_in_a_background_job_which_ignores_ctrl_c(tmp_path):
    path, before = tmp_path / "run.safetensors", signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        with pytest.raises(SystemExit, match="143"), sigterm_as_interrupt():
            train(path, lambda step: step == 4 and signal.raise_signal(signal.SIGTERM))
    finally:
        signal.signal(signal.SIGINT, before)
    assert "Resuming at step 5 of 8" in train(path)[1].notes[0]


def test_a_crash_resumes_from_the_last_save(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "SAVE_EVERY_SECONDS", 0)
    path = tmp_path / "run.safetensors"
    with pytest.raises(ZeroDivisionError):
        train(path, lambda step: 1 / (step - 5))
    (tmp_path / "run.safetensors.1-2.partial").write_bytes(b"left by a kill")
    result, context = train(path)
    assert "Resuming" in context.notes[0]
    assert result == train(None)[0]
    assert not list(tmp_path.iterdir())


def test_a_damaged_checkpoint_is_passed_over(tmp_path):
    path = tmp_path / "run.safetensors"
    checkpoints.save(path, new_parts(), {"step": 3, "curves": {}})
    path.write_bytes(path.read_bytes()[:-10])
    result, context = train(path)
    assert "starts afresh" in context.warnings[0]
    assert result == train(None)[0]


def test_training_outlives_a_folder_that_cannot_be_written(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "SAVE_EVERY_SECONDS", 0)
    (tmp_path / "file").touch()
    result, context = train(tmp_path / "file" / "run.safetensors")
    assert len(context.warnings) == 1
    assert result == train(None)[0]


def test_a_failed_save_keeps_the_earlier_file(tmp_path, monkeypatch):
    path = tmp_path / "weights.safetensors"
    checkpoints.save(path, {}, {"step": 1})

    def full_disk(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        checkpoints.save(path, {}, {"step": 2})
    assert checkpoints.load(path, {}) == {"step": 1}
    assert list(tmp_path.iterdir()) == [path]


def test_files_that_do_not_fit_are_refused(tmp_path, monkeypatch):
    path = tmp_path / "weights.safetensors"
    save_file({"foreign": torch.ones(1)}, path)
    with pytest.raises(InputError, match="not the checkpoint expected"):
        checkpoints.load(path, {})
    checkpoints.save(path, {"model": torch.nn.Linear(2, 2)})
    with pytest.raises(InputError, match="another shape"):
        checkpoints.load(path, {"model": torch.nn.Linear(2, 3)})
    monkeypatch.setattr(checkpoints, "FORMAT_VERSION", 2)
    with pytest.raises(InputError, match="has format 1"):
        checkpoints.load(path, {})


def test_fingerprints_follow_content_and_not_layout():
    values = np.arange(6.0).reshape(2, 3)
    same = checkpoints.fingerprint(np.asfortranarray(values), "a", 1)
    assert same == checkpoints.fingerprint(values, "a", 1)
    others = [(values.reshape(3, 2), "a", 1), (values + 1, "a", 1), (values, "a", 2), (values, "a1")]
    assert same not in [checkpoints.fingerprint(*inputs) for inputs in others]
