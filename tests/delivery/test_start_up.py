import subprocess
import sys

SLOW = {"fresco_bench.benchmark", "fresco_bench.tracking", "torch", "mlflow"}


def assert_imports_none_of(modules, statements):
    program = f"""
import sys, numpy as np, fresco_bench
rng = np.random.default_rng(0)
{statements}
sys.exit(" ".join({modules} & set(sys.modules)) or 0)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


def test_fusing_arrays_imports_neither_the_benchmark_nor_torch():
    statements = """
fresco_bench.fuse(rng.random((8, 8, 6)), rng.random((16, 16, 3)), scale=2, format="npy", out="out")
"""
    assert_imports_none_of(SLOW, statements)


def test_fitting_the_psf_under_a_given_response_imports_no_optimiser_either():
    statements = """
fine = rng.random((32, 32, 6))
hsi = fine.reshape(16, 2, 16, 2, 6).mean((1, 3))
result = fresco_bench.fuse(hsi, fine[..., ::2], response=np.eye(6)[::2], scale=2, format="npy", out="out")
assert result.record["blur"]["from"] == "overlap"
"""
    assert_imports_none_of(SLOW | {"scipy.optimize"}, statements)


def test_seldom_used_modules_wait_until_they_are_used_in_any_way():
    statements = """
from fresco_bench.system._own_process import lasting_imports

before = set(sys.modules)
with lasting_imports():
    import fresco_bench.delivery
assert not {"numpy.f2py", "numpy.testing", "scipy.special"} & (set(sys.modules) - before)

from scipy import special
import scipy.special as real
from numpy.polynomial import Polynomial

assert special.gamma(5) == 24 and special.gamma is real.gamma and real is sys.modules["scipy.special"]
assert np.polynomial.Polynomial is Polynomial and not hasattr(np.testing, "no_such_name")
np.testing.assert_equal(Polynomial([1, 2])(3), 7)
"""
    assert_imports_none_of(SLOW | {"numpy.f2py"}, statements)


def test_garbage_is_still_collected_after_imports_that_last():
    statements = """
import gc, weakref
from fresco_bench.system._own_process import lasting_imports

class Loop:
    def __init__(self):
        self.itself = self

for imports in (True, False):
    before, garbage = gc.get_freeze_count(), weakref.ref(Loop())
    with lasting_imports():
        import colorsys
    assert gc.isenabled() and (gc.get_freeze_count() > before) == imports
gc.collect()
assert garbage() is None
"""
    assert_imports_none_of(SLOW, statements)


def test_a_fusion_loads_only_the_plugins_that_it_uses_and_the_others_are_still_found():
    statements = """
fresco_bench.fuse(rng.random((8, 8, 6)), rng.random((16, 16, 3)), scale=2)
assert not {"fresco_baselines.cnmf", "fresco_plugins.datasets"} & set(sys.modules)

from fresco_bench.plugin import Method, Protocol
from fresco_bench.plugin_host.registry import Registry, registry

assert registry().get(Method, "mtf-glp").name == "mtf-glp" and registry().of(Protocol)
whole = Registry()
whole.add_installed()
assert registry().plugins == whole.plugins and not registry().problems
"""
    assert_imports_none_of(SLOW, statements)
