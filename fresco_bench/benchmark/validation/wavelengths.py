"""The error of each method by wavelength, as a table and a figure."""

import io
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from fresco_bench.benchmark.report.charts import drawing, with_gaps
from fresco_bench.benchmark.score_table import csv_text
from fresco_bench.benchmark.validation.ranking import INTERPOLATION, Standing
from fresco_bench.system.staging import write_whole

TABLE, FIGURE = "error_by_wavelength.csv", "error_by_wavelength.png"


def write_band_errors(out: Path, standings: list[Standing], wavelengths_nm: np.ndarray | None) -> None:
    """RMSE in the HSI's units. Without wavelengths, the good bands are counted from 0."""
    shown = [standing for standing in standings if standing["band_rmse"]]
    if not shown:
        return
    bands = np.arange(len(shown[0]["band_rmse"])) if wavelengths_nm is None else wavelengths_nm
    axis = "good band" if wavelengths_nm is None else "wavelength (nm)"
    lines = zip(bands.tolist(), *(standing["band_rmse"] for standing in shown), strict=True)
    header = [axis, *(standing["label"] for standing in shown)]
    write_whole(out / TABLE, csv_text([header, *lines]).encode(errors="replace"))

    with drawing():
        figure, picture = Figure((9, 4)), io.BytesIO()
        plot = figure.add_subplot(
            title="Error against the real HSI", xlabel=axis, ylabel="RMSE, in the HSI's units"
        )
        for standing in shown:
            style = "k--" if standing["method"] == INTERPOLATION else "-"
            # The space keeps matplotlib from hiding a name that starts with an underscore.
            plot.plot(
                *with_gaps(bands, standing["band_rmse"]), style, linewidth=1.2, label=f" {standing['label']}"
            )
        plot.set_ylim(bottom=0)
        figure.legend(loc="outside right upper")
        figure.savefig(picture, format="png", dpi=120)
    write_whole(out / FIGURE, picture.getvalue())
