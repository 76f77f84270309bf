"""The order of bands that files state wins over their position."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from products import CENTRES

from fresco_bench import Context, Cube, InputError
from fresco_bench.io import sensors
from fresco_bench.preparation.fuse_settings import InputSettings
from fresco_bench.preparation.response import find_response

HSI = Cube(np.ones((2, 2, 24)), CENTRES)
PEAKS = {"Blue": 490, "Green": 550, "Red": 670, "NIR": 830}
NM = np.arange(400, 921, 5)


def table(labels=tuple(PEAKS), place=0, turned=False, numbered=False):
    columns = [
        [label, *(1 * (abs(NM - peak) <= 20))] for label, peak in zip(labels, PEAKS.values(), strict=True)
    ]
    columns.insert(place, ["wavelength", *NM])
    columns = [["index", *range(len(NM))]] * numbered + columns
    rows = columns if turned else list(zip(*columns, strict=True))
    Path("srf.csv").write_text("\n".join(",".join(map(str, row)) for row in rows[not labels[0] :]))
    return "srf.csv"


def centres(response, names=None, hsi=HSI, context=None, wavelengths=None, format=None, **settings):
    msi = Cube(np.ones((2, 2, len(names or PEAKS))), wavelengths, band_names=names, format=format)
    return find_response(response, hsi, msi, InputSettings(**settings), context or Context()).matrix @ CENTRES


@pytest.mark.parametrize("layout", [{}, {"place": 4}, {"place": 2, "numbered": True}, {"turned": True}])
@pytest.mark.parametrize(
    "labels", [tuple(PEAKS), ("S2A_SR_AV_B2", "S2A_SR_AV_B3", "S2A_SR_AV_B4", "S2A_SR_AV_B8")]
)
def test_curves_are_matched_by_their_labels_wherever_the_wavelengths_are(labels, layout):
    srf = table(labels, **layout)
    assert_allclose(centres(srf), [490, 550, 670, 830])
    assert_allclose(centres(srf, ("R", "G", "B", "Near Infrared")), [670, 550, 490, 830])
    assert_allclose(centres(srf, ("red", "green", "blue")), [670, 550, 490])
    assert_allclose(centres(srf, ("B08", "B04", "B03", "B02")), [830, 670, 550, 490])
    with pytest.raises(InputError, match="no curve for the MSI's swir16"):
        centres(srf, ("red", "swir16"))


def test_unlabelled_curves_follow_the_colours_or_wavelengths_of_the_msi():
    srf = table(("",) * 4)
    assert_allclose(centres(srf, ("nir", "red", "green", "blue")), [830, 670, 550, 490])
    assert_allclose(centres(srf, wavelengths=np.array([660.0, 560, 480, 840])), [670, 550, 490, 830])


def test_gdals_default_colour_tags_only_raise_a_doubt():
    matrix, context = np.eye(24)[[3, 6, 12]], Context()
    assert_allclose(centres(matrix, ("red", "green", "blue"), format="picture"), [670, 550, 490])
    assert_allclose(
        centres(matrix, ("red", "green", "blue"), context=context, format="geotiff"), [490, 550, 670]
    )
    assert "another order" in context.warnings[0]


@pytest.mark.parametrize("hsi", [HSI, Cube(HSI.data)])
@pytest.mark.parametrize(
    ("names", "order"),
    [
        (("B2", "B3", "B4"), [0, 1, 2]),
        (("Red", "Green", "Blue", "NIR"), [2, 1, 0, 3]),
        (("N", "R", "G"), [2, 1, 0]),
    ],
)
def test_an_estimate_follows_the_names(hsi, names, order):
    assert np.argsort(centres(None, names, hsi)).tolist() == order


@pytest.mark.parametrize(
    ("sensor", "count", "names", "expected"),
    [
        ("planetscope", 4, None, [490, 565, 665, 865]),
        ("planetscope", 2, ("green_i", "coastal_blue"), [531, 441.5]),
        ("pleiades", 4, None, [646.5, 553.5, 489.5, 835]),
        ("rapideye", 5, None, [476, 556, 660.5, 711.5, 807.5]),
        ("micasense", 3, ("NIR", "Red edge", "Red edge-705"), [842, 717, 705]),
        ("landsat-5", 1, ("B5",), [1675.5]),
        ("sentinel-2b", 1, ("B12",), [2184.5]),
    ],
)
def test_the_sensors_that_people_bring(sensor, count, names, expected):
    assert np.mean(list(sensors.choose_bands(sensor, None, count, names).values()), 1).tolist() == expected
