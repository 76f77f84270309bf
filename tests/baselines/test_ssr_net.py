import numpy as np
import pytest
import torch

from fresco_baselines.ssr_net import SsrNet
from fresco_baselines.ssr_net._network import loss
from fresco_bench.plugin_host.simulator import Sensors

SENSORS = Sensors(4, 1.5, np.eye(31)[[25, 14, 5]])


def test_it_has_three_layers_of_the_hsis_width():
    network = SsrNet.configure(preset="paper").build(SENSORS)
    assert sum(part.numel() for part in network.parameters()) == 3 * (31 * 31 * 9 + 31)


def test_its_input_is_the_bilinear_hsi_with_the_msis_bands_in_their_places():
    hsi, msi = torch.rand(1, 31, 3, 5), torch.rand(1, 3, 12, 20)
    expected = torch.nn.functional.interpolate(hsi, scale_factor=4, mode="bilinear")
    expected[:, [25, 14, 5]] = msi
    torch.testing.assert_close(SsrNet().build(SENSORS).mixed(hsi, msi), expected)


def test_the_fitted_start_recovers_spectra_that_are_linear_in_the_msi():
    rng = np.random.default_rng(0)
    hsi, msi = rng.random((8, 31, 4, 4), np.float32), rng.uniform(0.1, 1, (8, 3, 16, 16)).astype(np.float32)
    reference = np.einsum("bk,nkrc->nbrc", rng.uniform(0.1, 1, (31, 3)), msi)
    network = SsrNet().build(SENSORS)
    network.start_from([(hsi, msi, reference)])
    np.testing.assert_allclose(network(torch.tensor(hsi), torch.tensor(msi)).detach(), reference, atol=1e-3)


def test_the_loss_is_worked_by_hand():
    bands, rows, _ = torch.tensor(np.indices((2, 3, 3)), dtype=torch.float32)[:, None]
    # Squared errors of 0 and 9, a step of 3 between bands, and a step of 2 along one of two axes.
    assert loss(2 * rows, 3 * bands, 0 * rows).item() == pytest.approx(4.5 + 9 + 4 / 2)
