import subprocess
import sys


def test_fusing_arrays_imports_neither_the_benchmark_nor_torch():
    program = """
import sys, numpy as np, fresco_bench
rng = np.random.default_rng(0)
fresco_bench.fuse(rng.random((8, 8, 6)), rng.random((16, 16, 3)), scale=2, format="npy", out="out")
sys.exit(" ".join({"fresco_bench.benchmark", "fresco_bench.tracking", "torch", "mlflow"} & set(sys.modules)) or 0)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
