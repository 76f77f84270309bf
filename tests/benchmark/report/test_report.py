import csv
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from synthetic import mixed_scene

from fresco_bench.benchmark.report.samples import ERROR_RANGE, from_jpeg, sample
from fresco_bench.benchmark.report.tables import summarise
from fresco_bench.benchmark.score_table import Row, read_results, write_results


def row(method="a", psnr=30.0, **changes):
    fields = {
        "dataset": "d",
        "degradation": "gaussian",
        "seed": 0,
        "task": "hsr",
        "status": "ok",
        "seconds": 1,
    }
    return Row(method=method, **fields | {"scores": {"psnr": psnr}} | changes)


def report(cli, rows):
    write_results(Path("out/results.csv"), rows, [])
    assert cli("report", "out").status == 0
    return {path.name: path.read_text(encoding="utf-8") for path in Path("out").iterdir()}


def test_mean_spread_best_failures_and_absent_metrics(cli):
    rows = [
        row("a", psnr, seed=seed, absent={"fid": "No weights."}) for seed, psnr in enumerate((30, 32, 34))
    ]
    rows += [
        row("b", 31),
        row("b", seed=1, status="timed out", reason="Too slow.", scores={}),
        row(task="msr", synthetic=True),
    ]
    text = report(cli, rows)["report.md"]
    assert "| a | 3 ok | **32.00** ± 2.00 | 1.00 ± 0.00 |" in text
    assert "| b | 1 ok, 1 timed out | 31.00 | 1.00 |" in text
    assert "b, seed 1: timed out. Too slow." in text
    assert text.count("fid") == 1
    assert "No fid in 1 of 2 tables: No weights." in text
    assert re.findall("\n## (.SR.*)", text) == ["MSR on d (synthetic), gaussian", "HSR on d, gaussian"]


def test_the_best_follows_each_metrics_direction_and_condition():
    rows = [
        row(name, offset=offset, scores={"sam": value, "own": value}, higher_is_better={"own": True})
        for name, offset, value in (
            ("a", "given", 1),
            ("b", "given", 2),
            ("a", "hidden", 4),
            ("b", "hidden", 3),
        )
    ]
    (table,) = summarise(rows)
    assert [line.label for line in table.lines if line.cells["sam"].best] == [
        "a (offset given)",
        "b (offset hidden)",
    ]
    assert [line.cells["own"].best for line in table.lines] == [False, True, True, False]


@pytest.mark.parametrize(
    ("changes", "quoted"),
    [
        ({}, [27.37]),
        ({"dataset": "terrain", "degradation": "uniform", "task": "msr"}, [44.59]),
        ({"response": "estimated"}, [27.06]),
        ({"variant": "translator.scale_weight=0"}, [27.37, 22.72]),
        ({"dataset": "terrain-sim"}, []),
        ({"offset": "given"}, []),
        ({"protocol": "noise=30"}, []),
        ({"shift": 0, "angle": 0}, []),
    ],
)
def test_figures_are_quoted_for_the_same_scene_and_protocol_alone(changes, quoted):
    (table,) = summarise(
        [row("fresco", **{"dataset": "pavia", "offset": "hidden", "response": "known"} | changes)]
    )
    assert [line.cells["psnr"].mean for line in table.lines if line.quoted] == quoted
    assert any("not measured here" in note for note in table.notes) == bool(quoted)


def test_names_stay_text(cli):
    name = r"=<b>$x^$_|\input&"
    files = report(cli, [row(name, dataset=name, shift=shift, angle=0) for shift in (0, 0.5)])
    assert "<b>$" not in files["report.html"]
    assert "Scores against misalignment" in files["report.html"]
    assert r"=\<b\>\$x^\$\_\|\\input\&" in files["report.md"]
    assert r"\$x\textasciicircum{}\$\_\textbar{}\textbackslash{}input\&" in files["tables.tex"]
    for table in ("results.csv", "summary.csv"):
        assert next(csv.DictReader(files[table].splitlines()))["method"] == f"'{name}"


@given(st.text("'=-@\"\t\r\n,;é a", min_size=1), st.floats(allow_nan=False, allow_infinity=False))
def test_results_survive_the_file(tmp_path_factory, text, value):
    path = tmp_path_factory.mktemp("results") / "results.csv"
    rows = [row(text, scores={"seconds": value}, absent={"x": text})]
    write_results(path, rows, ["psnr"])
    (back,) = read_results(path)
    assert back.model_dump(exclude={"method"}) == rows[0].model_dump(exclude={"method"})
    assert back.method.split() == text.split()


def test_a_sweeps_page_is_self_contained_and_a_bare_copy_has_one_too(cli, tmp_path):
    scene = mixed_scene(40, 40, 16)
    scene[:6, :6] = np.nan
    np.save("scene.npy", scene)
    cli(
        "sweep",
        "--method",
        "lanczos",
        "--dataset",
        tmp_path / "scene.npy",
        "--metric",
        "psnr",
        "--out",
        tmp_path / "out",
        "--no-track",
    )
    Path("copy").mkdir()
    shutil.copy("out/results.csv", "copy")
    for folder, crops in (("out", 1), ("copy", 0)):
        assert cli("report", folder).status == 0
        page = Path(folder, "report.html").read_text(encoding="utf-8")
        assert page.count('alt="Error map"') == crops
        assert "fresco-bench sweep --out out --method lanczos --dataset scene.npy" in page
        assert str(tmp_path) not in page
        assert set(re.findall(r'(?:src|href)="(data:|.)', page)) == {"data:", "#"}


def test_a_sample_shows_a_known_error():
    truth = 0.9 * mixed_scene(100, 130, 8)
    found = sample(truth + 0.02, truth, [0, 1, 2], None)
    low, high = ERROR_RANGE
    assert found.band_errors == pytest.approx([0.02] * 8)
    assert low * (high / low) ** (from_jpeg(found.error_map) / 255) == pytest.approx(0.02, rel=0.03)


@pytest.mark.parametrize("content", [None, "", "a,b\n1,2\n", "method,seed\nx\n"])
def test_what_is_not_a_sweep_is_refused(cli, content):
    if content is not None:
        Path("results.csv").write_text(content)
    finished = cli("report", ".")
    assert finished.status == 2
    assert "results.csv" in finished.err
