import json
from pathlib import Path

import numpy as np
import pytest
from synthetic import mixed_scene

from fresco_bench.scoring.calibration import calibrate

PLUGIN = """
import numpy as np
from fresco_bench import Fusion, Method, hookimpl

class Dark(Method):
    name, tasks = "dark", ("msr",)

    def fuse(self, pair, context):
        shape = (*pair.msi.shape[:2], pair.hsi.shape[2])
        return Fusion(np.zeros(shape, "f"), msi_uncertainty=2 * np.sqrt((pair.msi**2).mean(2)))

@hookimpl
def register_methods(register):
    register(Dark)
"""


@pytest.mark.usefixtures("own_registry")
def test_run_scores_any_plugins_uncertainty(cli):
    """With an MSI of all bands, the error of a black result is known exactly."""
    Path("dark.py").write_text(PLUGIN)
    np.save("synthetic.npy", mixed_scene(bands=8))
    flags = "--plugin dark.py --method dark --dataset synthetic.npy --msi-bands 8 --metric psnr --no-track"
    words = flags.split()
    found = json.loads(cli("run", *words, "--json").out)["calibration"]
    assert found == {"msr": pytest.approx({"ratio": 2, "rank_correlation": 1}, abs=1e-3)}
    assert "error in MSR: ratio 2.00, rank correlation 1.00" in cli("run", *words).out


def test_what_cannot_be_computed_is_absent_with_its_reason():
    truth, ones = mixed_scene(12, 12), np.ones((12, 12, 1))
    assert calibrate(ones, truth, truth) == {"absent": "The result has no error to compare with."}
    assert calibrate(ones, 2 * truth, truth).keys() == {"ratio", "absent"}
