"""The little that a report keeps of a run's images."""

import numpy as np
from scipy import ndimage

from fresco_bench import pictures
from fresco_bench.bench.trial import Trial

SIDE = 80


def excerpts(trial: Trial) -> dict[str, np.ndarray]:
    """For each task: the reference's busiest window in both images, its error, and its hardest pixel's spectra."""
    kept, bands = {}, list(trial.references.rgb_bands)
    for task in trial.record["tasks"]:
        truth, estimate = trial.references.sri(task), np.clip(np.asarray(trial.fusion.sri(task)), 0, 1)
        brightness = truth[..., bands].mean(2)
        detail = np.nan_to_num(np.abs(brightness - ndimage.uniform_filter(np.nan_to_num(brightness), 5)))
        centre = np.unravel_index(
            ndimage.uniform_filter(detail, SIDE, mode="constant").argmax(), detail.shape
        )
        corner = np.clip(np.array(centre) - SIDE // 2, 0, np.maximum(np.array(detail.shape) - SIDE, 0))
        window = tuple(map(slice, corner, corner + SIDE))
        truth, estimate = truth[window], estimate[window]
        # A pixel with much detail, but not the most, which is often an outlier.
        pixel = np.unravel_index(
            np.argsort(detail[window], None)[int(0.98 * detail[window].size)], truth.shape[:2]
        )
        limits = pictures.stretch_limits(truth[..., bands])
        kept |= {
            f"{task}_reference": pictures.to_rgba(truth[..., bands], limits),
            f"{task}_estimate": pictures.to_rgba(estimate[..., bands], limits),
            f"{task}_error": np.sqrt(((estimate - truth) ** 2).mean(2)).astype(np.float16),
            f"{task}_spectra": np.array([truth[pixel], estimate[pixel]]),
        }
    return kept
