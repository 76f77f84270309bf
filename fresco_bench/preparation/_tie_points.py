"""The user's own matches between the two images: reading them, and the simplest transform that meets them."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from fresco_bench.context import Context
from fresco_bench.cube import Cube
from fresco_bench.errors import InputError
from fresco_bench.io.text import read_text
from fresco_bench.ops.pose import Pose, inside, pixel_grid
from fresco_bench.ops.registration._transforms import fit_homography, projected
from fresco_bench.preparation.geometry import in_crs

Transform = Callable[[np.ndarray], np.ndarray]

ROLES = {"hsi": "hsi", "source": "hsi", "pixel": "hsi", "msi": "msi", "map": "msi"}
"""What a column's name starts with. The others are QGIS's words."""
COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")
"""A spreadsheet's failed formula is none."""
PRECISION = 0.7
"""In HSI pixels: how well a person places a point. A transform that misses by less needs no more freedom."""
FEWEST_TO_SPARE = 6
"""With this many points, one that alone keeps a transform from fitting is taken for a slip."""
THINNEST = 0.02
"""Points whose spread across their line is less than this share of that along it lie on it."""


def tied_pose(file: Path, hsi: Cube, msi: Cube, mapped: Pose | None, cut: bool, context: Context) -> Pose:
    """`mapped` is the pose by georeferencing, if there is one, and `cut` whether an image was cropped."""
    columns, lines, crs = _read(file)
    points = _pixels(columns, "hsi", hsi, None, cut, file, lines)
    targets = _pixels(columns, "msi", msi, crs, cut, file, lines)
    placed = points if mapped is None else mapped(points)
    spread = np.linalg.svd(points - points.mean(0), compute_uv=False)
    if mapped is None and min(spread[0], np.ptp(targets, axis=0).max()) < 1:
        raise InputError(f"{file} ties one place only. Give at least 2 points, or better 4 near the corners.")
    scale = mapped.scale if mapped else np.sqrt(targets.var(0).sum() / points.var(0).sum())
    name, transform, used = _simplest(placed, targets, PRECISION * scale, mapped is not None)
    misses = np.linalg.norm(transform(placed) - targets, axis=1) / scale
    if not used.all():
        context.warn(
            f"Left out the tie point on line {lines[used.argmin()]} of {file}: it lies {misses[~used][0]:.1f} HSI "
            "pixels from where the others put it."
        )
    count = f"{used.sum()} tie point{'s' * int(used.sum() > 1)}"
    context.note(f"Fitted {name} to {count}, to within {misses[used].max():.2f} HSI pixels.")
    grid = pixel_grid(hsi.shape)
    try:
        return Pose.through(transform(grid if mapped is None else mapped(grid)))
    except np.linalg.LinAlgError:
        raise InputError(f"The points of {file} lie on one line in the MSI alone. Check them.") from None


def _read(file: Path) -> tuple[dict[str, np.ndarray], list[int], str | None]:
    """The columns by names such as `hsirow`, the line of each point, and the CRS that QGIS noted."""
    crs, separator, rows, lines = None, ",", [], []
    names: dict[str, int] = {}
    for number, line in enumerate(
        unicodedata.normalize("NFKC", read_text(file)).replace("\N{MINUS SIGN}", "-").split("\n"), 1
    ):
        if line.startswith("#CRS:"):
            crs = line.removeprefix("#CRS:").strip() or None
        elif not names:
            separator = next((mark for mark in "\t;|," if mark in line), " ")
            names = _names(_cells(line.lstrip("# "), separator))
        elif re.search(r"[^\s,;|\"]", line) and not COMMENT.match(line):
            cells = _cells(line, separator)
            if _names(cells) != names:
                row = {name: _number(cells, index, f"{file}, line {number}") for name, index in names.items()}
                if row.get("enable", 1):
                    rows.append(row)
                    lines.append(number)
    if not names:
        raise InputError(
            f"{file} has no heading that names the columns. Give a QGIS .points file, or a CSV with hsi_row, "
            "hsi_column, msi_row and msi_column; x and y may stand for column and row."
        )
    if not rows:
        raise InputError(f"{file} holds no tie point that is enabled. Add some, or leave out --tie-points.")
    return {name: np.array([row[name] for row in rows]) for name in names}, lines, crs


def _cells(line: str, separator: str) -> list[str]:
    line = " ".join(line.split()) if separator == " " else line
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _names(cells: list[str]) -> dict[str, int]:
    """Where each known column is; empty unless both images have their two."""
    names = {}
    for index, cell in enumerate(cells):
        word = re.sub(r"[\W_]", "", cell.lower())
        if found := re.fullmatch(f"({'|'.join(ROLES)})(row|col|x|y)(umn)?", word):
            names[ROLES[found[1]] + found[2]] = index
        elif word == "enable":
            names[word] = index
    whole = (
        {role + "row", role + "col"} <= set(names) or {role + "x", role + "y"} <= set(names)
        for role in ("hsi", "msi")
    )
    return names if all(whole) else {}


def _number(cells: list[str], index: int, where: str) -> float:
    cell = cells[index].strip() if index < len(cells) else ""
    try:
        if np.isfinite(value := float(cell.replace(",", "."))):
            return value
    except ValueError:
        pass
    raise InputError(
        f"{where}: column {index + 1} holds {cell!r}, which is no number. Correct or delete the line."
    )


def _pixels(
    columns: dict[str, np.ndarray],
    role: str,
    image: Cube,
    crs: str | None,
    cut: bool,
    file: Path,
    lines: list[int],
) -> np.ndarray:
    """An image's points as `(row, column)`. x and y are in its CRS, or else pixels: QGIS's if y is negative."""
    where, readings = image.georeference, []
    if role + "row" in columns and role + "col" in columns:
        readings.append(np.column_stack([columns[role + "row"], columns[role + "col"]]))
    else:
        x, y = columns[role + "x"], columns[role + "y"]
        if where is not None:
            places = in_crs(np.column_stack([x, y]), crs, where.crs)
            located = Pose(np.linalg.inv(where.matrix)[:2])(places)
            if cut and np.isfinite(located).all():
                return located
            readings.append(located)
        readings.append(np.column_stack([-y, x]) - 0.5 if y.mean() < 0 else np.column_stack([y, x]))
    if cut:
        raise InputError(
            f"With --crop or --bounds, {file} must give x and y in each image's CRS, not pixels."
        )
    points = max(readings, key=lambda each: inside(each, image.shape, -1).sum())
    if not (within := inside(points, image.shape, -1)).all():
        raise InputError(
            f"{file}, line {lines[within.argmin()]}: the point lies outside the {role.upper()}, which has "
            f"{image.shape[0]} rows and {image.shape[1]} columns. Check which column is which, and the CRS."
        )
    return points


def _simplest(
    points: np.ndarray, targets: np.ndarray, precision: float, mapped: bool
) -> tuple[str, Transform, np.ndarray]:
    """The first transform that meets the points, or all but one; and which those are."""
    every, last = np.ones(len(points), bool), None
    subsets = [every, *(~np.eye(len(points), dtype=bool) if len(points) >= FEWEST_TO_SPARE else ())]
    for fits in zip(*(_transforms(points[used], targets[used], mapped) for used in subsets), strict=False):
        errors = [
            np.sqrt(((transform(points[used]) - targets[used]) ** 2).sum() / max(used.sum() - cost, 0.5))
            for used, (_, cost, transform) in zip(subsets, fits, strict=True)
        ]
        last = fits[0][0], fits[0][2], every
        if errors[0] <= precision:
            return last
        if errors[best := int(np.argmin(errors))] <= min(precision, errors[0] / 3):
            return fits[best][0], fits[best][2], subsets[best]
    assert last is not None
    if len(points) < FEWEST_TO_SPARE or last[0] != "a homography":
        return last
    from scipy.interpolate import RBFInterpolator

    whole = last[1]
    spline = RBFInterpolator(points, targets - whole(points), smoothing=points.var(0).sum() / 1000)
    return "a thin-plate spline", lambda at: whole(at) + spline(at.reshape(-1, 2)).reshape(at.shape), every


def _transforms(
    points: np.ndarray, targets: np.ndarray, mapped: bool
) -> Iterator[tuple[str, int, Transform]]:
    """Ever freer least-squares fits, as far as the points fix them, each with the number of points that it needs."""
    centre, middle = points.mean(0), targets.mean(0)
    if mapped:
        yield "a shift", 1, Pose(np.column_stack([np.eye(2), middle - centre]))
    spread = np.linalg.svd(points - centre, compute_uv=False)
    if spread[0] < 1:
        return
    flat = len(points) < 3 or spread[1] < THINNEST * spread[0]
    left, gains, right = np.linalg.svd((targets - middle).T @ (points - centre))
    # Points on a line cannot show a mirror image, so none is assumed.
    signs = np.array([1, np.linalg.det(left @ right) if flat else 1])
    linear = (left * signs) @ right * (gains @ signs) / (spread**2).sum()
    yield "a similarity", 2, Pose(np.column_stack([linear, middle - linear @ centre]))
    if flat:
        return
    yield "an affine transform", 3, Pose(fit_homography(points, targets, perspective=False)[:2])
    if len(points) >= 4:
        homography = fit_homography(points, targets, perspective=True)
        yield "a homography", 4, lambda at: projected(homography, at)
