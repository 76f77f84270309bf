"""What `--help` shows of each command: its flags in groups, the common ones first, and examples."""

from typing import Any

from typer.core import TyperCommand

COMMON = {
    "run": "--method --dataset --protocol --seed --out --set --no-track --json",
    "fuse": "--out --sensor --crop --bounds --task --format --overwrite --json",
    "batch": "--out --jobs --sensor --crop --task --format",
    "validate": "--out --method --sensor --crop --factor --json",
    "register": "--out --resample --crop --overwrite --json",
    "sweep": "--out --method --dataset --degradation --protocol --results --seed --jobs",
    "export": "--out --protocol --dataset --scale --seed --format",
    "train": "--protocol --dataset --seed --set --plugin",
}
"""A command that is not here has few flags, and lists them together."""
GROUPS = {
    "How the images relate": "--response --sensor --bands --scale --offset --trust-map --tie-points --wavelengths",
    "The simulated pair": "--degradation --shift --angle --pose --msi-bands --spectral --noise --flaw --hide-offset "
    "--estimate-response --set-dataset --set-degradation --set-spectral --vary --whole",
    "The method": "--method --register --set --task --preset --materials --unmixer --translator --device --seed",
    "Scores": "--metric --set-metric",
    "What is written": "--out-bands --dtype --msi-map --no-page --overwrite --track --no-track --verbose",
    "Clouds, masks and area": "--bounds --keep-clouds --hsi-mask --msi-mask --bad-bands",
    "A lab scan": "--dark --white",
    "If a file is misread": "--nodata --hsi-nodata --msi-nodata --keep-fill --hsi-band-axis --msi-band-axis "
    "--hsi-value-scale --msi-value-scale --hsi-value-offset --msi-value-offset",
    "Machines and limits": "--jobs --scheduler --threads --timeout --memory",
}
EXAMPLES = {
    "run": [
        "--method fresco --dataset terrain",
        "--method cnmf --register --dataset indian-pines --noise 30",
    ],
    "fuse": [
        "hsi.tif photo.tif --out fused",
        "ENMAP_L2A S2A_MSIL2A.SAFE.zip --crop --dtype int16 --out fused",
    ],
    "batch": [
        "pairs.csv --out fused --jobs 4",
        "pairs.csv --crop --out fused --scheduler tcp://head-node:8786",
    ],
    "validate": ["hsi.tif msi.tif --method fresco-plus --method mtf-glp --out check"],
    "register": ["PRS_L2D.he5 S2A_MSIL2A.SAFE --crop --out prisma.tif"],
    "sweep": [
        "realistic --out study",
        "--method fresco-plus --method gsa --register --seed 0 --seed 1 --out study",
        "--protocol cave-x4 --method ssr-net --results mine=fused --out study",
    ],
    "export": ["--protocol cave-x4 --out pairs"],
    "report": ["study", "study --figures pdf"],
    "list": ["", "methods fresco-plus"],
    "info": ["S2A_MSIL2A.SAFE", "scene.mat:cube --json"],
    "score": ["estimate.npy truth.npy --metric psnr --metric sam"],
    "train": ["ssr-net --protocol cave-x4 --seed 0 --seed 1", "mc-net --dataset cave"],
    "check": ["my-method --plugin my_method.py"],
    "ui": ["", "--port 5001 --no-browser"],
}


class GroupedHelp(TyperCommand):
    """Typer groups flags only when it draws with rich, which would double the time of `--help`."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        common = COMMON.get(self.name or "")
        groups = {"Common": common, **GROUPS} if common else {}
        if self.name in ("run", "sweep", "export", "train"):
            groups["The simulated pair"] += " " + groups.pop("How the images relate")
        left = {
            each.opts[0]: record for each in self.get_params(ctx) if (record := each.get_help_record(ctx))
        }
        sections = {"Arguments": [left.pop(name) for name in list(left) if not name.startswith("-")]}
        for title, flags in groups.items():
            sections[title] = [left.pop(flag) for flag in flags.split() if flag in left]
        sections["Other" if common else "Options"] = list(left.values())
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Examples"):
            for example in EXAMPLES[self.name or ""]:
                formatter.write(f"  fresco-bench {self.name} {example}".rstrip() + "\n")
