import numpy as np
import pytest
from rasterio import warp

from fresco_bench.context import Context
from fresco_bench.cube import Cube, Georeference
from fresco_bench.errors import InputError
from fresco_bench.ops.pose import Pose
from fresco_bench.preparation._tie_points import tied_pose
from fresco_bench.preparation.geometry import exact_pose, ground_offset, mapped_pose

UTM = Georeference((10, 0, 400_000, 0, -10, 6_100_000), "EPSG:32633")
POSE = Pose.similarity(4, 10, (40, 10))
POINTS = np.array([[2.0, 3], [25, 4], [27, 35], [4, 33], [14, 20], [8, 12], [20, 28]])
HEADING = "hsi_row,hsi_column,msi_row,msi_column"


def cube(rows, columns, where=None):
    return Cube(np.broadcast_to(np.float32(0), (rows, columns, 1)), georeference=where)


def tied(tmp_path, heading, table, hsi=None, msi=None, cut=False, context=None):
    file = tmp_path / "ties.csv"
    file.write_text("\n".join([heading, *(",".join(map(str, row)) for row in table)]))
    hsi, msi = cube(30, 40, hsi), cube(200, 220, msi)
    return tied_pose(file, hsi, msi, exact_pose(hsi, msi), cut, context or Context())


def test_two_crss_are_related_exactly():
    hsi = cube(700, 1100, Georeference((0.001, 0, 13.5, 0, -0.001, 55), "EPSG:4326"))
    pixels = np.random.default_rng(0).uniform(0, [699, 1099], (50, 2))
    x, y = warp.transform("EPSG:4326", UTM.crs, 13.5005 + pixels[:, 1] / 1000, 54.9995 - pixels[:, 0] / 1000)
    places = np.column_stack([6_100_000 - np.array(y), np.array(x) - 400_000]) / 10 - 0.5
    assert np.abs(exact_pose(hsi, cube(9, 9, UTM))(pixels) - places).max() < 0.02
    assert np.abs(mapped_pose(hsi, cube(9, 9, UTM))(pixels) - places).max() > 10


@pytest.mark.parametrize(
    ("where", "metres"),
    [
        (UTM, (10, -10)),
        # At 60 degrees north, a degree is 55,800 m wide and 111,412 m high.
        (Georeference((0.001, 0, 10, 0, -0.001, 60), "EPSG:4326"), (55.8, -111.412)),
        (Georeference((10, 0, 0, 0, -10, 8_399_738), "EPSG:3857"), (5.0126, -5.0042)),
    ],
)
def test_a_pixel_is_measured_in_metres_on_the_ground(where, metres):
    offset, unit = ground_offset(where, np.zeros(2), np.ones(2))
    assert (offset.tolist(), unit) == (pytest.approx(metres, 1e-4), "m")


@pytest.mark.parametrize("count", [2, 3, 7])
def test_tie_points_in_pixels_give_their_transform(tmp_path, count):
    pose = tied(tmp_path, HEADING, np.hstack([POINTS, POSE(POINTS)])[:count])
    assert pose.warp is None
    np.testing.assert_allclose(pose.matrix, POSE.matrix, atol=1e-6)


def test_four_tie_points_hold_a_perspective(tmp_path):
    def seen(points):
        return POSE(points) / (1 + points @ [[0.01], [0.004]])

    pose = tied(tmp_path, HEADING, np.hstack([POINTS, seen(POINTS)])[:4])
    np.testing.assert_allclose(pose(POINTS), seen(POINTS), atol=0.01)


def test_a_qgis_file_has_negative_rows_a_crs_and_disabled_points(tmp_path):
    rows, columns = POSE(POINTS).T + 0.5
    degrees = warp.transform(UTM.crs, "EPSG:4326", 400_000 + 10 * columns, 6_100_000 - 10 * rows)
    table = [
        *np.column_stack([*degrees, POINTS[:, 1] + 0.5, -POINTS[:, 0] - 0.5, np.ones(7)]),
        [0, 0, 0, 0, 0],
    ]
    pose = tied(tmp_path, "#CRS: EPSG:4326\nmapX,mapY,sourceX,sourceY,enable", table, msi=UTM)
    np.testing.assert_allclose(pose.matrix, POSE.matrix, atol=1e-4)


def test_one_tie_point_shifts_the_georeferencing(tmp_path):
    table = [[400_100, 6_099_900, 400_150, 6_099_880]]
    pose = tied(tmp_path, "hsi_x,hsi_y,msi_x,msi_y", table, UTM.refined(0.25, -0.375), UTM)
    np.testing.assert_allclose(pose.matrix, [[4, 0, 3.5], [0, 4, 6.5]], atol=1e-6)


def test_a_slip_is_named_and_left_out(tmp_path):
    table, context = np.hstack([POINTS, POSE(POINTS)]), Context()
    table[2, 2] -= 40
    np.testing.assert_allclose(tied(tmp_path, HEADING, table, context=context).matrix, POSE.matrix, atol=1e-6)
    assert "line 4" in context.warnings[0]


@pytest.mark.parametrize(
    ("heading", "table", "cut", "message"),
    [
        ("a,b,c,d", [[1, 2, 3, 4]], False, "no heading"),
        (HEADING, [], False, "no tie point"),
        (HEADING, [[1, 2, 3, 4]], False, "at least 2"),
        (HEADING, [[1, 2, 3, "x"]], False, "line 2: column 4"),
        (HEADING, [[1, 2, 3, 4], [100, 2, 3, 4]], False, "line 3: the point lies outside the HSI"),
        (HEADING, [["#N/A", 2, 3, 4]], False, "line 2: column 1"),
        (HEADING, [[1, 2, 3, 4]], True, "not pixels"),
    ],
)
def test_bad_tie_points_are_refused_with_the_cause(tmp_path, heading, table, cut, message):
    with pytest.raises(InputError, match=message):
        tied(tmp_path, heading, table, cut=cut)
