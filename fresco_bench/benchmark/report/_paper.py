"""The table that goes in a paper: a row per method, mean and deviation over scenes, and a block per scale."""

from dataclasses import dataclass
from statistics import fmean, stdev

from fresco_bench.benchmark.report._conditions import (
    in_words,
    is_simulated,
    protocol_of,
    scale_of,
    split_settings,
)
from fresco_bench.benchmark.report.table import Cell, Line, Table, grouped
from fresco_bench.benchmark.score_table import ELSEWHERE, Row
from fresco_bench.plugin import Dataset, Protocol
from fresco_bench.plugin_host.registry import registry

COSTS = {"parameters": ("Params (M)", 1e6), "flops": ("FLOPs (G)", 1e9)}
"""By column of `results.csv`: the heading and the unit."""
_MOST_NAMES = 3
"""Of training scenes in a note. The tables of single pairs name them all."""


@dataclass
class Entry:
    """A method over the scenes of a block."""

    label: str
    cells: dict[str, Cell]
    complete: bool = True
    """False if it has no score on some scene, so that its means compare with no others."""
    quoted: bool = False


@dataclass
class Block:
    title: str
    entries: list[Entry]


@dataclass
class PaperTable:
    subject: str
    """The task and the scenes, in words."""
    conditions: list[str]
    """What all blocks have in common, in words."""
    metrics: dict[str, bool | None]
    blocks: list[Block]
    notes: list[str]

    @property
    def columns(self) -> list[str]:
        entries = [entry for block in self.blocks for entry in block.entries]
        return [*self.metrics, *(name for name in COSTS if any(name in entry.cells for entry in entries))]

    def caption(self, *, with_conditions: bool = True) -> str:
        cells = [cell for block in self.blocks for entry in block.entries for cell in entry.cells.values()]
        spread = any(cell.spread is not None for cell in cells)
        sentences = [
            self.subject
            + (f" ({', '.join(self.conditions)})" if with_conditions and self.conditions else ""),
            "Scores are the mean ± the standard deviation over scenes" * spread,
            "The best is in bold" * any(cell.best for cell in cells),
            "FLOPs are for one scene, and count a multiply-add as two" * ("flops" in self.columns),
        ]
        return " ".join(f"{sentence}." for sentence in sentences if sentence)


_Scenes = dict[tuple[str, str, str], list[Line]]
"""The methods' lines on each scene."""


def paper_tables(tables: list[Table]) -> list[PaperTable]:
    """One for the co-registered pairs of named protocols, on which the two tasks are one; and one for each task."""
    lines = [(table, line) for table in tables for line in table.lines if not line.quoted]
    groups = grouped(lines, lambda pair: _is_aligned(pair[1].rows[0]) or pair[0].task)
    found = [_table(group) for group in groups if any(line.cells for _, line in group)]
    return [table for table in found if table.metrics]


def _is_aligned(row: Row) -> bool:
    protocol = registry().of(Protocol).get(protocol_of(row))
    return (
        bool(protocol_of(row))
        and row.shift is None
        and (not protocol or bool(protocol.settings.get("whole")))
    )


def _condition(row: Row) -> tuple[str, ...]:
    """All that sets a pair apart but its scene, in words."""
    settings = [each for each in split_settings(row.protocol) if not each.startswith(("dataset.", "scale="))]
    parts = [
        f"scale {scale_of(row):g}" if is_simulated(row) else row.degradation,
        f"{row.degradation} degradation" * (is_simulated(row) and not protocol_of(row)),
        *map(in_words, settings),
        "" if row.shift is None else f"shift {row.shift:g} and rotation {row.angle or 0:g}°",
        "offset hidden" * (row.offset == "hidden"),
        "SRF estimated" * (row.response == "estimated"),
    ]
    return tuple(filter(None, parts))


def _table(pairs: list[tuple[Table, Line]]) -> PaperTable:
    lines = [line for _, line in pairs]
    metrics = {
        name: higher
        for table, _ in pairs
        for name, higher in table.metrics.items()
        if not name.endswith(("_inside", "_outside"))
    }
    metrics = dict(sorted(metrics.items(), key=lambda item: item[0] != "psnr"))
    groups = grouped(
        sorted(lines, key=lambda line: scale_of(line.rows[0])), lambda line: _condition(line.rows[0])
    )
    conditions = [_condition(group[0].rows[0]) for group in groups]
    shared = [part for part in conditions[0][1:] if all(part in others for others in conditions)]
    blocks, notes, names = [], [], []
    for group, condition in zip(groups, conditions, strict=True):
        title = ", ".join(part for part in condition if part not in shared)
        scenes = {_scene_key(alike[0]): alike for alike in grouped(group, _scene_key)}
        names.append(_scene_names(scenes))
        entries = _entries(scenes, metrics)
        quoted, remarks = _published(scenes, metrics)
        blocks.append(Block(title[0].upper() + title[1:], entries + quoted))
        notes += remarks + _remarks(group)
    if len(set(names)) > 1:
        for block, name in zip(blocks, names, strict=True):
            block.title += f": {name}"
    first = lines[0].rows[0]
    what = (
        "Fusion of co-registered pairs"
        if _is_aligned(first)
        else f"Super-resolution of the {first.task[0].upper()}SI"
    )
    subject = what + f" on {names[0]}" * (len(set(names)) == 1)
    return PaperTable(subject, shared, metrics, blocks, list(dict.fromkeys(notes)))


def _scene_key(line: Line) -> tuple[str, str, str]:
    row = line.rows[0]
    options = [each for each in split_settings(row.protocol) if each.startswith("dataset.")]
    return row.dataset, row.data_checksum, ", ".join(options)


def _scene_names(scenes: _Scenes) -> str:
    rows = [lines[0].rows[0] for lines in scenes.values()]
    names = [(row.scene or row.dataset) + " (synthetic)" * row.synthetic for row in rows]
    if (wanted := _test_scenes(rows[0])) and set(names) <= wanted:
        dataset = registry().get(Protocol, protocol_of(rows[0])).dataset
        if set(names) == wanted:
            return f"all {len(wanted)} test scenes of {dataset}"
        return f"{len(names)} of the {len(wanted)} test scenes of {dataset}: {', '.join(names)}"
    return f"{len(names)} scenes: {', '.join(names)}" if names[1:] else names[0]


def _test_scenes(row: Row) -> set[str]:
    """Empty unless the row is under a protocol that is installed here and has a test split."""
    protocol = registry().of(Protocol).get(protocol_of(row))
    dataset = registry().of(Dataset).get(protocol.dataset) if protocol else None
    return set(dataset.splits.get(protocol.test_split or "", ())) if protocol and dataset else set()


def _entries(scenes: _Scenes, metrics: dict[str, bool | None]) -> list[Entry]:
    """A method's seeds are averaged on each scene first."""
    by_method: dict[str, dict[tuple, Line]] = {}
    for scene, lines in scenes.items():
        for line in sorted(lines, key=lambda line: (bool(line.cells), line.rows[0].task == "msr")):
            by_method.setdefault(line.method, {})[scene] = line
    order = list(dict.fromkeys(line.method for lines in scenes.values() for line in lines))
    entries = []
    for label in order:
        scored = [line for line in by_method[label].values() if line.cells]
        cells = {}
        for name in metrics:
            if (means := [line.cells[name].mean for line in scored if name in line.cells]) and len(
                means
            ) == len(scored):
                cells[name] = Cell(fmean(means), stdev(means) if means[1:] else None, len(means))
        for name in COSTS:
            if counts := [value for line in scored for row in line.rows if (value := getattr(row, name))]:
                cells[name] = Cell(fmean(counts), None, len(counts))
        complete = len(scored) == len(scenes)
        entries.append(
            Entry(label + f" ({len(scored)} of {len(scenes)} scenes)" * (not complete), cells, complete)
        )
    for name, higher in metrics.items():
        rivals = [entry.cells[name] for entry in entries if entry.complete and name in entry.cells]
        if higher is not None and len(rivals) > 1:
            best = (max if higher else min)(cell.mean for cell in rivals)
            for cell in rivals:
                cell.best = cell.mean == best
    return entries


def _published(scenes: _Scenes, metrics: dict[str, bool | None]) -> tuple[list[Entry], list[str]]:
    """The source's figures, if the protocol was kept to the letter on its whole test set; and what to say."""
    rows = [lines[0].rows[0] for lines in scenes.values()]
    first, protocol = rows[0], registry().of(Protocol).get(protocol_of(rows[0]))
    if protocol is None:
        return [], []
    notes = []
    settings = [each for each in split_settings(first.protocol) if each.startswith("metric.psnr.")]
    options = protocol.settings.get("metric_options", {})
    if (peak := options.get("psnr.peak")) and "psnr" in metrics and not settings:
        how = "the mean over bands" if options.get("psnr.by_band", True) else "over the whole cube"
        notes.append(f"Under {protocol.name}, PSNR is {how}, with a peak of {peak:g}.")
    if not protocol.quoted:
        return [], notes
    scored = {lines[0].rows[0].scene for lines in scenes.values() if any(line.cells for line in lines)}
    if len(scored) != len(rows) or scored != (_test_scenes(first) or {""}):
        return [], [*notes, "Published figures are means over the whole test set, so none is quoted."]
    as_published = all(row.protocol == protocol.name for row in rows) and first.shift is None
    if not as_published or first.offset == "hidden" or first.response == "estimated":
        return [], [*notes, "Published figures are not quoted where settings depart from the protocol."]
    columns = {*metrics, *COSTS}
    quoted = [
        Entry(
            f"{name} (quoted)",
            {key: Cell(figures[key], None, 0) for key in columns & figures.keys()},
            quoted=True,
        )
        for name, figures in protocol.quoted.items()
    ]
    return quoted, [
        *notes,
        f"Under {protocol.name}, quoted rows are from {protocol.source}, and were not measured here.",
    ]


def _in_brief(trained_on: str) -> str:
    """
    >>> _in_brief("a, b, c, d (synthetic) for 9 steps")
    '4 scenes (1 synthetic) for 9 steps'
    """
    names, _, steps = trained_on.rpartition(" for ")
    count, synthetic = names.count(", ") + 1, names.count("(synthetic)")
    brief = f"{count} scenes" + f" ({synthetic} synthetic)" * bool(synthetic) + f" for {steps}"
    return brief if count > _MOST_NAMES else trained_on


def _remarks(lines: list[Line]) -> list[str]:
    notes = []
    for line in (line for line in lines if line.cells):
        done = [row for row in line.rows if row.status == "ok"]
        notes += [
            f"{line.method} was trained on {_in_brief(row.trained_on)}." for row in done if row.trained_on
        ]
        notes += [f"{line.method} {row.caveat}." for row in done if row.caveat]
        if len(done) > 1:
            notes.append("Where a method ran with several seeds, its score on a scene is their mean.")
        if done[0].variant == ELSEWHERE:
            notes.append("Results computed elsewhere were scored here, from files.")
    return notes
