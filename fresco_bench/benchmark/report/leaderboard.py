"""The methods across all scenes, and every case in which the default method is beaten."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import hypot
from statistics import fmean

from fresco_bench.benchmark.report._conditions import is_simulated, scale_of
from fresco_bench.benchmark.report.table import MEMORY, SECONDS, Cell, Line, Table, grouped

SCORE = "psnr"
DEFAULT_METHOD = "fresco-plus"
INTERPOLATIONS = ("lanczos", "bicubic")
HEADER = ("method", "scored", "mean rank", "gain (dB)", "lead over the next (dB)", SECONDS, MEMORY)
LEGEND = (
    "Methods are ranked by PSNR on each pair; one without a score there comes last. The gain is over "
    "interpolation. Gain, time and memory are means over the pairs that a method has scores for, and a lead is "
    "over those that both have. A lead is within the spread if it is no larger than its standard deviation over seeds."
)

Contest = dict[str, Line]
"""By label, the methods that met one pair under one condition."""


@dataclass(frozen=True)
class Leaderboard:
    title: str
    rows: list[list[str]]
    """Under `HEADER`, best first."""


def leaderboards(tables: list[Table]) -> list[Leaderboard]:
    """One for each task and scale at which methods competed. Measured pairs, each of its own scale, share one."""
    boards, several = [], len(set(map(_scale, tables))) > 1
    for group in grouped(tables, lambda table: (table.task, _scale(table))):
        contests = [contest for table in group for contest in _contests(table) if _scores(contest)]
        labels = list(dict.fromkeys(label for contest in contests for label in contest))
        if len(labels) < 2:
            continue
        ranks = {label: fmean(_rank(label, contest, len(labels)) for contest in contests) for label in labels}
        order = sorted(labels, key=ranks.__getitem__)
        rows = [
            _row(label, ranks[label], below, contests)
            for label, below in zip(order, [*order[1:], ""], strict=True)
        ]
        synthetic = sum(next(iter(contest.values())).rows[0].synthetic for contest in contests)
        pairs = f"{len(contests)} pair{'s' * (len(contests) > 1)}" + f" ({synthetic} synthetic)" * bool(
            synthetic
        )
        scale = _scale(group[0])
        where = f" at scale {scale:g}" * several if scale else ", each at its own scale" * (len(contests) > 1)
        boards.append(Leaderboard(f"{group[0].task.upper()} over {pairs}{where}", rows))
    return boards


def _scale(table: Table) -> float | None:
    row = next(row for line in table.lines for row in line.rows)
    return scale_of(row) if is_simulated(row) else None


def defeats(tables: list[Table]) -> list[str]:
    """A sentence for each pair on which another method beats the default one; or one that says there is none."""
    sentences, compared = [], False
    for table in tables:
        for contest in _contests(table):
            rivals = {label: line for label, line in contest.items() if line.rows[0].method != DEFAULT_METHOD}
            for own in (line for label, line in contest.items() if rivals and label not in rivals):
                compared = True
                if not own.cells and any(line.cells for line in rivals.values()):
                    sentences.append(f"{table.heading}: {own.label} has no result, and others have.")
                elif losses := list(_losses(own, rivals, table.metrics)):
                    sentences.append(f"{table.heading}: {own.label} is beaten {'; '.join(losses)}.")
    return sentences or [f"No other method beats {DEFAULT_METHOD} in any score on any pair."] * compared


def _losses(own: Line, rivals: Contest, metrics: dict[str, bool | None]) -> Iterator[str]:
    for name, higher in metrics.items():
        if higher is None or (ours := own.cells.get(name)) is None:
            continue
        sign, cells = 1 if higher else -1, _scores(rivals, name)
        if ahead := {
            label: lead for label, cell in cells.items() if (lead := sign * (cell.mean - ours.mean)) > 0
        }:
            best = max(ahead, key=ahead.__getitem__)
            others = f" and {len(ahead) - 1} more" * (len(ahead) > 1)
            doubt = ", within the spread" * cells[best].ties_with(ours)
            yield f"in {name} by {best} ({cells[best].mean:.4g} against {ours.mean:.4g}{doubt}){others}"


def _contests(table: Table) -> list[Contest]:
    ours = (line for line in table.lines if not line.quoted)
    groups = grouped(ours, lambda line: (line.rows[0].offset, line.rows[0].response))
    return [{line.method: line for line in lines} for lines in groups]


def _scores(contest: Contest, name: str = SCORE) -> dict[str, Cell]:
    return {label: line.cells[name] for label, line in contest.items() if name in line.cells}


def _rank(label: str, contest: Contest, entrants: int) -> float:
    """Ties share the mean of their places."""
    means = {name: cell.mean for name, cell in _scores(contest).items()}
    if label not in means:
        return (len(means) + 1 + entrants) / 2
    return 0.5 + sum((other > means[label]) + (other == means[label]) / 2 for other in means.values())


def _row(label: str, rank: float, below: str, contests: list[Contest]) -> list[str]:
    scored = [contest for contest in contests if label in _scores(contest)]
    gains = (
        contest[label].cells[SCORE].mean - plain.mean
        for contest in scored
        if (plain := _interpolation(contest))
    )
    seconds, memory = (
        [cell.mean for contest in scored if (cell := contest[label].cells.get(name))]
        for name in (SECONDS, MEMORY)
    )
    shared = [(cells[label], cells[below]) for cells in map(_scores, scored) if below in cells]
    counts = f"{len(scored)} of {len(contests)}"
    return [
        label,
        counts,
        f"{rank:.2f}",
        _mean(gains, "+.2f"),
        _lead(shared),
        _mean(seconds, ".2f"),
        _mean(memory, ".0f"),
    ]


def _interpolation(contest: Contest) -> Cell | None:
    cells = _scores(contest)
    plain = (
        cell
        for name in INTERPOLATIONS
        for label, cell in cells.items()
        if contest[label].rows[0].method == name
    )
    return next(plain, None)


def _lead(pairs: list[tuple[Cell, Cell]]) -> str:
    """The mean of n independent differences has the deviation sqrt(sum of variances) / n."""
    if not pairs:
        return "-"
    lead = fmean(upper.mean - lower.mean for upper, lower in pairs)
    spread = hypot(*(cell.spread or 0 for pair in pairs for cell in pair)) / len(pairs)
    return f"{lead:+.2f}" + " (within the spread)" * (spread > 0 and abs(lead) <= spread)


def _mean(values: Iterable[float], style: str) -> str:
    return format(fmean(found), style) if (found := list(values)) else "-"
