import subprocess
import sys


def test_fusing_arrays_imports_nothing_slow_that_it_does_not_need():
    program = """
import sys, numpy as np, fresco_bench
fine = np.random.default_rng(0).random((32, 32, 6))
hsi = fine.reshape(16, 2, 16, 2, 6).mean((1, 3))
result = fresco_bench.fuse(hsi, fine[..., ::2], response=np.eye(6)[::2], scale=2, format="npy", out="out")
assert result.record["blur"]["from"] == "overlap"
slow = {"fresco_bench.benchmark", "fresco_bench.tracking", "torch", "mlflow", "scipy.optimize"}
sys.exit(" ".join(slow & set(sys.modules)) or 0)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
