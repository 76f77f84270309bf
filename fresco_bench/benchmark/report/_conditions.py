"""Reading back what a row of `results.csv` says of its pair, and putting it in words."""

import re
from collections import defaultdict

from fresco_bench.benchmark.score_table import Row
from fresco_bench.system._folder_names import without_folders

_DEFAULT_SCALE = 4
"""Of a row that states none."""
_NOT_SIMULATED = ("ready pair", "Wald's protocol")
_WORDS = {
    "noise": "noise at {} dB",
    "flaws.hsi_noise": "HSI noise at {} dB",
    "flaws.msi_noise": "MSI noise at {} dB",
    "flaws.geocoding": "geocoding at {}°",
    "msi_bands": "{} MSI bands",
    "sensor": "the SRFs of {}",
    "spectral": "the MSI by {}",
    "degradation": "{} degradation",
    "whole": "whole scenes",
}


def split_settings(text: str) -> list[str]:
    return re.split(r", (?=[\w.-]+=)", text) if text else []


def protocol_of(row: Row) -> str:
    """The named protocol, or nothing."""
    first = next(iter(split_settings(row.protocol)), "")
    return "" if "=" in first else first


def is_simulated(row: Row) -> bool:
    return row.degradation not in _NOT_SIMULATED


def scale_of(row: Row) -> float:
    stated = re.search(r"(?:^|, )scale=(\d+)", row.protocol)
    return row.scale or (int(stated[1]) if stated else _DEFAULT_SCALE)


def in_words(setting: str) -> str:
    """
    >>> [in_words(each) for each in ("cave-x4", "noise=30", "flaws.warp=0.5", "degradation.sigma=2")]
    ['protocol cave-x4', 'noise at 30 dB', 'warp 0.5', 'degradation sigma 2']
    """
    key, equals, value = setting.partition("=")
    if not equals:
        return f"protocol {key}"
    if key in _WORDS and value != "false":
        return _WORDS[key].format(value)
    return f"{re.sub(r'[._]', ' ', key.removeprefix('flaws.'))} {value}"


def without_folder_names(rows: list[Row]) -> list[Row]:
    """A report is passed on. Methods and pairs that only a folder tells apart get a number."""
    paths = _relative_paths(rows)
    known: dict[str, str] = {}
    twins: dict[str, list[str]] = defaultdict(list)

    def cut(text: str) -> str:
        if text not in known:
            known[text] = without_folders(text, paths)
        return known[text]

    def label(text: str) -> str:
        if text not in (alike := twins[cut(text)]):
            alike.append(text)
        return cut(text) + f" #{alike.index(text) + 1}" * (alike[0] != text)

    return [
        row.model_copy(
            update={name: cut(getattr(row, name)) for name in ("command", "reason", "trained_on", "caveat")}
            | {name: label(getattr(row, name)) for name in ("variant", "protocol")}
            | {"absent": {metric: cut(reason) for metric, reason in row.absent.items()}}
        )
        for row in rows
    ]


def _relative_paths(rows: list[Row]) -> set[str]:
    """Those that commands and settings name. In prose they could not be told from `a/b`."""
    words = {each for row in rows for text in (row.variant, row.protocol) for each in split_settings(text)}
    for command in {row.command for row in rows}:
        # Quoted as on Windows or as elsewhere; a backslash escapes nothing.
        words.update(map("".join, re.findall(r"""'([^']*)'|"([^"]*)"|(\S+)""", command)))
    values = (word.rpartition("=")[2] for word in words if "://" not in word)
    return {value for value in values if re.search(r"[/\\].", value)}
