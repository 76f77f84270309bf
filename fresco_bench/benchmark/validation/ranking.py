"""From the runs on all windows to one line for each method."""

from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from fresco_bench.benchmark.report.samples import read_samples
from fresco_bench.benchmark.report.table import grouped
from fresco_bench.benchmark.sweep.store import Entry

INTERPOLATION = "lanczos"

Standing = dict[str, Any]


def rank(entries: list[Entry], folder: Path, unit: float) -> list[Standing]:
    """By the gain in PSNR over interpolation. A method that lacks a window follows those that have all."""
    plain = {
        entry["columns"]["dataset"]: _scores(entry).get("psnr")
        for entry in entries
        if entry["columns"]["method"] == INTERPOLATION
    }
    groups = grouped(entries, lambda entry: entry["columns"]["method"])
    standings = [_standing(group, plain, folder, unit) for group in groups]
    return sorted(standings, key=lambda standing: (-standing["windows"], -(standing["gain_db"] or 0)))


def warnings(standings: list[Standing], windows: int) -> list[str]:
    found = []
    for standing in standings:
        name, gain = standing["label"], standing["gain_db"]
        if standing["windows"] < windows:
            missing = windows - standing["windows"]
            found.append(
                f"{name} has no result in {missing} of {windows} windows. {' '.join(standing['reasons'])}"
            )
        if gain is not None and gain < 0:
            found.append(
                f"{name} is {-gain:.2f} dB worse than interpolation on this pair. Prefer another method, and "
                "check the alignment and the response."
            )
    return found


def _scores(entry: Entry) -> dict[str, float]:
    return entry["record"].get("metrics", {}).get("hsr", {})


def _standing(entries: list[Entry], plain: dict[str, float | None], folder: Path, unit: float) -> Standing:
    columns, done = entries[0]["columns"], [entry for entry in entries if "psnr" in _scores(entry)]
    names = dict.fromkeys(name for entry in done for name in _scores(entry))
    scores = {name: fmean(_scores(entry)[name] for entry in done if name in _scores(entry)) for name in names}
    gains = [
        _scores(entry)["psnr"] - base
        for entry in done
        if (base := plain[entry["columns"]["dataset"]]) is not None
    ]
    samples = [sample for entry in done if (sample := read_samples(folder, entry["slot"]).get("hsr"))]
    squares = [np.square(sample.band_errors) for sample in samples]
    return {
        "method": columns["method"],
        "label": columns["method"] + f" ({columns['variant']})" * bool(columns["variant"]),
        "windows": len(done),
        "gain_db": fmean(gains) if gains else None,
        "scores": {name: value * (unit if name == "rmse" else 1) for name, value in scores.items()},
        "seconds": fmean(entry["record"]["seconds"]["total"] for entry in done) if done else None,
        "band_rmse": (unit * np.sqrt(np.mean(squares, 0))).tolist() if squares else None,
        "reasons": list(dict.fromkeys(filter(None, (entry["columns"]["reason"] for entry in entries)))),
    }
