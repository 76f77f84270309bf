"""Light that varies over the MSI alone, on small synthetic pairs."""

from dataclasses import replace

import numpy as np
import pytest
from delivered_pairs import fused
from geocoding import centred, decibels, geocoded
from instruments import shaded_scene
from synthetic import block_response

from fresco_bench.ops._lighting import Lighting
from fresco_bench.ops.overlap import measure_overlap
from fresco_bench.ops.regression import Sensor

SIDE = 96
TRUTH = shaded_scene(SIDE, 32, materials=6, darkest=0.8)
RESPONSE = block_response(6, 32)[:4]
PLACES = centred(SIDE) / (SIDE / 2)
LIGHTS = {
    "even": np.ones((SIDE, SIDE)),
    "ramp": 1 + PLACES @ [0.1, 0.05],
    "vignetting": 1.2 / (1 + 0.15 * (PLACES**2).sum(2)) ** 2,
    "hot spot": 0.95 + 0.3 * np.exp(-2 * ((PLACES - 0.4) ** 2).sum(2)),
}


def lit(pair, name, gamma=1):
    return replace(pair, msi=((pair.msi * LIGHTS[name][..., None]) ** (1 / gamma)).astype("f"))


def fitted(pair):
    overlap = measure_overlap(pair, pair.msi, pair.hinted_pose, Sensor.exact(pair.response))
    return Lighting.fit(pair.hsi, overlap, pair.msi.shape)


def sri_and_notes(pair):
    fusion, context = fused(pair, ("msr",))
    return fusion.msi_sri, " ".join(context.notes)


@pytest.mark.parametrize("name", LIGHTS)
def test_the_light_is_recovered_up_to_a_factor(name):
    lighting = fitted(lit(geocoded(TRUTH, RESPONSE, degrees=0), name))
    assert np.log(lighting(np.s_[:, :])[..., 0] / LIGHTS[name]).std() < 0.01
    assert lighting.deviation == pytest.approx(np.log(LIGHTS[name]).std(), rel=0.2, abs=0.002)


def test_changed_ground_is_not_taken_for_light():
    pair = geocoded(TRUTH, RESPONSE, degrees=0)
    pair.msi[:36, :36] = 1.5 * pair.msi[:-37:-1, :-37:-1]
    assert fitted(pair).deviation < 0.002


def test_far_from_the_overlap_the_msi_keeps_its_own_light():
    pair = lit(geocoded(TRUTH, RESPONSE, degrees=0), "ramp")
    lighting = fitted(replace(pair, msi=np.pad(pair.msi, ((0, 0), (0, 3 * SIDE), (0, 0)), "symmetric")))
    assert lighting(np.s_[:, -SIDE:]) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(("name", "gamma"), [("ramp", 1), ("vignetting", 1), ("vignetting", 2.2)])
def test_uneven_light_costs_a_geocoded_pair_little_and_is_named(name, gamma):
    pair = geocoded(TRUTH, RESPONSE)
    (even, plain_notes), (uneven, notes) = (
        sri_and_notes(lit(pair, light, gamma)) for light in ("even", name)
    )
    assert decibels(uneven, TRUTH) > decibels(even, TRUTH) - 2.5
    assert "Evened out light" in notes
    assert "Evened out light" not in plain_notes


def test_light_that_the_finest_detail_does_not_bear_out_is_left_alone(monkeypatch):
    pair = geocoded(TRUTH, RESPONSE, degrees=0)
    plain, of_another_pair = np.asarray(sri_and_notes(pair)[0]), fitted(lit(pair, "ramp"))
    monkeypatch.setattr(Lighting, "fit", lambda *_: of_another_pair)
    np.testing.assert_array_equal(sri_and_notes(pair)[0], plain)
