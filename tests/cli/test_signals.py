import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from sweeps import until
from synthetic import mixed_scene

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without a signal")

PLUGIN = """
import os, tempfile, time
from pathlib import Path
from fresco_bench import Method, hookimpl

class Slow(Method):
    name, tasks = "slow", ("hsr",)

    def fuse(self, pair, context):
        with tempfile.TemporaryDirectory():
            try:
                Path(os.environ["MARKS"], "begun").touch()
                time.sleep(60)
            finally:
                time.sleep(0.3)  # A second signal arrives meanwhile.
                Path(os.environ["MARKS"], "saved").touch()

@hookimpl
def register_methods(register): register(Slow)
"""
BENCHMARK = "--dataset scene.npy --metric psnr --no-track"


@pytest.mark.parametrize(
    ("command", "to_all"),
    [
        (f"run {BENCHMARK}", False),
        (f"sweep {BENCHMARK}", False),
        (f"sweep {BENCHMARK}", True),
    ],
    ids=["run", "a sweep alone, as by Docker", "a sweep and its children, as by SLURM"],
)
def test_sigterm_unwinds_the_method_and_leaves_no_process_or_temporary_file(command, to_all, tmp_path):
    np.save("scene.npy", mixed_scene(40, 40, 16))
    Path("slow.py").write_text(PLUGIN)
    (temporary := tmp_path / "tmp").mkdir()
    words = f"{command} --plugin slow.py --method slow --out out".split()
    environment = os.environ | {"TMPDIR": str(temporary), "MARKS": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-m", "fresco_bench", *words], env=environment) as process:
        until(Path("begun").exists)
        children = psutil.Process(process.pid).children(recursive=True)
        for each in [process, *children * to_all]:
            each.send_signal(signal.SIGTERM)
    assert (process.returncode, Path("saved").exists()) == (143, True)
    assert (psutil.wait_procs(children, 5)[1], list(temporary.iterdir())) == ([], [])
