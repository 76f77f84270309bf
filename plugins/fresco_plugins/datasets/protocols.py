"""The protocols by which papers compare networks on CAVE, with the figures that they published."""

from typing import Any, ClassVar

from fresco_bench.plugin import Protocol

_ON_CAVE = {
    "dataset_options": {"full_scale": True},
    "whole": True,
    "spectral": "nikon-d700",
    "metrics": ["psnr", "sam", "ergas", "ssim"],
}
_MILLIONS_OF_PARAMETERS = {
    **{"SSR-NET": 0.027, "Fusformer": 0.504, "DHIF": 22.462, "MoG-DCN": 6.840},
    **{"PSRT": 0.247, "BDT": 2.668, "LE-Mamba": 3.158},
}


def _quoted(psnr_and_sam: dict[str, tuple[float, float]]) -> dict[str, dict[str, float]]:
    return {
        name: {"psnr": psnr, "sam": sam}
        | ({"parameters": 1e6 * _MILLIONS_OF_PARAMETERS[name]} if name in _MILLIONS_OF_PARAMETERS else {})
        for name, (psnr, sam) in psnr_and_sam.items()
    }


class CaveX4(Protocol):
    """CAVE at scale 4 as in BDT: 11 test scenes, a 3x3 Gaussian PSF, a Nikon D700."""

    name = "cave-x4"
    dataset, test_split, training_split = "cave", "bdt-test", "bdt-train"
    settings: ClassVar[dict[str, Any]] = _ON_CAVE | {
        "scale": 4,
        "degradation": "gaussian",
        "degradation_options": {"size": 3, "sigma": 0.5},
        "metric_options": {"psnr.peak": 1.0},
    }
    source = "Deng et al., IJCAI 2023 (BDT), Table 1"
    quoted = _quoted(
        {
            "Bicubic": (34.33, 4.45),
            "CSTF": (34.46, 14.37),
            "LTTR": (35.85, 6.99),
            "SSR-NET": (48.62, 2.54),
            "Fusformer": (49.98, 2.20),
            "DHIF": (51.07, 2.01),
            "MoG-DCN": (51.63, 2.03),
            "BDT": (52.30, 1.93),
        }
    )


class CaveX8(CaveX4):
    """As cave-x4 but at scale 8, as in LE-Mamba."""

    name = "cave-x8"
    settings = CaveX4.settings | {"scale": 8}
    source = "Cao et al., ACM MM 2024 (LE-Mamba), Table 3"
    quoted = _quoted(
        {
            "Bicubic": (29.96, 5.89),
            "CSTF": (38.44, 7.00),
            "LTTR": (37.92, 5.37),
            "SSR-NET": (46.23, 3.13),
            "Fusformer": (47.96, 2.75),
            "DHIF": (48.46, 2.50),
            "MoG-DCN": (49.21, 2.44),
            "PSRT": (47.86, 2.73),
            "LE-Mamba": (49.86, 2.31),
        }
    )


def _dhif(scale: int) -> dict[str, Any]:
    return _ON_CAVE | {
        "scale": scale,
        "degradation": "gaussian",
        "degradation_options": {"size": scale, "sigma": 2.0, "edges": "circular"},
        "metric_options": {"psnr.peak": 1.0, "psnr.by_band": False},
    }


class CaveDhifX8(Protocol):
    """CAVE at scale 8 as in DHIF: 12 test scenes, a Gaussian PSF of the HSI pixel's size, a Nikon D700."""

    name = "cave-dhif-x8"
    dataset, test_split, training_split = "cave", "dhif-test", "dhif-train"
    settings = _dhif(8)
    source = "Huang et al., IEEE TCI 2022 (DHIF)"


class CaveDhifX16(CaveDhifX8):
    """As cave-dhif-x8 but at scale 16."""

    name = "cave-dhif-x16"
    settings = _dhif(16)


class CaveDhifX32(CaveDhifX8):
    """As cave-dhif-x8 but at scale 32."""

    name = "cave-dhif-x32"
    settings = _dhif(32)


PROTOCOLS = CaveX4, CaveX8, CaveDhifX8, CaveDhifX16, CaveDhifX32
