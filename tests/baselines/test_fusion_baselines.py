"""Each solver against a dense solution or autograd, and each method on an easy pair."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from posed import pose_error, posed_pair
from scipy import linalg, ndimage, optimize
from synthetic import mixed_scene, observe, psnr

from fresco_baselines import ned, solvers
from fresco_baselines.hysure import HySure
from fresco_baselines.hysure import algorithm as hysure
from fresco_baselines.iarf import Iarf
from fresco_baselines.iarf import algorithm as iarf
from fresco_baselines.iarf.registration import Alignment
from fresco_baselines.nbfusion import algorithm as nbfusion
from fresco_baselines.u2mdn.algorithm import break_stick
from fresco_baselines.uhif_rim import UhifRim
from fresco_baselines.uhif_rim import algorithm as uhif
from fresco_bench import Context
from fresco_bench.engine.method_call import execute
from fresco_bench.errors import UnsupportedPairError
from fresco_bench.ops.blur import Blur
from fresco_bench.ops.pose import Pose
from fresco_bench.plugin_host.registry import registry

TINY = replace(observe(*[mixed_scene(8, 10, 6)] * 2, scale=2, msi_bands=3), offset=0)
RNG = np.random.default_rng(0)
ATOMS = RNG.random((2, 6))


def fused(method, pair, **options):
    return execute(registry().method(method, options=options), pair, Context(tasks=("msr",)))


def dense(operator):
    """The matrix of a linear map of 8 x 10 images."""
    return np.column_stack([operator(unit.reshape(8, 10)).ravel() for unit in np.eye(80)])


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("cnmf", {"steps": 50}),
        ("hysure", {}),
        ("uhif-rim", {}),
        ("nbfusion", {}),
        ("iarf", {}),
        ("u2mdn", {"steps": 300, "batch": 128}),
    ],
)
def test_an_aligned_pair_is_fused_far_better_than_by_interpolation(method, options):
    pair, truth, _, _ = posed_pair()
    plain = execute(registry().method("lanczos"), pair, Context()).hsi_sri
    assert psnr(fused(method, pair, **options).msi_sri, truth) > psnr(plain, truth) + 3


@pytest.mark.parametrize(
    ("method", "options"),
    [("uhif-rim", {}), ("nbfusion", {"measure": "ntg", "start_steps": 2}), ("iarf", {})],
)
def test_a_small_shift_and_rotation_are_recovered(method, options):
    pair, _, _, truth = posed_pair(3, (2.5, -1.5), msi_side=112 if method == "iarf" else 96)
    found = fused(method, pair, **options).details["registration"]
    assert found["rotation_degrees"] == pytest.approx(3, abs=0.5)
    assert pose_error(found["matrix"], truth) < 0.6


def test_another_size_is_refused_with_the_reason_and_a_ragged_edge_is_not():
    with pytest.raises(UnsupportedPairError, match="96 x 96"):
        fused("hysure", posed_pair(msi_side=60)[0])
    assert fused("hysure", posed_pair(msi_side=98)[0], steps=2).msi_sri.shape[:2] == (98, 98)


def test_conjugate_gradients_agree_with_a_dense_solve():
    factor, target = RNG.normal(size=(9, 9)), np.column_stack([RNG.normal(size=9), np.zeros(9)])
    matrix = factor @ factor.T + np.eye(9)
    found = solvers.conjugate_gradients(matrix.__matmul__, target, np.zeros((9, 2)), 50, 1e-12)
    assert_allclose(found, np.linalg.solve(matrix, target), atol=1e-9)


def test_multiplicative_updates_reach_non_negative_least_squares():
    pixels, found = RNG.random((5, 6)), np.full((5, 2), 0.5)
    solvers.multiplicative_updates(pixels, found, ATOMS.copy(), "a", 5000, sum_weight=0.7, tolerance=0)
    design = np.vstack([ATOMS.T, [0.7, 0.7]])
    assert_allclose(found, [optimize.nnls(design, [*pixel, 0.7])[0] for pixel in pixels], atol=1e-3)


def test_uhif_rim_agrees_with_a_dense_least_squares():
    reduce = dense(lambda image: ndimage.gaussian_filter(image, 0.75, radius=0)[::2, ::2])
    design = [
        np.kron(reduce, ATOMS.T),
        0.1**0.5 * np.kron(np.eye(80), TINY.response @ ATOMS.T),
        1e-5**0.5 * np.eye(160),
    ]
    expected = np.linalg.lstsq(
        np.vstack(design), np.r_[TINY.hsi.ravel(), 0.1**0.5 * TINY.msi.ravel(), np.zeros(160)]
    )[0]
    assert_allclose(
        uhif.solve(TINY, Pose.similarity(2, 0), ATOMS, UhifRim.Options()).ravel(), expected, atol=1e-4
    )


def test_hysure_reaches_the_minimum_that_lbfgs_finds():
    kernel = np.pad(RNG.dirichlet([1] * 4).reshape(2, 2), 2)
    reduce = torch.tensor(
        dense(lambda image: ndimage.correlate(image, kernel, mode="wrap", origin=-1)[::2, ::2])
    )
    basis, hsi, msi, response = (
        torch.tensor(np.array(a, float)) for a in (ATOMS, TINY.hsi, TINY.msi, TINY.response)
    )

    def objective(flat):
        maps = torch.tensor(flat, dtype=torch.float64, requires_grad=True)
        image = maps.view(8, 10, 2)
        fit = (reduce @ maps.view(80, 2) @ basis - hsi.view(20, 6)).square().sum() + (
            image @ basis @ response.T - msi
        ).square().sum()
        value = (
            fit / 2
            + 0.01
            * (sum((image.roll(-1, axis) - image).square().sum(2) for axis in (0, 1)) + 1e-12).sqrt().sum()
        )
        return value.item(), torch.autograd.grad(value, maps)[0].numpy()

    found = hysure.solve(TINY, ATOMS, kernel, HySure.Options(total_variation=0.01, steps=1500), Context())
    best = optimize.minimize(objective, RNG.random(160), jac=True, method="L-BFGS-B").fun
    assert objective(found.ravel())[0] == pytest.approx(best, rel=2e-3)


def test_hysure_finds_a_known_blur():
    truth = RNG.random((40, 40, 6), np.float32)
    pair = observe(truth, truth, scale=2, msi_bands=3)
    assert_allclose(
        hysure.estimate_blur(pair, pair.hsi @ pair.response.T, 1e-6),
        np.pad(np.full((2, 2), 0.25), 2),
        atol=1e-4,
    )


def test_blind_stereo_s_spectral_step_agrees_with_a_dense_least_squares():
    coarse, fine = (
        (RNG.normal(size=(rows, 3)), RNG.normal(size=(columns, 3))) for rows, columns in ((4, 5), (8, 10))
    )
    design = np.vstack(
        [np.kron(linalg.khatri_rao(*coarse), np.eye(6)), np.kron(linalg.khatri_rao(*fine), TINY.response)]
    )
    expected = np.linalg.lstsq(design, np.r_[TINY.hsi.ravel(), TINY.msi.ravel()])[0].reshape(3, 6).T
    assert_allclose(
        nbfusion.coupled_spectra(TINY.hsi, coarse, TINY.msi, fine, TINY.response), expected, atol=1e-4
    )


def test_iarf_agrees_with_a_dense_sylvester_solve():
    found = Alignment(
        Pose.similarity(2, 0), TINY.hsi, Blur.gaussian(0, 2), np.vstack([np.zeros(3), TINY.response.T])
    )
    maps, axes = iarf.solve(TINY, found, TINY.msi, Iarf.Options(radius=2, unseen_rank=0, solver_steps=3000))
    share, reduce = 1 / (1 + 120 / 240), dense(lambda image: image[::2, ::2])
    graph = sum((part.T @ part).toarray() for part in (iarf.embedding(TINY.msi, radius) for radius in (1, 2)))
    target = (
        share * reduce.T @ TINY.hsi.reshape(20, 6) + (1 - share) * TINY.msi.reshape(80, 3) @ TINY.response
    )
    left, right = share * reduce.T @ reduce + graph / 2, (1 - share) * TINY.response.T @ TINY.response
    assert_allclose(
        (maps @ axes.T).reshape(80, 6), linalg.solve_sylvester(left, right.astype(float), target), atol=5e-3
    )


def test_the_embedding_rebuilds_a_plane_from_its_neighbours():
    plane = np.moveaxis(np.indices((7, 7), np.float32), 0, -1)
    assert_allclose(
        (iarf.embedding(plane, 1) @ plane.reshape(49, 2)).reshape(7, 7, 2)[1:-1, 1:-1], 0, atol=1e-3
    )


def test_the_slope_of_the_edge_difference_agrees_with_autograd():
    warped, fixed = torch.rand(9, requires_grad=True), torch.rand(9)
    difference, size, other = ((part**2 + 1e-4).sqrt().sum() for part in (warped - fixed, warped, fixed))
    (difference / (size + other)).backward()
    slope = ned.dissimilarity(warped.detach().numpy(), fixed.numpy(), np.ones(9))[1]
    assert_allclose(slope / (size + other).item(), warped.grad, atol=1e-5)


def test_the_stick_breaks_as_worked_by_hand():
    assert_allclose(break_stick(torch.tensor([[0.5, 0.2, 0.75]])), [[0.5, 0.1, 0.3]], rtol=1e-6)
