"""Synthetic pairs whose geometry is known, made with SciPy alone."""

from dataclasses import replace

import numpy as np
import pytest
from geocoding import geocoded
from instruments import block_means, shaded_scene
from scipy import ndimage, stats
from synthetic import block_response

from fresco_bench import Pair
from fresco_bench.ops._pulls import Pulls
from fresco_bench.ops.pose import Pose, pixel_grid
from fresco_bench.ops.registration import _searches, blind, register
from fresco_bench.ops.registration._fields import DEVIATIONS, Drift, _splines
from fresco_bench.ops.registration._level import Polished
from fresco_bench.ops.registration._model import Model
from fresco_bench.ops.registration._transforms import PRICE, frame_of
from fresco_bench.ops.registration.matches import Match
from fresco_bench.ops.registration.polish import polish
from fresco_bench.ops.registration.refine import Matcher
from fresco_bench.ops.registration.views import blind_views, shared_views

SIDE, SCALE = 168, 3
TRUTH, RESPONSE = shaded_scene(SIDE, bands=12, darkest=0.3), block_response(4, 12)
GRID = pixel_grid((SIDE, SIDE))
UNIT, HALF = GRID / (SIDE - 1) * 2 - 1, (SIDE - 1) / 2
ALIGNED = Pose.similarity(SCALE, 0, (1, 1))
ROLL = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(SIDE, 1, 1)), 5, axes=0)
BENDS = {
    "drift": (GRID + 9 * np.sin(3 * UNIT[..., ::-1]), "displacement field"),
    "perspective": (HALF + 0.9 * HALF * UNIT / (1 + UNIT @ [[0.12], [0.06]]), "projective"),
    "rows": (GRID + 4 * ROLL / np.abs(ROLL).max() * [0, 1], "scan lines"),
    "columns": (GRID + 4 * ROLL.swapaxes(0, 1) / np.abs(ROLL).max() * [1, 0], "scan lines"),
    "stretch": (HALF + HALF * UNIT * [1 / 1.5, 1], "affine"),
}


def read(image, places, order=3):
    where = np.moveaxis(places, 2, 0)
    bands = np.moveaxis(image, 2, 0)
    return np.dstack([ndimage.map_coordinates(band, where, order=order, mode="reflect") for band in bands])


def noisy(hsi, scale=SCALE, truth=TRUTH, **facts):
    hsi = hsi + np.random.default_rng(0).normal(0, 0.003, hsi.shape)
    return Pair(hsi.astype("f"), truth @ RESPONSE.T, RESPONSE, scale, **facts)


def errors(pose, places):
    """In HSI pixels, away from the rim."""
    truth = block_means(places, SCALE)
    return np.linalg.norm(pose(pixel_grid(truth.shape)) - truth, axis=2)[6:-6, 6:-6] / SCALE


@pytest.mark.parametrize("kind", BENDS)
def test_a_bent_pair_is_followed_by_the_freedom_that_bent_it(kind):
    places, freedom = BENDS[kind]
    found = register(noisy(block_means(read(TRUTH, places), SCALE)))
    assert errors(found.pose, places).mean() < 0.06
    assert freedom in found.model
    assert ("scan lines" in found.model) == (freedom == "scan lines")


@pytest.mark.parametrize("is_bent", [False, True])
def test_a_field_that_strays_from_its_match_stays_only_if_it_explains_more(is_bent, monkeypatch):
    places = GRID + 4 * np.sin(3 * UNIT[..., ::-1])
    field, fit = Pose.through(block_means(places, SCALE)), _searches.fit

    def misled(*arguments, bending=True):
        return (
            Polished(field, 0, ("shift", "displacement field"), 0)
            if bending
            else fit(*arguments, bending=False)
        )

    monkeypatch.setattr(_searches, "fit", misled)
    pair = noisy(block_means(read(TRUTH, places) if is_bent else TRUTH, SCALE))
    _, found = _searches.Searches(pair, blind_views(pair), None, False, SCALE).polished(
        Match(ALIGNED, 9), "shift"
    )
    assert errors(found.pose, places if is_bent else GRID).mean() < 0.06


@pytest.mark.parametrize("fit_is_right", [False, True])
def test_a_straight_fit_that_strays_from_its_match_stays_only_if_it_explains_more(fit_is_right, monkeypatch):
    astray = ALIGNED.shifted(np.array([1.5, -1]))
    fitted, matched = (ALIGNED, astray) if fit_is_right else (astray, ALIGNED)
    monkeypatch.setattr(_searches, "fit", lambda *arguments: Polished(fitted, 0, ("rigid",), 0))
    pair = noisy(block_means(TRUTH, SCALE))
    searches = _searches.Searches(pair, blind_views(pair), None, False, SCALE)
    assert errors(searches.polished(Match(matched, 9), "rigid")[1].pose, GRID).max() < 1e-3


@pytest.mark.parametrize("mirror", [1, -1])
def test_the_nearest_rigid_pose_keeps_the_turn_and_the_pivot(mirror):
    turn, pivot = Pose.similarity(1, 30).linear * [1, mirror], np.array([4.0, 7.0])
    stretched = Pose(np.column_stack([turn @ [[3.2, 0.1], [0.1, 2.7]], [5, 6]]))
    grid = pixel_grid((9, 15))
    rigid, rest = stretched.split(3, grid)
    np.testing.assert_allclose(rigid.linear, 3 * turn, atol=1e-9)
    np.testing.assert_allclose(rigid(pivot), stretched(pivot))
    np.testing.assert_allclose(rigid(grid + rest), stretched(grid), atol=1e-4)


def test_the_released_steps_still_refine_a_pose():
    places = GRID + 2 * np.sin(3 * UNIT[..., ::-1])
    views = shared_views(noisy(block_means(read(TRUTH, places), SCALE)))
    assert errors(polish(*views, ALIGNED, 1, None)[0], places).mean() < 0.06
    assert errors(Matcher(*views, SCALE, 1).fit_warp(ALIGNED, 5), places).mean() < 0.06


def test_clouds_and_changed_ground_do_not_pull():
    places = BENDS["drift"][0]
    hsi = block_means(read(TRUTH, places), SCALE)
    hsi[10:24, 30:44] = 2 + hsi[10:24, 30:44] / 10
    hsi[34:46, 10:24] = hsi[:12, :14]
    assert np.quantile(errors(register(noisy(hsi)).pose, places), 0.9) < 0.15


def test_a_gamma_is_not_taken_for_a_displacement():
    pair = noisy(block_means(TRUTH, SCALE), calibrated=False)
    found = register(replace(pair, msi=pair.msi ** np.float32(1 / 2.2)))
    assert found.pose.warp is None
    assert errors(found.pose, GRID).max() < 0.02


@pytest.mark.parametrize(
    ("scale", "order", "degrees"), [(4, 0, 8), (4, 0, 35), (2, 0, 35), (1, 0, 35), (1, 3, 35)]
)
def test_geocoding_is_no_displacement_on_any_grid(scale, order, degrees):
    """An instrument with pixels of 4 scans at an angle, and is resampled to an upright grid."""
    turn, count = Pose.similarity(1, degrees).linear, 64
    scan = read(
        ndimage.gaussian_filter(TRUTH, 1.7, axes=(0, 1)),
        4 * (pixel_grid((count,) * 2) - 31.5) @ turn.T + HALF,
    )
    centres = scale * pixel_grid((SIDE // scale,) * 2) + (scale - 1) / 2
    hsi = read(scan, (centres - HALF) @ turn / 4 + 31.5, order)
    pose = register(Pair(hsi, TRUTH @ RESPONSE.T, RESPONSE, scale)).pose
    assert pose.warp is None
    assert np.abs(pose(pixel_grid(hsi.shape)) - centres).max() < 0.25


@pytest.mark.parametrize("hsi", [block_means(TRUTH, SCALE), TRUTH[1::3, 1::3]], ids=["box", "point"])
def test_an_aligned_pair_keeps_its_exact_pose(hsi):
    found = register(noisy(hsi))
    assert (found.pose.matrix.tolist(), found.pose.warp, found.model) == (
        ALIGNED.matrix.tolist(),
        None,
        ("shift",),
    )


def test_an_orchard_is_confirmed_at_its_mapped_place():
    orchard = np.tile(ndimage.gaussian_filter(TRUTH[:15, :15], 1, mode="wrap", axes=(0, 1)), (8, 8, 1))
    mapped = ALIGNED.shifted(np.array([0.6, -0.4])).matrix
    found = register(noisy(block_means(orchard, SCALE), truth=orchard, pose_hint=mapped))
    np.testing.assert_allclose(found.pose.matrix, ALIGNED.matrix, atol=0.1)


@pytest.mark.parametrize("degrees", [15, 30, 40])
def test_the_repeats_of_an_orchard_are_no_rivals_after_geocoding_either(degrees):
    orchard = np.tile(np.random.default_rng(0).random((24, 24, 12), "f"), (6, 6, 1))
    pair = geocoded(orchard, RESPONSE, degrees=degrees)
    match = blind.near(*blind_views(pair), pair.hinted_pose, mapped=True)
    assert match.confidence > blind.BEYOND_DOUBT
    np.testing.assert_allclose(match.pose.matrix, pair.pose_hint, atol=1)


@pytest.mark.parametrize("kind", BENDS)
def test_a_large_displacement_is_inverted(kind):
    pose = Pose.through(block_means(BENDS[kind][0], SCALE))
    points = np.random.default_rng(0).uniform(-0.5, SIDE / SCALE - 0.5, (2000, 2))
    np.testing.assert_allclose(pose.invert(pose(points)), points, atol=0.02)


@pytest.mark.parametrize("line", [np.s_[3], np.s_[:, 2], np.s_[4, 4], np.s_[:0], np.diag_indices(6)])
def test_a_pose_goes_through_its_places_though_the_chosen_pixels_lie_on_one_line(line):
    truth, where = Pose.similarity(3, 20, (5, 7)), np.zeros((6, 8), bool)
    where[line] = True
    np.testing.assert_allclose(Pose.through(truth(pixel_grid((6, 8))), where).matrix, truth.matrix, atol=1e-9)


@pytest.mark.parametrize("shape", [(9, 14), (14, 9)])
def test_the_fields_fit_is_that_of_a_dense_gaussian_process(shape):
    rng, field = np.random.default_rng(0), Drift(shape)
    roots, observed = rng.normal(size=(*shape, 2, 2)) + 3 * np.eye(2), rng.normal(1, 0.3, (*shape, 2))
    information = roots @ roots.swapaxes(2, 3)
    fitted = field.fit(Pulls(information, (information @ observed[..., None])[..., 0]))

    knots = [_splines(side, 4) for side in shape]
    chains = [np.diff(np.eye(basis.shape[1]), axis=0) for basis in knots]
    down, across = (chain.T @ chain for chain in chains)
    laplacian = np.kron(down, np.eye(len(across))) + np.kron(np.eye(len(down)), across)
    prior = np.linalg.matrix_power(np.eye(len(laplacian)) + 0.08**2 * np.prod(shape) / 16 * laplacian, -5)
    basis = np.kron(*knots)
    kernel = np.kron(
        basis @ prior @ basis.T / prior.diagonal().mean(), DEVIATIONS[field.rung] ** 2 * np.eye(2)
    )
    noise = np.einsum("ij,iab->iajb", np.eye(len(basis)), np.linalg.inv(information).reshape(-1, 2, 2))
    noise, observed = noise.reshape(kernel.shape), observed.ravel()
    with_field, without = (
        stats.multivariate_normal(cov=each).logpdf(observed) for each in (kernel + noise, noise)
    )
    assert fitted.evidence == pytest.approx(with_field - without)
    np.testing.assert_allclose(
        fitted.displacement.ravel(), kernel @ np.linalg.solve(kernel + noise, observed), 1e-6
    )


def test_the_evidence_of_a_mere_shift_is_its_likelihood_less_its_price():
    shape, shift = (20, 20), np.array([0.3, -0.4])
    pulls = Pulls(np.broadcast_to(4 * np.eye(2), (*shape, 2, 2)), np.broadcast_to(4 * shift, (*shape, 2)))
    found = Model((*shape, 2), frame_of(np.ones(shape, bool)), "shift").explain(pulls, np.zeros((*shape, 2)))
    assert found.evidence == pytest.approx(400 * 4 * 0.25 / 2 - 2 * PRICE)


def test_the_evidence_of_a_bend_is_that_of_its_field_less_the_price_of_a_shift():
    shape = (24, 24)
    bend = 0.5 * np.cos(2 * np.pi * (pixel_grid(shape)[..., ::-1] + 0.5) / 24).prod(2, keepdims=True) * [1, 1]
    pulls = Pulls(np.broadcast_to(20 * np.eye(2), (*shape, 2, 2)), 20 * bend)
    found = Model(bend.shape, frame_of(np.ones(shape, bool)), "shift").explain(pulls, np.zeros_like(bend))
    assert found.evidence == pytest.approx(Drift(shape).fit(pulls).evidence - 2 * PRICE)
