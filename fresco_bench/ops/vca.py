"""Vertex component analysis (Nascimento and Bioucas-Dias, 2005)."""

import numpy as np

PROJECTIVE_SNR_DB = 15


def principal_axes(spectra: np.ndarray, count: int) -> np.ndarray:
    """The `(bands, count)` leading right singular vectors of `(pixels, bands)`."""
    spectra = np.asarray(spectra, float)
    return np.linalg.eigh(spectra.T @ spectra)[1][:, ::-1][:, :count]


def vca(
    spectra: np.ndarray, count: int, rng: np.random.Generator, projective: bool | None = None
) -> np.ndarray:
    """Pick `(count, bands)` endmembers at the corners of the simplex that `(pixels, bands)` fill.

    The projective form allows for shading but amplifies noise. By default it is used above an estimated
    SNR of 15 + 10 log10(count) dB.
    """
    spectra = np.asarray(spectra, float)
    mean = spectra.mean(0)
    if count == 1:
        return mean[None]
    axes = principal_axes(spectra - mean, count)
    if projective is None:
        power = np.mean(np.sum(spectra**2, 1))
        kept = np.mean(np.sum(((spectra - mean) @ axes) ** 2, 1)) + mean @ mean
        projective = bool(
            kept - count / len(mean) * power > 10 ** (PROJECTIVE_SNR_DB / 10) * count * (power - kept)
        )
    if projective:
        axes, origin = principal_axes(spectra, count), np.zeros_like(mean)
        coordinates = spectra @ axes
        heights = coordinates @ coordinates.mean(0)
        points = coordinates / np.where(heights > 1e-12, heights, np.inf)[:, None]
    else:
        axes, origin = axes[:, : count - 1], mean
        coordinates = (spectra - mean) @ axes
        points = np.column_stack(
            [coordinates, np.full(len(spectra), np.linalg.norm(coordinates, axis=1).max())]
        )

    corners, chosen = np.zeros((count, count)), []
    corners[-1, 0] = 1
    for index in range(count):
        direction = rng.random(count)
        direction -= corners @ (np.linalg.pinv(corners) @ direction)
        chosen.append(int(np.abs(points @ direction).argmax()))
        corners[:, index] = points[chosen[-1]]
    return coordinates[chosen] @ axes.T + origin
