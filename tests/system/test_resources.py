import numpy as np

from fresco_bench import lazy
from fresco_bench.system.resources import _recycled


def test_memory_serves_again_only_once_no_view_of_it_is_left():
    first = _recycled((4, 5, 3))
    place, view = first.ctypes.data, first[1:, ::2].T
    del first
    second = _recycled((4, 5, 3))
    assert not np.shares_memory(second, view)
    del view
    assert _recycled((4, 5, 3)).ctypes.data == place
    assert _recycled((2, 5, 3)).shape == (2, 5, 3)


def test_thick_strips_that_a_caller_keeps_stay_as_they_were(monkeypatch):
    whole = np.random.default_rng(0).random((64, 10, 3), np.float32)
    monkeypatch.setattr(lazy, "STRIP_BYTES", 4 * whole[0].nbytes)
    image = lazy.tiled(whole.shape, whole.__getitem__)
    kept = [strip[..., 1] for _, strip in lazy.strips(image)]
    assert len(kept) == 8
    assert np.array_equal(np.asarray(image), whole)
    assert np.array_equal(np.vstack(kept), whole[..., 1])
