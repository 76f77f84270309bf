import os

# Tests run on several workers, so each keeps to one thread. This must precede the numerical imports.
os.environ.setdefault("OMP_NUM_THREADS", "1")

from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from fresco_bench.cli import main
from fresco_bench.plugin_host.registry import registry

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _own_folders(tmp_path, monkeypatch):
    """Keep every test away from the user's data, cache and tracking store, and off the network."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FRESCO_BENCH_DATA", str(tmp_path / "data"))
    monkeypatch.setenv("FRESCO_BENCH_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("FRESCO_BENCH_OFFLINE", "1")
    monkeypatch.setenv("TORCH_HOME", str(tmp_path / "torch"))
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)


@pytest.fixture
def own_registry():
    """Keep the plugins that a test loads from every other test."""
    registry.cache_clear()
    yield
    registry.cache_clear()


@pytest.fixture(scope="session")
def real_data():
    """The folder of public scenes and weights that CONTRIBUTING.md describes."""
    folder = os.environ.get("FRESCO_BENCH_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs public data that the project does not ship: set FRESCO_BENCH_TEST_DATA")
    return Path(folder)


@dataclass
class Finished:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run a command in this process."""

    def call(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Finished(stop.value.code or 0, *capsys.readouterr())

    return call
