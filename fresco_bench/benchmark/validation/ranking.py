"""From the runs on all windows to one line for each method."""

from collections.abc import Mapping
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from fresco_bench.benchmark.report.samples import read_samples
from fresco_bench.benchmark.report.table import grouped
from fresco_bench.benchmark.sweep.store import Entry
from fresco_bench.benchmark.validation._full_resolution import Finding

INTERPOLATION = "lanczos"

_BLURRED_DB = 10 * np.log10(2)
"""With less gain at full resolution, a result is nearer to interpolation than to the MSI."""

Standing = dict[str, Any]


def rank(
    entries: list[Entry], folder: Path, unit: float, findings: Mapping[str, list[Finding]] | None = None
) -> list[Standing]:
    """By the lesser of two gains over interpolation. A method that lacks a window follows those that have all.

    Wald's protocol predicts the gain in PSNR in all bands. At full resolution, by the `findings`, the gain is
    measured in the MSI's bands, which are the easiest. Where that is less, the prediction has failed.
    """
    plain = {
        entry["columns"]["dataset"]: _scores(entry).get("psnr")
        for entry in entries
        if entry["columns"]["method"] == INTERPOLATION
    }
    groups = grouped(entries, lambda entry: entry["columns"]["method"])
    standings = [_standing(group, plain, folder, unit) for group in groups]
    for standing in standings:
        own, baseline = ((findings or {}).get(name, []) for name in (standing["method"], INTERPOLATION))
        standing["full_resolution"] = _at_full_resolution(own, baseline)
    return sorted(standings, key=_place)


def _at_full_resolution(own: list[Finding], plain: list[Finding]) -> dict[str, Any]:
    both = [
        (ours["unexplained"], theirs["unexplained"])
        for ours, theirs in zip(own, plain, strict=False)
        if "unexplained" in ours and "unexplained" in theirs
    ]
    return {
        "gain_db": fmean(10 * np.log10(theirs / ours) for ours, theirs in both) if both else None,
        "detail_shown": fmean(1 - ours for ours, _ in both) if both else None,
        "reasons": list(dict.fromkeys(each["reason"] for each in own if "reason" in each)),
    }


def _place(standing: Standing) -> tuple[int, bool, float]:
    full = standing["full_resolution"]["gain_db"]
    gain = standing["gain_db"] or 0
    return -standing["windows"], full is None, -(gain if full is None else min(gain, full))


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
                "check the co-registration and the spectral response."
            )
        elif name != INTERPOLATION and (full := standing.get("full_resolution")):
            if full["gain_db"] is None and full["reasons"]:
                found.append(f"{name} was not judged at full resolution. {' '.join(full['reasons'])}")
            elif full["gain_db"] is not None and full["gain_db"] < _BLURRED_DB:
                found.append(
                    f"At full resolution {name} shows only {full['detail_shown']:.0%} of the MSI's detail, so expect "
                    "blur or blocks. A geocoded or oversampled HSI can cause that, and so can changed ground."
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
