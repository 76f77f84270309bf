"""The table over all scenes, and what else sets scales, weights and folders apart."""

import shutil
import subprocess
from pathlib import Path

import networks
import numpy as np
import pytest

from fresco_bench.benchmark.report._paper import paper_tables
from fresco_bench.benchmark.report.leaderboard import leaderboards
from fresco_bench.benchmark.report.samples import sample, samples_file
from fresco_bench.benchmark.report.tables import summarise
from fresco_bench.benchmark.score_table import Row, write_results


@pytest.fixture(autouse=True)
def _toy(own_registry):
    networks.set_up()


def row(method, scene, psnr, **changes):
    fields = {
        "degradation": "gaussian",
        "protocol": "toy",
        "seed": 0,
        "task": "msr",
        "status": "ok",
        "scale": 4,
    }
    return Row(
        method=method, dataset=f"blobs-{scene}", scene=scene, scores={"psnr": psnr}, **fields | changes
    )


ROWS = [
    row("net", "c", 39, parameters=26_000, flops="2E+09"),
    row("net", "c", 41, seed=1),
    row("net", "d", 44),
    row("plain", "c", 30, task="hsr"),
    row("plain", "d", 31, task="hsr"),
    row("half_&", "c", 50),
]


def report(cli, rows, *flags):
    write_results(Path("out/results.csv"), rows, [])
    assert cli("report", "out", *flags).status == 0
    return {path.name: path.read_text(encoding="utf-8") for path in Path("out").glob("*.*")}


def test_means_and_deviations_are_over_scenes_and_only_whole_rows_can_be_best(cli):
    text = report(cli, ROWS)["paper-table.tex"]
    assert r"net & \textbf{42.00} $\pm$ 2.83 & 0.026 & 2.0 \\" in text
    assert r"plain & 30.50 $\pm$ 0.71 & - & - \\" in text
    assert r"half\_\& (1 of 2 scenes) & 50.00 &" in text
    assert r"Old (quoted) & 12.50 & 2.000 & - \\" in text
    assert "on all 2 test scenes of blobs (protocol toy)" in text


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (ROWS[:2], "1 of the 2 test scenes of blobs: c"),
        ([*ROWS, row("net", "a", 60)], "3 scenes"),
        ([each.model_copy(update={"protocol": "toy, noise=30"}) for each in ROWS], "noise at 30 dB"),
        ([each.model_copy(update={"offset": "hidden"}) for each in ROWS], "offset hidden"),
    ],
)
def test_nothing_is_quoted_beside_other_scenes_or_settings(rows, words):
    (table,) = paper_tables(summarise(rows))
    assert not any(entry.quoted for entry in table.blocks[0].entries)
    assert words in table.caption()


def test_scales_have_blocks_and_leaderboards_of_their_own():
    # As stored rows have it: the scale is stated only where it is not 4.
    rows = [
        row(method, "c", psnr, protocol=protocol, scale=None)
        for protocol, scores in (("scale=8", (20, 25)), ("", (35, 30)))
        for method, psnr in zip("ab", scores, strict=True)
    ]
    assert [block.title for block in paper_tables(summarise(rows))[0].blocks] == ["Scale 4", "Scale 8"]
    assert [(board.title, board.rows[0][0]) for board in leaderboards(summarise(rows))] == [
        ("MSR over 1 pair at scale 8", "b"),
        ("MSR over 1 pair at scale 4", "a"),
    ]


@pytest.mark.parametrize(("weights", "spread"), [("xx", None), ("xy", 0.0)])
def test_seeds_give_a_deviation_only_with_weights_of_their_own(weights, spread):
    (table,) = summarise(
        [row("net", "c", 42.41, seed=seed, weights=name) for seed, name in enumerate(weights)]
    )
    assert table.lines[0].cells["psnr"].spread == spread
    assert any("share one set of weights" in note for note in table.notes) == (spread is None)


@pytest.mark.parametrize(
    "folder",
    [
        "C:\\Users\\Ann Lee\\secret\\",
        "D:/secret/",
        "\\\\server\\secret\\",
        "/home/secret/",
        "secret/a/",
        "..\\secret\\",
    ],
)
def test_a_report_holds_no_folder_names(cli, folder):
    rows = [
        row(
            "net",
            "c",
            30,
            variant=f"weights={folder}{inner}w.bin",
            command=f"sweep --plugin '{folder}net.py'",
        )
        for inner in ("", "secret/")
    ]
    rows += [row("net", "d", 0, status="failed", reason=f"Cannot read {folder}scene.mat.")]
    files = report(cli, rows)
    assert [name for name, text in files.items() if "secret" in text or "Ann" in text] == ["results.csv"]
    assert all(words in files["report.md"] for words in ("net.py", "scene.mat", "w.bin \\#2"))


def test_figures_for_print_hold_the_whole_images(cli):
    truth = np.random.default_rng(0).random((150, 150, 3), np.float32)
    samples_file(Path("out"), "ab").parent.mkdir(parents=True)
    samples_file(Path("out"), "ab").write_text(
        f'{{"msr": {sample(truth / 2, truth, [0, 1, 2], None).model_dump_json()}}}'
    )
    report(cli, [row("net", "c", 30, run="ab", seconds=1)], "--figures", "pdf")
    _, images = (path.read_bytes() for path in sorted(Path("out/figures").iterdir()))
    assert images.count(b"/Width 150") >= 3
    assert b"Type3" not in images
    assert "pdf, png, svg" in cli("report", "out", "--figures", "bmp").err


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(cli):
    report(cli, ROWS)
    Path("main.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}\input{out/tables}\end{document}"
    )
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "main.tex"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout
