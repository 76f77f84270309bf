import subprocess
import sys


def test_a_path_that_the_console_cannot_show_is_escaped(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    arguments = ["run", "--method", "lanczos", "--metric", "psnr", "--no-track", "--out", "café"]
    done = subprocess.run([sys.executable, "-m", "fresco_bench", *arguments], capture_output=True, check=True)
    assert rb"caf\xe9" in done.stdout
