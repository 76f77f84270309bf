"""One HTML file that shows a fusion, and needs nothing but a browser."""

import re
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from fresco_bench.delivery.findings import findings
from fresco_bench.delivery.page.views import Basis, View
from fresco_bench.engine._verdict import percent, verdict
from fresco_bench.engine.method_call import valid_pixels
from fresco_bench.fusion import Task
from fresco_bench.io import previews
from fresco_bench.lazy import Image, LazyImage
from fresco_bench.ops.pose import Pose
from fresco_bench.preparation.assembly import Pairing
from fresco_bench.system._folder_names import without_folders
from fresco_bench.system.threads import in_threads

NAME = "report.html"
SPECTRA_BYTES = 5_000_000
"""Of all views together. Their other layers take at most 1.1 MB each, which keeps the page under 10 MB."""
INFRARED_NM = 850.0, 650.0, 550.0
NEAR_ENOUGH_NM = 80
_PROGRESS = re.compile("(Resuming at|Stopped after) step|Will write")
"""Notes on how the run went, which say nothing of its result."""


class Page:
    """Watches the results as they are written, so that a lazy one is computed once."""

    def __init__(self, pairing: Pairing, pose: Pose | None, tasks: tuple[Task, ...]) -> None:
        self.pairing, self.pose, self.basis = pairing, pose, Basis.of(pairing)
        self.views = [
            view for task in tasks[::-1] for view in View.all_of(task, valid_pixels(pairing.pair, task))
        ]

    def watch(self, task: Task, layer: str, image: Image) -> LazyImage:
        """The same image, whose strips must then be read once and in order. `layer` is `result` or a map's name."""

        def read_rows(start: int, stop: int) -> np.ndarray:
            strip = image[start:stop]
            self.take(task, layer, start, strip)
            return strip

        return LazyImage((image.shape[0], image.shape[1], image.shape[2]), read_rows)

    def take(self, task: Task, layer: str, start: int, strip: np.ndarray) -> None:
        for view in (view for view in self.views if view.task == task):
            part, hsi = view.cut(start, strip), self.pairing.hsi
            if layer == "result":
                part = self.basis.encode(part.take(hsi.good_bands, 2) if hsi.bad_bands else part)
            view.layers.setdefault(layer, []).append(part.copy())

    def write(self, folder: Path, record: dict[str, Any], names: tuple[str, str]) -> None:
        pairing, budget = self.pairing, SPECTRA_BYTES // len(self.views)
        wavelengths = pairing.pair.wavelengths_nm
        inputs, good = [*pairing.hsi.files, *pairing.msi.files], pairing.hsi.good_bands

        given = record["inputs"]["hsi"]
        every_band = len(good) == given["shape"][2] - len(given["bad_bands"])

        def shown(lines: list[str]) -> list[str]:
            return [without_folders(line, inputs) for line in lines if not _PROGRESS.match(line)]

        data = {
            "views": in_threads(
                lambda view: view.payload(pairing, self.pose, self.basis, budget), self.views
            ),
            "mean": self.basis.mean.tolist(),
            "decoder": [[float(f"{value:.4g}") for value in row] for row in self.basis.decoder],
            "positions": (good if wavelengths is None else wavelengths).tolist(),
            "bands": good.tolist(),
            "noise": record.get("noise_bands", []) if every_band else [],
            "axis": "Band (from 0)" if wavelengths is None else "Wavelength (nm)",
            "composites": (composites := _composites(wavelengths, len(self.basis.mean))),
            "order": list(composites),
        }
        template, script = _template()
        page = template.render(
            names=names,
            record=record,
            verdict=verdict(record),
            warnings=shown(record["warnings"]),
            notes=shown(record["notes"]),
            findings=shown(findings(record)),
            misfit=percent(self.basis.misfit),
            data=data,
            script=script,
        )
        (folder / NAME).write_text(page, "utf-8", errors="replace")


@cache
def _template() -> tuple[Any, str]:
    """Compiled once, for all the pairs of a batch; and the page's script."""
    import jinja2

    page, script = (files(__name__).joinpath(name).read_text("utf-8") for name in ("page.html", "page.js"))
    return jinja2.Template(page, autoescape=True), script


def _composites(wavelengths: np.ndarray | None, bands: int) -> dict[str, list[int]]:
    """Without wavelengths, the bands are where those of a spectrometer from 400 to 2,500 nm would be."""
    known = wavelengths is not None
    centres = wavelengths if wavelengths is not None else np.linspace(400, 2500, bands)
    found = {}
    for name, wanted in (("True colour", previews.RGB_NM), ("Infrared", INFRARED_NM)):
        distances = np.abs(centres - np.array(wanted)[:, None])
        if distances.min(1).max() < NEAR_ENOUGH_NM and len(set(distances.argmin(1))) == 3:
            found[name if known else f"{name}, if the bands span 400 to 2,500 nm"] = distances.argmin(
                1
            ).tolist()
    if len(found) < 2 or not known:
        found["False colour"] = list(previews.rgb_bands(None, bands))
    return found
