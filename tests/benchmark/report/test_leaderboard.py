from pathlib import Path

from fresco_bench.benchmark.report.leaderboard import defeats, leaderboards
from fresco_bench.benchmark.report.tables import summarise
from fresco_bench.benchmark.score_table import Row, write_results


def runs(method, dataset, *psnrs, sam=1, **changes):
    fields = {
        "degradation": "mtf",
        "task": "hsr",
        "status": "ok",
        "seconds": 2,
        "peak_memory_mb": 90,
    } | changes
    return [
        Row(method=method, dataset=dataset, seed=seed, scores={"psnr": psnr, "sam": sam}, **fields)
        for seed, psnr in enumerate(psnrs)
    ]


ROWS = [
    *runs("lanczos", "a", 20, sam=5),
    *runs("lanczos", "b", 30, sam=5),
    *runs("fresco-plus", "a", 25, 26, 27),
    *runs("fresco-plus", "b", 35, 36, 37),
    *runs("<rival>", "a", 26.5, variant="registered"),
    *runs("<rival>", "b", 34.5, sam=0.5, variant="registered"),
    *runs("frail", "a", 22, sam=2),
    *runs("frail", "b", 99, status="failed"),
]


def test_ranks_gains_and_leads_are_worked_by_hand():
    (board,) = leaderboards(summarise(ROWS))
    assert board.title == "HSR over 2 pairs"
    assert [row[:5] for row in board.rows] == [
        ["fresco-plus", "2 of 2", "1.50", "+6.00", "+0.50 (within the spread)"],
        ["<rival> (registered)", "2 of 2", "1.50", "+5.50", "+5.50"],
        ["lanczos", "2 of 2", "3.50", "+0.00", "-2.00"],
        ["frail", "1 of 2", "3.50", "+2.00", "-"],
    ]
    assert board.rows[0][5:] == ["2.00", "90"]


def test_every_defeat_of_the_default_method_is_named():
    assert defeats(summarise(ROWS)) == [
        "HSR on a, mtf: fresco-plus is beaten in psnr by <rival> (registered) (26.5 against 26, within the spread).",
        "HSR on b, mtf: fresco-plus is beaten in sam by <rival> (registered) (0.5 against 1).",
    ]
    assert "No other method beats" in defeats(summarise(ROWS[:8]))[0]
    assert "has no result" in defeats(summarise([ROWS[0], *runs("fresco-plus", "a", 9, status="failed")]))[0]
    assert not defeats(summarise(ROWS[:2]))


def test_the_report_opens_with_the_board_and_states_shared_settings_and_weights_once(cli):
    facts = {
        "protocol": "noise=30",
        "metric_files": {"fid": "w.pth (SHA-256 ab)"},
        "absent": {"lpips": "Tiny."},
    }
    write_results(Path("out/results.csv"), [row.model_copy(update=facts) for row in ROWS], [])
    assert cli("report", "out").status == 0
    for name in ("report.md", "report.html"):
        text = Path("out", name).read_text(encoding="utf-8")
        assert text.index("Leaderboard") < text.index("is beaten") < text.rindex("3 ok")
        assert [text.count(words) for words in ("noise=30", "w.pth", "No lpips", "<rival>")] == [1, 1, 1, 0]
        assert "spread of" in text
