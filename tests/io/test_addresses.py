"""COGs and STAC items on a server that the tests start on this machine."""

import json
import logging
from pathlib import Path

import numpy as np
import products
import pytest
import rasterio
from files import UTM, write_raster
from numpy.testing import assert_allclose, assert_array_equal
from products import CENTRES, COUNTS, SENTINEL
from ranges import bucket

from fresco_bench import InputError, read_cube
from fresco_bench.io import _address


@pytest.fixture
def server(monkeypatch, _own_folders):
    monkeypatch.setattr(_address, "RETRY_SECONDS", 0.01)
    monkeypatch.setattr(_address, "SILENCE_SECONDS", 1)
    with bucket(monkeypatch) as served:
        yield served


def cog(side=1024):
    values = np.random.default_rng(0).integers(500, 4000, (side, side, 4), "i2")
    values[100:148, 100:136] = SENTINEL
    grid = rasterio.Affine(10, 0, 599_000, 0, -10, 3_701_000)
    return Path(
        write_raster("msi.tif", values, "COG", crs=UTM["crs"], transform=grid, blocksize=128, compress="none")
    )


def test_crop_fetches_only_its_window_and_no_secret_is_kept(server, cli, caplog):
    size, address = (
        cog().stat().st_size,
        server.address.replace("//", "//ann:hunter2@") + "msi.tif?token=t0ps3cret",
    )
    caplog.set_level(logging.DEBUG)
    done = cli(
        "fuse",
        products.desis(),
        address,
        "--crop",
        "--method",
        "bicubic",
        "--trust-map",
        "--out",
        "out",
        "--verbose",
    )
    assert done.status == 0, done.err
    assert server.sent < 0.1 * size
    assert all(request.endswith("?token=t0ps3cret") for request in server.requests)
    written = b"".join(path.read_bytes() for path in Path("out").iterdir()).decode("latin-1")
    assert f"{server.address}msi.tif" in written
    for secret in ("hunter2", "t0ps3cret"):
        assert secret not in written + done.out + done.err + caplog.text


def test_offline_forbids_it(server, monkeypatch):
    monkeypatch.setenv("FRESCO_BENCH_OFFLINE", "1")
    products.sentinel_bands()
    Path("item.json").write_text(
        json.dumps({"properties": {}, "assets": {"a": {"href": f"{server.address}a.tif"}}})
    )
    for source in (f"{server.address}msi.tif", f"{server.address}item", "item.json"):
        with pytest.raises(InputError, match="FRESCO_BENCH_OFFLINE"):
            read_cube(source)
    assert server.requests == []


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda _: 403, "token or password"),
        (lambda _: 503, "status 503"),
        (lambda _: "silent", "does not answer"),
        (lambda _: "whole", "no ranges"),
        (lambda start: start and 503, "broke off"),
    ],
)
def test_a_failing_server_is_explained_after_few_tries(server, cli, caplog, fault, cause):
    cog(256)
    server.fault = lambda start: fault(start) or None
    done = cli("info", f"{server.address}msi.tif?token=t0ps3cret")
    assert (done.status, cause in done.err) == (2, True), done.err
    assert "t0ps3cret" not in done.err + caplog.text
    assert len(server.requests) < 20


def sentinel_item(link="s2/{}.tif"):
    products.sentinel_bands()
    products.write_band("s2/B11.tif", COUNTS[..., 0], 30)
    products.write_band("s2/SCL.tif", np.where(np.arange(24)[:, None] < 2, 9, np.full((24, 18), 4)), 20)
    scaled = {"raster:bands": [{"scale": 1e-4, "offset": -0.1, "nodata": 0}]}
    names = {"nir": "B08", "red": "B04", "green": "B03", "blue": "B02", "swir16": "B11", "scl": "SCL"}
    assets = {key: {"href": link.format(name), **scaled} for key, name in names.items()}
    assets |= {
        "red-jp2": {"href": "absent.jp2", "eo:bands": [{"name": "red"}]},
        "visual": {"href": "absent.tif"},
    }
    Path("item").write_text(json.dumps({"properties": {"platform": "sentinel-2b"}, "assets": assets}))


def test_a_stac_item_gives_reflectance_and_clouds_by_address_or_as_a_file(server):
    sentinel_item()
    Path("local.json").write_text(Path("item").read_text().replace('"s2/', f'"{server.address}s2/'))
    for source in (f"{server.address}item", "local.json"):
        cube = read_cube(source)
        assert_allclose(cube.data, SENTINEL / 1e4, atol=1e-6)
        assert (cube.sensor, cube.flagged.sum(), cube.wavelengths_nm[0]) == ("sentinel-2b", 4 * 36, 491.5)
    assert read_cube("local.json", bands=["B4", "B11"]).band_names == ("red", "swir16")


def test_an_item_with_one_cube_describes_its_bands():
    write_raster("cube.tif", COUNTS, **UTM)
    bands = [{"eo:center_wavelength": centre / 1000, "raster:scale": 1e-4} for centre in CENTRES]
    assets = {"image": {"href": "./cube.tif", "bands": bands}, "quality": {"href": "absent.tif"}}
    Path("item.json").write_text(json.dumps({"properties": {}, "assets": assets}))
    cube = read_cube("item.json")
    assert_allclose(cube.data, COUNTS / 1e4, rtol=1e-6)
    assert_allclose(cube.wavelengths_nm, CENTRES)


def test_an_item_reaches_no_file_elsewhere(server):
    sentinel_item(f"{Path('s2').absolute().as_uri()}/{{}}.tif")
    Path("sent").mkdir()
    Path("sent/item.json").write_text(Path("item").read_text().replace(Path().absolute().as_uri(), ".."))
    for source in (f"{server.address}item", "sent/item.json"):
        with pytest.raises(InputError, match="nor beside it"):
            read_cube(source)
    assert_array_equal(read_cube(f"{server.address}s2/B02.tif").data[..., 0], SENTINEL[..., 0] + 1000)
