"""Scoring methods on the user's own pair: by Wald's protocol, as a sweep over a few windows, and at full resolution."""

import json
import logging
from collections.abc import Mapping, Sequence
from operator import itemgetter
from pathlib import Path
from typing import Any

from fresco_bench.benchmark.sweep.coordinator import sweep
from fresco_bench.benchmark.sweep.job import Resources
from fresco_bench.benchmark.sweep.suite import expand
from fresco_bench.benchmark.validation import _full_resolution, ranking
from fresco_bench.benchmark.validation._survey import Survey
from fresco_bench.benchmark.validation.wavelengths import write_band_errors
from fresco_bench.engine.record import FORMAT_VERSION
from fresco_bench.errors import InputError
from fresco_bench.pair import Pair
from fresco_bench.plugin_host.registry import registry
from fresco_bench.system.staging import write_whole
from fresco_bench.system.strict_json import plain

logger = logging.getLogger("fresco_bench")

RECORD = "validation.json"
METRICS = ("psnr", "sam", "ergas", "rmse")


def validate(
    pair: Pair,
    methods: Sequence[str],
    out: Path,
    *,
    unit: float = 1,
    register: bool = False,
    factor: int | None = None,
    options: Mapping[str, Any] | None = None,
    preset: str = "fast",
    seed: int = 0,
    device: str = "auto",
    plugins: Sequence[Path] = (),
    track: bool = False,
    command: str = "",
) -> dict[str, Any]:
    """Reduce the pair, fuse it with each method and with interpolation, and score against the real HSI.

    Each method also fuses the pair as it is, and is ranked by the lesser of its two gains over interpolation.
    `unit` takes the pair's values to the HSI's own, as `Pairing.unit` does. A method that does only MSR is
    registered, since the reference lies on the HSI's grid; `register` asks that for all. Returns what
    `validation.json` holds.
    """
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is not a folder. Give another --out.")
    entrants = [
        {"name": name, "register": register or "hsr" not in registry().method_class(name).tasks}
        for name in dict.fromkeys(methods)
        if name != ranking.INTERPOLATION
    ]
    if not entrants:
        raise InputError("There is no method to compare with interpolation. Give --method.")
    suite = {"method": [ranking.INTERPOLATION, *entrants], "task": "hsr", "metrics": METRICS}
    specs = expand(
        suite | {"preset": preset, "seed": seed}, options={k: [v] for k, v in (options or {}).items()}
    )

    survey = Survey.of(pair)
    windows, divisor = survey.reduced_windows(factor)
    if survey.oversampling > 1:
        logger.info(
            f"The HSI resolves only about {survey.oversampling} cells of its grid, so the reference has one pixel "
            "for that many a side."
        )
    # Named by content, so that the runs of another pair in the same folder stay.
    scenes = {window.checksum: window for window in windows}
    logger.info(
        f"Reduced the HSI by {windows[0].factor}, in: {'; '.join(window.name for window in windows)}."
    )
    entries = sweep(
        [spec.model_copy(update={"dataset": name}) for name in scenes for spec in specs],
        out,
        name=out.resolve().name,
        command=command,
        plugins=list(plugins),
        resources=Resources(device),
        cluster=None,
        track=track,
        scenes=scenes,
    )
    # A run's key covers the method's code, options and files.
    runs = {
        entry["columns"]["method"]: entry["key"]
        for entry in sorted(entries, key=itemgetter("key"))
        if entry["record"]
    }
    full_windows = survey.full_windows()
    findings = _full_resolution.findings(
        {runs[spec.method]: spec for spec in specs if spec.method in runs},
        full_windows,
        survey.psf_sigma,
        out,
        plugins,
        device,
    )
    standings = ranking.rank(entries, out, unit * divisor, findings)
    record = {
        "format_version": FORMAT_VERSION,
        "reduction_factor": windows[0].factor,
        "windows": [window.name for window in windows],
        "nyquist_gains": [window.nyquist_gain for window in windows],
        "oversampling": survey.oversampling,
        "full_resolution_windows": list(full_windows),
        "wavelengths_nm": pair.wavelengths_nm,
        "ranking": standings,
        "warnings": ranking.warnings(standings, len(windows)),
    }
    record = plain(record)
    write_band_errors(out, standings, pair.wavelengths_nm)
    write_whole(out / RECORD, json.dumps(record, indent=2).encode() + b"\n")
    for warning in record["warnings"]:
        logger.warning(warning)
    return record
