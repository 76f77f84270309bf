"""What a batch costs beyond its method: python tests/studies/batch_study.py [PAIRS] [JOBS] [FLAG]...

The pairs are the small ones of the pansharpening study, each from another part of Indian Pines. The method's own
time is what the rows' records state. The rest is starting, reading, judging, writing and the pages.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from pansharpening_study import SIZES, write_pair


def main(pairs=100, jobs=2, *flags):
    with tempfile.TemporaryDirectory() as name:
        folder, lines = Path(name), ["name,hsi,msi,response"]
        for index in range(int(pairs)):
            (own := folder / str(index)).mkdir()
            write_pair(own, SIZES["small"][0], (4 * (index // 10 % 10), 8 * (index % 10)))
            lines.append(f"{index},{index}/hsi.tif,{index}/pan.tif,{index}/response.npy")
        (folder / "pairs.csv").write_text("\n".join(lines))
        command = [
            sys.executable,
            "-m",
            "fresco_bench",
            "batch",
            "pairs.csv",
            "--jobs",
            str(jobs),
            "--out",
            "out",
        ]
        start = time.perf_counter()
        subprocess.run([*command, *flags], cwd=folder, check=True)
        spent, stages = int(jobs) * (time.perf_counter() - start), Counter()
        for file in folder.glob("out/*/result.json"):
            stages.update(json.loads(file.read_text())["seconds"])
    print(
        f"Seconds a pair, by stage: { ({stage: round(total / int(pairs), 3) for stage, total in stages.items()}) }"
    )
    print(
        f"{pairs} pairs on {jobs} of {os.cpu_count()} cores took {spent / int(pairs):.2f} s a pair and core, which is "
        f"{spent / stages['total']:.2f} times the method's own time."
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
