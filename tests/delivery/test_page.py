import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
from mapped import COARSE, TRUTH, write_pair

import fresco_bench
from fresco_bench import lazy
from fresco_bench.delivery import page as module
from fresco_bench.delivery.page import views

NAME = "a <img src=x onerror=document.title='taken'> & {{b}}.tif"
PICTURE = "document.getElementById('picture').toDataURL()"


@pytest.fixture(scope="module")
def fused(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    hsi, msi = write_pair(folder, rasterio.Affine.translation(20, 0) @ COARSE, shown=TRUTH[:, :130])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(views, "SIDE", 150)
        patch.setattr(lazy, "STRIP_BYTES", 500_000)
        fresco_bench.fuse(hsi.rename(folder / NAME), msi, out=folder / "out", options={"steps": 0})
    return folder / "out"


@pytest.fixture
def page(fused):
    if (chromium := shutil.which("chromium") or shutil.which("google-chrome")) is None:
        pytest.skip("needs Chromium or Chrome")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page, faults = browser.new_context(offline=True).new_page(), []
        page.on("pageerror", lambda error: faults.append(error))
        page.on(
            "request",
            lambda request: request.url.startswith(("file:", "blob:")) or faults.append(request.url),
        )
        page.goto((fused / "report.html").as_uri())
        page.wait_for_selector("body[data-view]")
        yield page
        browser.close()
    assert not faults


def test_a_click_plots_that_pixels_spectrum_against_the_hsis(page, fused):
    box = page.locator("#picture").bounding_box()
    side = min(box["width"], box["height"])
    page.click("#picture", position={"x": (box["width"] - side) / 2 + 0.205 * side, "y": 0.705 * side})
    corner = json.loads(page.text_content("#data"))["views"][0]["corner"]
    row, column = corner[0] + 105, corner[1] + 30
    assert page.text_content("#pixel").startswith(f"Row {row}, column {column}:")
    with rasterio.open(fused / "hsi_sri.tif") as result, rasterio.open(fused.parent / NAME) as hsi:
        expected = {"result": result.read()[:, row, column], "hsi": hsi.read()[:, row // 6, column // 6]}
    for name, spectrum in expected.items():
        assert float(page.get_attribute(f"#curve-{name}", "data-mean")) == pytest.approx(
            spectrum.mean(), rel=0.01
        )


def test_zooming_and_panning_move_what_a_click_chooses(page):
    def chosen():
        page.click("#picture")
        return np.array(re.findall(r"\d+", page.text_content("#pixel"))[:2], int)

    middle, box = chosen(), page.locator("#picture").bounding_box()
    side, x, y = min(box["width"], box["height"]), box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.click("#closer")
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x - 0.4 * side, y)
    page.mouse.up()
    assert chosen() - middle == pytest.approx([0, 0.4 * 150 / 2], abs=1)
    page.click("#whole")
    assert chosen() == pytest.approx(middle, abs=1)


def test_the_verdict_leads_and_the_axes_have_round_numbers(page):
    assert page.text_content("h1 + *").startswith("Co-registered")
    assert page.locator(".place").all_text_contents() == ["500", "600", "700", "800", "900"]
    assert all(re.fullmatch(r"0|\d(,\d00|00)", text) for text in page.locator(".level").all_text_contents())


def test_every_control_changes_the_picture(page):
    pictures = [page.evaluate(PICTURE)]
    page.locator("#slider").click(position={"x": 30, "y": 5})
    pictures.append(page.evaluate(PICTURE))
    choices = [("composite", "Infrared"), ("input", "msi")]
    for control, choice in choices + [
        ("overlay", name) for name in ("uncertainty", "observed", "displacement", "checkerboard")
    ]:
        page.select_option(f"#{control}", choice)
        pictures.append(page.evaluate(PICTURE))
    for view in "123":
        page.select_option("#view", view)
        page.wait_for_selector(f"body[data-view='{view}']")
        pictures.append(page.evaluate(PICTURE))
    assert len(set(pictures)) == len(pictures)


def test_names_stay_text_every_note_is_there_and_it_fits_a_phone(page, fused):
    record = json.loads((fused / "result.json").read_text())
    assert page.title().startswith(NAME)
    assert page.locator("img").count() == 0
    text = page.text_content("body")
    assert all(line.replace(f"{fused.parent}/", "") in text for line in record["notes"] + record["warnings"])
    assert fused.parent.name not in text
    page.set_viewport_size({"width": 360, "height": 740})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_the_worst_case_stays_under_10_mb(monkeypatch):
    """Noise does not compress. A sixteenth of the pixels must keep to a sixteenth of the size."""
    monkeypatch.setattr(views, "SIDE", views.SIDE // 4)
    monkeypatch.setattr(module, "SPECTRA_BYTES", module.SPECTRA_BYTES // 16)
    rng = np.random.default_rng(0)
    hsi, msi = rng.random((110, 110, 20), "f"), rng.random((220, 220, 4), "f")
    fresco_bench.fuse(hsi, msi, scale=2, trust_map=True, options={"steps": 0}, out="out")
    assert 200_000 < Path("out/report.html").stat().st_size < 10e6 / 16 + 20_000


def test_the_record_and_the_files_agree_on_the_expected_error(fused):
    record = json.loads((fused / "result.json").read_text())
    for task, name in (("msr", "msi"), ("hsr", "hsi")):
        with rasterio.open(fused / f"{name}_uncertainty.tif") as file:
            assert record["expected_error"][task]["rmse"] == pytest.approx(
                np.sqrt(np.mean(file.read() ** 2)), 1e-3
            )
        assert set(record["no_reference"][task]) == {"d-lambda", "d-s", "qnr", "hqnr"}
    with rasterio.open(fused / "hsi_uncertainty.tif") as file:
        errors = file.read(1)
    assert errors[:, 140:].mean() > 1.5 * errors[:, :120].mean() > 10
