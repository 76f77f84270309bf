import h5py
import numpy as np
import pytest
from emit_granule import SIDE, granule
from numpy.testing import assert_allclose, assert_array_equal

from fresco_bench import read_cube


def rmse(first, second):
    return np.sqrt(np.mean((first - second) ** 2))


@pytest.mark.parametrize(
    ("geolocated", "longitude", "share"), [(True, -117, 0.06), (True, 179.999, 0.06), (False, -117, 0.12)]
)
def test_cells_get_the_value_of_their_own_place(cli, geolocated, longitude, share):
    file, truth, table = granule(geolocated, longitude)
    cube, inner = read_cube(file), ((table > 2) & (table < SIDE - 3)).all(0)
    with h5py.File(file) as stored:
        nearest = stored["reflectance"][()][*table]
    assert_array_equal(cube.valid, table[0] >= 0)
    assert rmse(cube.data[inner], truth[inner]) < share * rmse(nearest[inner], truth[inner])
    assert rmse(cube.data[cube.valid], truth[cube.valid]) < 0.5 * rmse(nearest[inner], truth[inner])
    assert cli("check", "emit", "--sample", file).status == 0


def test_fill_and_cloud_reach_no_neighbour_and_a_constant_band_stays_bad():
    cloud = np.zeros((SIDE, SIDE), bool)
    cloud[25:30, 8:20] = True

    def spoil(swath):
        swath[cloud], swath[..., 7] = 9, -0.01
        swath[10:13], swath[20, 30, 2] = -9999, -9999

    file, truth, table = granule(change=spoil, cloud=cloud)
    cube, shown = read_cube(file), table[0] >= 0
    assert cube.bad_bands == (7,)
    assert_array_equal(cube.flagged, cloud[*table] & shown)
    assert_array_equal(
        cube.valid, shown & ~np.isin(table[0], (10, 11, 12)) & ~((table[0] == 20) & (table[1] == 30))
    )
    clear = cube.valid & ~cube.flagged
    assert_allclose(cube.data[clear][:, cube.good_bands], truth[clear][:, cube.good_bands], atol=0.1)


def test_where_the_geolocation_is_fill_the_table_stands():
    file, _, table = granule()
    with h5py.File(file, "r+") as stored:
        stored["location/lat"][...] = -9999
        nearest = stored["reflectance"][()][*table]
    assert_array_equal(read_cube(file).data[table[0] >= 0], nearest[table[0] >= 0])
