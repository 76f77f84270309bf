from dataclasses import replace

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment
from synthetic import block_response, mixed_scene, observe, psnr

from fresco_bench import Context, Pair
from fresco_bench.ops.materials import estimate_materials
from fresco_plugins.unmixers.coupled_nmf import CoupledNMF
from fresco_plugins.unmixers.ll1 import LL1
from fresco_plugins.unmixers.objective import EndmemberProblem, Tile, Weights


@pytest.mark.parametrize("shape", [(6, 9), (9, 6)])
def test_value_and_gradients_agree_with_autograd(shape):
    rng, weights = np.random.default_rng(0), Weights(0.3, 0.2, 0.5, 0.1, 0.4)
    response, image, valid = rng.random((4, 7)), rng.random((*shape, 4)), rng.random(shape) > 0.2
    maps, spectra = (torch.tensor(rng.random(size), requires_grad=True) for size in ((3, *shape), (3, 7)))
    misfit = torch.einsum("rij,rk->ijk", maps, spectra @ torch.tensor(response).T) - torch.tensor(image)
    value = (misfit[valid].square().sum() + 0.5 * (maps.sum(0) - 1)[valid].square().sum()) / 2
    value = value + 0.3 * ((torch.linalg.svdvals(maps) ** 2 + 1) ** 0.25).sum()
    value = value + 0.2 * sum(((maps.diff(dim=axis) ** 2 + 1e-3) ** 0.25).sum() for axis in (1, 2))
    (value + (0.1 * spectra.square().sum() + 0.4 * (spectra - spectra.mean(0)).square().sum()) / 2).backward()

    tile, point = Tile(image, valid, response, weights), (maps.detach().numpy(), spectra.detach().numpy())
    assert tile.evaluate(*point) == pytest.approx(value.item())
    assert_allclose(tile.gradient(*point).reshape(maps.shape), maps.grad, atol=1e-9)
    assert_allclose(EndmemberProblem([tile], [point[0]], response, weights).gradient(point[1]), spectra.grad)


def low_rank_maps(side, rng):
    """Three maps of rank 3 at most that sum to one: each is a share of three stripes of rows."""
    shares = rng.dirichlet([0.3] * 3, (3, side))
    return np.einsum("il,ljr->ijr", rng.dirichlet([0.3] * 3, side), shares)


def test_an_ll1_pair_that_meets_the_theorem_is_recovered_up_to_permutation():
    rng = np.random.default_rng(0)
    spectra, coarse, fine = rng.random((3, 24)), low_rank_maps(20, rng), low_rank_maps(48, rng)
    response = block_response(6, 24)
    pair = Pair((coarse @ spectra).astype("f"), (fine @ spectra @ response.T).astype("f"), response, 4)
    found = LL1.configure({"ridge": 0, "total_variation": 0, "sum_to_one": 1, "rounds": 400}).unmix(
        pair, 3, Context()
    )
    order = linear_sum_assignment(np.linalg.norm(spectra[:, None] - found.endmembers, axis=2))[1]
    assert psnr(found.msi_abundances @ found.endmembers, fine @ spectra) > 55
    assert_allclose(found.endmembers[order], spectra, atol=0.03)
    assert_allclose(found.hsi_abundances[..., order], coarse, atol=0.03)
    assert_allclose(found.msi_abundances[..., order], fine, atol=0.03)


TRUTH = mixed_scene(40, 56)
PAIR = observe(np.rot90(TRUTH), TRUTH)


@pytest.mark.parametrize(
    "unmixer", [LL1(), CoupledNMF(), LL1.configure({"grid_search": True, "grid_points": 2})]
)
def test_an_unregistered_pair_is_unmixed_by_a_falling_objective(unmixer):
    context = Context()
    found = unmixer.unmix(PAIR, 3, context)
    assert psnr(found.msi_abundances @ found.endmembers, np.rot90(TRUTH)) > 40
    assert min(found.endmembers.min(), found.msi_abundances.min()) >= 0
    assert (np.diff([value for _, value in context.curves["unmixing_objective"]]) <= 0).all()


def test_nodata_has_no_part_in_the_fit():
    msi, valid = PAIR.msi.copy(), PAIR.msi_valid
    msi[:10], valid[:10] = 5, False
    found = LL1().unmix(replace(PAIR, msi=msi, msi_mask=valid), 3, Context())
    assert psnr((found.msi_abundances @ found.endmembers)[10:], np.rot90(TRUTH)[10:]) > 40


def test_the_number_of_materials_is_estimated():
    assert estimate_materials(PAIR) == 3
