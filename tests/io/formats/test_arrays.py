import json
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
from files import counts
from numpy.testing import assert_allclose, assert_array_equal
from scipy import io

from fresco_bench import InputError, read_cube

CUBE = counts()


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update({f"group/{name}": value for name, value in variables.items()})


def save_v73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.update({name: value.T for name, value in variables.items()})
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


CONTAINERS = [
    ("x.mat", io.savemat),
    ("x.mat", save_v73),
    ("x.h5", save_hdf5),
    ("x.npz", lambda p, v: np.savez(p, **v)),
]


@pytest.mark.parametrize(("path", "save"), CONTAINERS)
def test_the_cube_is_found_beside_a_mask_and_a_preview(path, save):
    save(path, {"mask": CUBE[..., 0], "rgb": CUBE[..., :3], "scene": CUBE, "wl": np.linspace(0.4, 0.63, 24)})
    cube = read_cube(path)
    assert_array_equal(cube.data, CUBE)
    assert_allclose(cube.wavelengths_nm, np.arange(400, 640, 10))
    assert_array_equal(read_cube(path, multispectral=True).data, CUBE[..., :3])


@pytest.mark.parametrize(("path", "save"), CONTAINERS)
def test_rivals_are_listed_and_one_can_be_picked(path, save):
    save(path, {"first": CUBE, "second": CUBE + 1})
    with pytest.raises(InputError, match=r"first.*second"):
        read_cube(path)
    assert_array_equal(read_cube(f"{path}:{'group/' * path.endswith('h5')}second").data, CUBE + 1)


def test_netcdf_dimensions_packing_and_grid():
    stored = np.moveaxis(CUBE, 2, 0).copy()
    stored[:, 0, 0] = -5
    with h5py.File("x.nc", "w") as file:
        file["rfl"] = stored
        file["rfl"].attrs.update({"scale_factor": 0.5, "add_offset": 1.0, "_FillValue": -5})
        axes = {
            "wavelength": np.arange(400, 640, 10),
            "y": 985 - 30 * np.arange(9),
            "x": 15 + 30 * np.arange(7),
        }
        for axis, (name, values) in enumerate(axes.items()):
            file[name] = values
            file[name].make_scale(name)
            file["rfl"].dims[axis].attach_scale(file[name])
    cube = read_cube("x.nc")
    assert_array_equal(cube.data[1:], CUBE[1:] / 2 + 1)
    assert not cube.valid[0, 0]
    assert cube.georeference.transform == (30, 0, 0, 0, -30, 1000)


def test_bands_by_pixels_are_folded_in_column_major_order():
    table = np.stack([CUBE[row, column] for column in range(7) for row in range(9)], 1)
    io.savemat("x.mat", {"Y": table, "nRow": 9, "nCol": 7})
    assert_array_equal(read_cube("x.mat").data, CUBE)


@pytest.mark.parametrize("shape", [(30, 30, 40), (40, 52, 4), (30, 44, 60), (60, 44, 30)])
def test_bands_first_is_inferred_and_said(shape):
    cube = counts(*shape) + np.random.default_rng(0).integers(40, size=(*shape[:2], 1))
    np.save("first.npy", np.moveaxis(cube, 2, 0))
    np.save("last.npy", cube)
    assert_array_equal(read_cube("first.npy").data, cube)
    assert "first axis" in read_cube("first.npy").notes[0]
    assert_array_equal(read_cube("last.npy").data, cube)
    assert read_cube("first.npy", band_axis="last").shape == (shape[2], *shape[:2])


@pytest.mark.parametrize("fill", [np.nan, 7, -32768])
def test_dead_bands_are_set_aside_before_pixels_are_masked(fill):
    stored = CUBE.astype("f")
    stored[..., 5] = fill
    stored[2, 3] = np.nan
    np.save("x.npy", stored)
    cube = read_cube("x.npy")
    assert cube.bad_bands == (5,)
    assert np.argwhere(~cube.valid).tolist() == [[2, 3]]


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_a_stray_nan_is_refused_unless_declared(value):
    stored = CUBE.astype("f")
    stored[2, 3, 4], stored[0, 0] = value, -9999
    np.save("x.npy", stored)
    with pytest.raises(InputError, match=r"row 2, column 3.*--nodata nan"):
        read_cube("x.npy")
    assert (~read_cube("x.npy", nodata=np.nan).valid).sum() == 2


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_pickles_are_refused_unopened():
    np.save("object.npy", np.array([Trap()]), allow_pickle=True)
    np.savez("object.npz", cube=np.array([Trap()]))
    Path("plain.npy").write_bytes(pickle.dumps(Trap()))
    for name in ("object.npy", "object.npz", "plain.npy"):
        with pytest.raises(InputError, match="pickle"):
            read_cube(name)
    assert not Path("unpickled").exists()


def test_a_huge_header_is_refused_before_allocating():
    with Path("x.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f4", "fortran_order": False, "shape": (10**6, 10**6, 9)}
        )
    with h5py.File("x.h5", "w") as file:
        file.create_dataset("cube", (10**6, 10**6, 30), "f4", chunks=(8, 8, 8))
    for name in ("x.npy", "x.h5"):
        with pytest.raises(InputError, match="more than the limit"):
            read_cube(name)


@pytest.mark.parametrize("suffix", ["npy", "npz", "mat", "h5", "tif", "hdr", "png", "bin"])
@pytest.mark.parametrize("content", [b"", b"not an image " * 30])
def test_a_damaged_file_is_named(cli, suffix, content):
    Path(f"bad.{suffix}").write_bytes(content)
    done = cli("info", f"bad.{suffix}")
    assert done.status == 2
    assert f"bad.{suffix}" in done.err


def test_info(cli):
    np.savez("x.npz", cube=CUBE, wavelengths=np.arange(400, 640, 10))
    summary = json.loads(cli("info", "x.npz", "--json").out)
    assert (summary["shape"], summary["wavelengths_nm"][1]) == ([9, 7, 24], 410)
    assert "9 rows, 7 columns, 24 bands" in cli("info", "x.npz").out


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("jasper-ridge/JasperRidge2_R198.mat", (100, 100, 198)),
        ("samson/Samson.mat", (95, 95, 156)),
        ("urban-factors/_EndUrban_R162.mat", (307, 307, 162)),
        ("cave/stuffed_toys_ms", (512, 512, 31)),
        ("salton-sea/salton_sea_roi.mat", (51, 56, 224)),
        ("salton-sea/salton_sea_roi_3.2015.jpg", (674, 738, 3)),
        ("paris/paris_data_hs_ms.mat", (72, 72, 128)),
        ("paris/paris_data_hs_ms.mat:MSim", (72, 72, 9)),
        ("paris/paris_data_hs_pan.mat:PCim", (216, 174, 1)),
    ],
)
def test_public_cubes(real_data, name, shape):
    assert read_cube(real_data / name).shape == shape
