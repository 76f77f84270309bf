import numpy as np
from PIL import Image

from fresco_bench import lazy
from fresco_bench.io import previews


def test_infrared_alone_is_shown_in_false_colour():
    assert previews.rgb_bands(np.linspace(1000, 2400, 8), 8) == (6, 4, 2)


def test_a_preview_is_thinned_across_strips_with_nodata_transparent(tmp_path, monkeypatch):
    cube = np.random.default_rng(0).random((50, 20, 4), np.float32)
    cube[:6] = np.nan
    monkeypatch.setattr(lazy, "STRIP_BYTES", 7 * 20 * 4 * 4)
    monkeypatch.setattr(previews, "PREVIEW_SIDE", 20)
    previews.save_preview(tmp_path / "a.png", lazy.LazyImage(cube.shape, lambda a, b: cube[a:b]), (3, 1, 0))
    shown = np.asarray(Image.open(tmp_path / "a.png"))
    np.testing.assert_array_equal(shown, previews.to_rgba(cube[::3, ::3][..., [3, 1, 0]]))
    assert shown[:, 0, 3].tolist() == [0] * 2 + [255] * 15


def test_flat_and_empty_images_render():
    assert (previews.to_rgba(np.ones((2, 2, 3))) == [0, 0, 0, 255]).all()
    assert not previews.to_rgba(np.full((2, 2, 3), np.nan)).any()
