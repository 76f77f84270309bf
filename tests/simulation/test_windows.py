import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from synthetic import mixed_scene

from fresco_bench.errors import InputError
from fresco_bench.scene import Scene, Window
from fresco_bench.simulation import windows
from fresco_bench.simulation.protocol import Misalignment

LEVELS = [(0, 0), (0.125, 30), (0.25, 45), (0.5, 60), (0.75, 90)]


def scene_of(data, msi_window=None):
    msi, hsi = windows.default_windows(data.shape)
    return Scene("test", data, "", msi_window or msi, hsi, (0, 0, 0))


@pytest.mark.parametrize("turns", range(-1, 5))
def test_right_angles_are_exact(turns):
    data = mixed_scene(30, 40, 3)
    image, valid = windows.cut(scene_of(data), Window(2, 5, 13, 22, 90 * turns))
    np.testing.assert_array_equal(image, np.rot90(data[2:15, 5:27], turns))
    assert valid.all()


def test_other_angles_agree_with_turning_the_whole_scene():
    data = mixed_scene(90, 90, 3)
    image, _ = windows.cut(scene_of(data), Window(35, 30, 20, 30, 37))
    np.testing.assert_allclose(image, ndimage.rotate(data, 37, reshape=False)[35:55, 30:60], atol=1e-5)


def test_a_window_with_undefined_corners_is_refused():
    with pytest.raises(InputError, match="outside"):
        windows.cut(scene_of(mixed_scene(30, 30, 3)), Window(0, 0, 28, 28, 30))


@given(st.integers(60, 150), st.integers(60, 150), st.floats(0, 1.5), st.floats(-360, 360), st.integers(1, 5))
def test_any_pose_fits_any_scene(rows, columns, shift, angle, scale):
    scene = scene_of(np.zeros((rows, columns, 1), "f"))
    msi, hsi = windows.place(scene, Misalignment(shift=shift, angle=angle), scale)
    assert hsi.rows % scale == 0
    assert abs(np.hypot(hsi.row - msi.row, hsi.column - msi.column) - shift * hsi.rows) <= 0.5
    for window in (msi, hsi):
        assert windows.cut(scene, window)[0].shape == (hsi.rows, hsi.rows, 1)


@given(st.integers(30, 700), st.integers(30, 700))
def test_default_windows_fit_and_overlap(rows, columns):
    scene = scene_of(np.zeros((rows, columns, 1), "f"))
    msi, hsi = windows.place(scene, None, 4)
    windows.cut(scene, hsi)
    assert 0.5 < windows.seen_from(hsi, msi, windows.cut(scene, msi)[1]).mean() < 0.9


@pytest.mark.parametrize("room", [None, 0.75])
def test_the_papers_five_levels_on_the_papers_scene(room):
    scene = scene_of(np.zeros((614, 1848, 1), "f"), Window(100, 200, 400, 400))
    for (shift, angle), pixels in zip(LEVELS, (0, 50, 100, 200, 300), strict=True):
        placed = windows.place(scene, Misalignment(shift=shift, angle=angle, room=room), 4)
        assert placed == (scene.msi_window, Window(100, 200 + pixels, 400, 400, -angle))


def test_room_gives_a_series_one_msi_window():
    scene = scene_of(np.zeros((100, 100, 1), "f"))
    poses = [Misalignment(shift=shift, angle=angle, room=0.75) for shift, angle in LEVELS]
    assert len({windows.place(scene, pose, 4)[0] for pose in poses}) == 1


def test_an_impossible_pose_is_refused():
    with pytest.raises(InputError, match="smaller scale or shift"):
        windows.place(scene_of(np.zeros((40, 40, 1), "f")), Misalignment(shift=1e300), 4)


def test_overlap_of_a_square_with_itself_at_45_degrees_is_an_octagon():
    seen = windows.seen_from(Window(0, 0, 200, 200, 45), Window(0, 0, 200, 200), np.ones((200, 200), bool))
    assert seen.mean() == pytest.approx(2 * (np.sqrt(2) - 1), abs=0.005)
