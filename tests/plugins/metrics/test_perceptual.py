from unittest import mock

import numpy as np
import pytest
import torch
from scipy import linalg
from synthetic import mixed_scene

from fresco_bench import score
from fresco_plugins.metrics.perceptual import frechet_distance, patch_corners

pytestmark = pytest.mark.filterwarnings("ignore:.*pretrained.*", "ignore:.*weight enum.*")


@pytest.fixture(autouse=True)
def _own_hub(tmp_path, monkeypatch):
    monkeypatch.setenv("TORCH_HOME", str(tmp_path / "torch"))


@pytest.fixture(scope="module")
def alexnet():
    """With random weights."""
    from torchvision.models import alexnet

    torch.manual_seed(0)
    return alexnet()


@pytest.fixture
def images():
    truth = mixed_scene(90, 96, 3)
    return np.clip(truth + np.random.default_rng(0).normal(0, 0.1, truth.shape).astype("f"), 0, 1), truth


def save_features(alexnet, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    torch.save(alexnet.features.state_dict(prefix="features."), path)
    return path


def lpips_of(images, **options):
    return score(*images, metrics=["lpips"], rgb_bands=(0, 1, 2), metric_options={"lpips": options})


@pytest.mark.parametrize(
    "place",
    [
        "data/weights/alexnet-features.pth",
        "cache/downloads/weights/alexnet-owt-7be5be79.pth",
        "torch/hub/checkpoints/alexnet-owt-7be5be79.pth",
    ],
)
def test_lpips_is_the_librarys_wherever_the_weights_lie(alexnet, images, tmp_path, place):
    import lpips

    save_features(alexnet, tmp_path / place)
    with mock.patch("torchvision.models.alexnet", return_value=alexnet):
        model = lpips.LPIPS(verbose=False)
    expected = model(*(2 * torch.tensor(image).permute(2, 0, 1)[None] - 1 for image in images)).item()
    state = torch.get_rng_state()
    assert lpips_of(images).values["lpips"] == pytest.approx(expected, rel=1e-4)
    assert torch.equal(state, torch.get_rng_state())


def test_nodata_does_not_dilute_lpips(alexnet, images, tmp_path):
    weights = save_features(alexnet, tmp_path / "mine.pth")
    padded = [np.pad(image, ((0, 0), (0, 200), (0, 0)), constant_values=np.nan) for image in images]
    whole, masked = (lpips_of(each, weights=weights).values["lpips"] for each in (images, padded))
    assert masked == pytest.approx(whole, rel=0.25)


def test_lpips_with_real_weights_prefers_the_nearer_image(real_data, images, monkeypatch):
    monkeypatch.setenv("FRESCO_BENCH_DATA", str(real_data))
    noisy, truth = images
    values = [lpips_of((truth + share * (noisy - truth), truth)).values["lpips"] for share in (0, 0.3, 1)]
    assert 0 == values[0] < values[1] < values[2]


def test_without_weights_the_reason_says_where_to_put_them(images, tmp_path):
    scores = score(*images, metrics=["lpips", "fid"])
    assert not scores.values
    assert all(str(tmp_path / "data/weights") in scores.absent[name] for name in ("lpips", "fid"))


@pytest.mark.parametrize("content", [{"features.0.weight": torch.zeros(1)}, {"code": print}])
def test_wrong_or_pickled_weights_give_no_score(images, tmp_path, content):
    torch.save(content, tmp_path / "mine.pth")
    assert "is not a state dict" in lpips_of(images, weights=tmp_path / "mine.pth").absent["lpips"]


def test_fid_runs_through_pytorch_fids_network_with_random_weights(images, tmp_path):
    from pytorch_fid import inception

    torch.manual_seed(0)
    with (
        mock.patch.object(inception, "load_state_dict_from_url"),
        mock.patch.object(torch.nn.Module, "load_state_dict"),
    ):
        network = inception.fid_inception_v3()
    for weight in network.parameters():
        if weight.ndim == 4:
            torch.nn.init.kaiming_normal_(weight)
    torch.save(network.state_dict(), tmp_path / "mine.pth")
    options = {"fid.weights": tmp_path / "mine.pth", "fid.patches": 4}
    noisy, same = (
        score(image, images[1], metrics=["fid"], metric_options=options).values["fid"] for image in images
    )
    assert 0 <= same < 1e-6 * noisy

    from fresco_plugins.metrics.networks import inception_features

    patches = np.random.default_rng(0).random((2, 3, 80, 80), np.float32)
    with mock.patch.object(inception, "fid_inception_v3", return_value=network):
        expected = inception.InceptionV3(resize_input=False).eval()(torch.from_numpy(patches))[0].flatten(1)
    np.testing.assert_allclose(inception_features(tmp_path / "mine.pth", patches), expected, rtol=1e-5)


def test_frechet_distance_agrees_with_the_matrix_root():
    rng = np.random.default_rng(0)
    first, second = rng.normal(size=(50, 6)) @ rng.normal(size=(6, 6)), rng.normal(1, 2, (40, 6))
    a, b = np.cov(first.T), np.cov(second.T)
    expected = np.sum((first.mean(0) - second.mean(0)) ** 2) + np.trace(a + b - 2 * linalg.sqrtm(a @ b).real)
    assert frechet_distance(first, second) == pytest.approx(expected)


def test_frechet_distance_with_fewer_samples_than_features():
    samples = np.random.default_rng(0).normal(size=(5, 100))
    assert frechet_distance(samples, samples + 0.5) == pytest.approx(25)


def test_patches_avoid_nodata_and_the_edge():
    valid = np.ones((91, 100), bool)
    valid[:, :10] = False
    corners = set(zip(*patch_corners(valid, 1000), strict=True))
    assert corners == {(row, column) for row in range(12) for column in range(10, 21)}
