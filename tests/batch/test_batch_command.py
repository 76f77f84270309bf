import json
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import psutil
import pytest
import sweeps
from clusters import two_workers
from sweeps import diary, results, until
from synthetic import mixed_scene, observe

COMMAND = [
    "batch",
    "in/pairs.csv",
    "--out",
    "out",
    "--plugin",
    "toy.py",
    "--method",
    "blocks",
    "--scale",
    "4",
]


@pytest.fixture
def table():
    """Writes a table in a folder of its own, with a row for each name and what its method is to do."""
    sweeps.set_up()
    Path("in").mkdir()
    pair = observe(*[mixed_scene(40, 40, 16)] * 2)
    for name in ("hsi", "msi", "response"):
        np.save(f"in/{name}.npy", getattr(pair, name))

    def write(acts, page="no"):
        lines = (
            f"{name},hsi.npy,msi.npy,response.npy,act={act},{page == 'no'}\n" for name, act in acts.items()
        )
        Path("in/pairs.csv").write_text("name,hsi,msi,response,set,no-page\n" + "".join(lines), "utf-8")

    return write


def statuses():
    return {row["name"]: row["status"] for row in results()}


@pytest.mark.usefixtures("own_registry")
def test_a_bad_pair_costs_its_row_and_only_what_failed_or_changed_is_done_again(cli, table):
    table({"a": "well", "b": "exit", "c": "well", "d": "well", "D": "well", "theirs": "well"})
    Path("out/theirs").mkdir(parents=True)
    Path("out/theirs/result.json").write_text("precious")
    done = cli(*COMMAND)
    assert (done.status, "3 of 6 pairs failed" in done.err) == (1, True)
    assert [name for name, status in statuses().items() if status == "ok"] == ["a", "c", "d"]
    assert (Path("out/theirs/result.json").read_text(), "--overwrite" in results()[5]["reason"]) == (
        "precious",
        True,
    )
    assert str(Path.cwd()) not in Path("out/results.csv").read_text() + Path("out/report.html").read_text()
    assert len(set(diary(1))) == 2  # A process serves until it fails.

    alone = ["in/hsi.npy", "in/msi.npy", "--response", "in/response.npy", "--no-page", "--out", "alone"]
    assert cli("fuse", *alone, *COMMAND[4:]).status == 0
    assert np.array_equal(np.load("alone/hsi_sri.npy"), np.load("out/d/hsi_sri.npy"))

    table({"a": "well", "b": "mended", "c": "changed", "d": "well", "theirs": "well"})
    Path("out/d/hsi_sri.npy").unlink()
    Path("diary").write_text("")
    assert cli(*COMMAND, "--overwrite").status == 0
    assert diary() == ["mended", "changed", "well", "well"]
    assert json.loads(Path("out/c/result.json").read_text())["options"]["act"] == "changed"
    assert "5 of 5 pairs are done already" in cli(*COMMAND).err


def test_a_batch_goes_on_after_it_is_killed_and_after_a_worker_is(cli, table, tmp_path):
    pytest.importorskip("distributed")
    table({"a": "well", "b": "wait", "c": "wait", "d": "later"})
    with subprocess.Popen([sys.executable, "-m", "fresco_bench", *COMMAND, "--jobs", "2"]) as first:
        until(lambda: diary().count("wait") == 2)
        assert "Another batch" in cli(*COMMAND).err
        orphans = psutil.Process(first.pid).children(recursive=True)
        first.kill()
    until(lambda: not any(each.is_running() and each.status() != psutil.STATUS_ZOMBIE for each in orphans))
    Path("diary").write_text("")

    with two_workers(tmp_path) as (address, workers):

        def kill_a_busy_worker():
            try:
                until(lambda: diary().count("wait") == 2)
                orphans = psutil.Process(workers[0].pid).children(recursive=True)
                workers[0].kill()
                psutil.wait_procs(orphans, 5)
            finally:
                Path("go").touch()

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        done = cli(*COMMAND, "--scheduler", address)
        killer.join()
    assert (done.status, sorted(diary())) == (0, ["later", "wait", "wait", "wait"])
    assert statuses() == dict.fromkeys("abcd", "ok")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows allows no such name")
def test_the_page_shows_a_name_as_text_and_links_to_each_pairs_own(cli, table):
    name = "=<img src=x onerror=document.title='taken'> #1 é?"
    table({name: "well", "../bad": "well"}, page="yes")
    assert cli(*COMMAND).status == 1
    assert list(statuses()) == [f"'{name}", "../bad"]
    if (chromium := shutil.which("chromium") or shutil.which("google-chrome")) is None:
        pytest.skip("needs Chromium or Chrome")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_context(offline=True).new_page()
        page.goto(Path("out/report.html").absolute().as_uri())
        assert (page.title(), page.locator("tbody th").all_inner_texts()) == (
            "The pairs of pairs.csv",
            [name, "../bad"],
        )
        assert page.locator("img").evaluate(
            "async picture => { await picture.decode(); return picture.naturalWidth }"
        )
        page.get_by_role("link", name=name).click()
        assert "hsi.npy" in page.title()


def test_a_folder_of_other_results_is_refused(cli, table):
    table({"a": "well"})
    Path("out").mkdir()
    Path("out/results.csv").write_text("a sweep's")
    assert (cli(*COMMAND).status, Path("out/results.csv").read_text()) == (2, "a sweep's")
