"""Pairs that were measured, not simulated. They are scored by Wald's protocol."""

from abc import abstractmethod
from dataclasses import replace
from pathlib import Path

import numpy as np

from fresco_bench import options
from fresco_bench.errors import InputError, unknown
from fresco_bench.io import sensors
from fresco_bench.io.sensor_bands import hyperion_wavelengths
from fresco_bench.pair import Pair
from fresco_bench.plugin import Dataset
from fresco_bench.scene import RealPair
from fresco_bench.system.downloads import PublicFile

GITHUB = "https://raw.githubusercontent.com"


class MeasuredPair(Dataset):
    """Two images on one map, in pinned files."""

    factor: int | None = None
    """By how much the HSI is reduced, if not by the usual rule."""

    @abstractmethod
    def files(self) -> list[PublicFile]: ...

    @abstractmethod
    def read(self, *paths: Path) -> Pair:
        """The pair at its own resolution, from `files`."""

    def title(self) -> str:
        return self.name

    def is_ready(self) -> bool:
        return all(file.find() for file in self.files())

    def load(self) -> RealPair:
        from fresco_bench.simulation.wald import by_walds_protocol

        paths = [file.fetch() for file in self.files()]
        for file, path in zip(self.files(), paths, strict=True):
            if not file.matches(path):
                raise InputError(
                    f"{path} is not the known file of {self.title()}. Get that from {file.urls[0]}, "
                    "or score your own pair with `fresco-bench validate`."
                )
        return by_walds_protocol(self.title(), self.read(*paths), self.factor)


class Neon(MeasuredPair):
    """NEON: a real pair of a forest plot, a 20x20x369 HSI at 1 m and a photograph at 10 cm."""

    name = "neon"
    source = (
        f"{GITHUB}/lamaoudi/883_idtrees/2cf6da1f257eeee42720a4e08b9ef357e0690f65/data/train/RemoteSensing"
    )

    class Options(options.Options):
        plot: str = "OSBS_1"
        """MLBS_1 to MLBS_12, or OSBS_1 to OSBS_12."""

    def title(self) -> str:
        return f"{self.name}-{self.options.plot}"

    def files(self) -> list[PublicFile]:
        lines = Path(__file__).with_name("neon.sha256").read_text().splitlines()
        pins, plot = {name: digest for digest, name in map(str.split, lines)}, self.options.plot
        if f"hsi/{plot}.tif" not in pins:
            raise unknown("NEON plot", plot, {Path(name).stem for name in pins})
        return [
            PublicFile(
                f"neon/{kind}/{plot}.tif",
                (f"{self.source}/{kind.upper()}/{plot}.tif",),
                pins[f"{kind}/{plot}.tif"],
            )
            for kind in ("hsi", "rgb")
        ]

    def read(self, *paths: Path) -> Pair:
        images = [_raster(path) for path in paths]
        wavelengths = 383.5 + 5.008 * np.r_[0:192, 210:283, 315:419]
        return _on_one_map(images[0], images[1], wavelengths, sensors.choose_bands("rgb"), 10)


class Paris(MeasuredPair):
    """Paris: a real pair, Hyperion (72x72x128) and ALI (9 bands), on one grid of 30 m."""

    name = "paris"
    factor = 3

    def files(self) -> list[PublicFile]:
        url = f"{GITHUB}/alfaiate/HySure/8652a5838b95c29ca056f7921f8ac58def6bbaf7/data/paris_data_hs_ms.mat"
        pin = "81e13528535ff32a0e0069368daa3aa9206d1393317391571a29958f5f57d839"
        return [PublicFile("paris/paris_data_hs_ms.mat", (url,), pin)]

    def read(self, *paths: Path) -> Pair:
        from scipy.io import loadmat

        stored = loadmat(paths[0])
        wavelengths = hyperion_wavelengths(stored["non_del_bands"].ravel().astype(int))
        return _on_one_map(stored["HSim"], stored["MSim"], wavelengths, sensors.choose_bands("ali"), 1)


class Berlin(MeasuredPair):
    """Berlin: one HyMap flight as EnMAP would see it (80x60x177 at 30 m), and 4 of its bands at 3.6 m."""

    name = "berlin"
    source = (
        f"{GITHUB}/jakimowb/enmapbox_testmigration2/ef127ec30e4b73f99e0c9d4552ce7d516e935d5e/enmapboxtestdata"
    )

    def files(self) -> list[PublicFile]:
        pins = {
            "EnMAP.bsq": "2d2ac4c29cd0f0b9e6bc26b301a51c66dd23443c741bb25baf3455ef82961911",
            "EnMAP.hdr": "c6c1d8af440f33f912c526254226e076e72eb141b177a0b73073dd0a09bad42b",
            "HighResolution.bsq": "7c522fb920c3fa4fcb1f77bc98377a75f9a166cd33f5609c5cf3796ba278231a",
            "HighResolution.hdr": "b065f63e779eb14a99a431ff1a4b6b3a318b3b42405d28a1bce2c3fccf5d0c6a",
        }
        names = {key.replace(".", "_BerlinUrbanGradient."): pin for key, pin in pins.items()}
        return [PublicFile(f"berlin/{name}", (f"{self.source}/{name}",), pin) for name, pin in names.items()]

    def read(self, *paths: Path) -> Pair:
        (hsi, wavelengths), (msi, centres) = _envi(*paths[:2]), _envi(*paths[2:])
        bands = {str(centre): (centre - 8, centre + 8) for centre in centres}  # HyMap's are about 16 nm wide.
        # By the headers, the HSI's corner lies 1.2 m south and 2.4 m east of the MSI's.
        return _on_one_map(hsi, msi, wavelengths, bands, 30 / 3.6, (1.2 / 3.6, 2.4 / 3.6))


class Hysu(MeasuredPair):
    """DLR's HySU: a real airborne pair, HySpex (79x90x135 at 0.7 m) and a photograph at 13 cm."""

    name = "hysu"

    def files(self) -> list[PublicFile]:
        hyspex = (
            f"{GITHUB}/XanderHaijen/two_step_lmm/5ec61783d15ed17cbc317e1ab1b15769cdbff026/"
            "MATLAB_scripts/DLR_HySU/HySpex/full"
        )
        camera = (
            f"{GITHUB}/Germano-Pansini/SpectralUnmixing-Project/71f58cdc3e80af4856aaf3cc57bfb2c9b11246ef/"
            "Dataset/3K_RGB"
        )
        sources = {
            "DLR_HySU_HS_full.tif": (
                hyspex,
                "37a49d9e21df46fc7ae41f53167de0c2aceed06e028c48239893e206f8c4ccf8",
            ),
            "DLR_HySU_3K.tiff": (camera, "1b1678cda79f663022c1eed17f1fddd1ecbc83e9c48a1033c5921967ba7fc19e"),
        }
        return [PublicFile(f"hysu/{name}", (f"{at}/{name}",), pin) for name, (at, pin) in sources.items()]

    def read(self, *paths: Path) -> Pair:
        hsi, msi = map(_raster, paths)
        # By the files, the photograph's corner lies 1.96 m south and 4.36 m east of the HSI's. The HSI is cut to it.
        first, pixel = np.array([3, 7]), 64 / 488
        corner = (0.7 * first - [1.96, 4.36]) / pixel
        wavelengths = np.linspace(417.4, 902.8, 135)
        return _on_one_map(
            hsi[3:82, 7:97], msi, wavelengths, sensors.choose_bands("rgb"), 0.7 / pixel, tuple(corner)
        )


def _raster(path: Path) -> np.ndarray:
    import rasterio

    with rasterio.open(path) as file:
        return np.moveaxis(file.read(), 0, 2)


def _envi(data: Path, header: Path) -> tuple[np.ndarray, np.ndarray]:
    """The pixels, and the wavelengths in nanometres from a header's micrometres."""
    from fresco_bench.io.formats import envi

    raw = envi.read(data, header)
    return np.asarray(raw.pixels), 1000 * np.asarray(raw.wavelengths)


def _on_one_map(
    hsi: np.ndarray,
    msi: np.ndarray,
    wavelengths_nm: np.ndarray,
    bands: dict[str, tuple[float, float]],
    scale: float,
    corner: tuple[float, float] = (0, 0),
) -> Pair:
    """With the nominal response, the MSI's bands brought to the HSI's means, and the publisher's map vouched for."""
    hsi = np.ascontiguousarray(hsi / hsi.max(), np.float32)
    response = sensors.response_of(bands, wavelengths_nm).astype(np.float32)
    msi = np.ascontiguousarray(msi * (response @ hsi.mean((0, 1)) / msi.mean((0, 1))), np.float32)
    hint = np.column_stack([scale * np.eye(2), np.add(corner, (scale - 1) / 2)])
    pair = Pair(hsi, msi, response, scale, wavelengths_nm=wavelengths_nm, calibrated=False)
    return replace(pair, pose_hint=hint, pose_trusted=True)
