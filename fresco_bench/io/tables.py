"""Spectral responses and lists of wavelengths, from tables as people save them."""

import csv
import re
from pathlib import Path

import numpy as np

from fresco_bench.errors import InputError
from fresco_bench.io import blamed_on, numpy_files, open_variables, split_variable
from fresco_bench.io.text import read_text
from fresco_bench.sensors import band_spacing


def read_table(source: str) -> np.ndarray:
    """A 2-D table of numbers from text, .npy, .npz or .mat. Labels in the first column are NaN."""
    file, name = split_variable(source)
    with blamed_on(file):
        if file.suffix.lower() == ".npy":
            return np.atleast_2d(np.array(numpy_files.load(file), float))
        if file.suffix.lower() not in (".mat", ".npz"):
            return _parse(read_text(file), file)
        with open_variables(file) as found:
            tables = [
                key
                for key, item in found.items()
                if item.numeric and len(item.shape) < 3 < np.prod(item.shape)
            ]
            if name not in tables and (name or len(tables) != 1):
                raise InputError(
                    f"{file} holds the tables {', '.join(tables) or '(none)'}. Name one as {file}:NAME."
                )
            return np.atleast_2d(found[name or tables[0]].load().astype(float))


def read_wavelengths(source: str) -> np.ndarray:
    """One row or column of band centres; or the first column of a table, after any band numbers."""
    table = read_table(source)
    columns = table if len(table) == 1 else table.T
    for column in columns:
        if np.isfinite(column).all() and not _is_count(column):
            return column
    raise InputError(f"{source} has no column of wavelengths. Give one number for each band.")


def as_response(
    table: np.ndarray,
    source: str,
    msi_bands: int,
    hsi_bands: tuple[int, ...],
    wavelengths_nm: np.ndarray | None,
) -> np.ndarray:
    """Find the `(MSI bands, HSI bands)` matrix in a table of either orientation, with or without labels.

    `hsi_bands` are the counts that will do. Curves over other wavelengths are sampled at the HSI's.
    """
    readings = [
        (turned[skip_row:, skip_column:], turned[0, skip_column:] if skip_row else None)
        for skip_row, skip_column in ((0, 0), (1, 0), (0, 1), (1, 1))
        for turned in ((table, table.T) if table.ndim == 2 else ())
        if (not skip_column or _is_label(turned[skip_row:, 0]))
        and (not skip_row or _is_label(turned[0, skip_column:]))
    ]
    for matrix, heading in readings:
        if len(matrix) != msi_bands or np.isnan(matrix[:, :1]).all() or np.isnan(matrix[:1]).all():
            continue
        if matrix.shape[1] > 2 and any(map(_is_label, matrix)):
            continue  # A band is missing, and the labels would pass for it.
        if not np.isfinite(matrix).all() or not (matrix.sum(1) > 0).all():
            raise InputError(f"The response {source} has a gap, NaN, or an MSI band with no weight. Mend it.")
        listed = (
            None
            if heading is None or not _is_wavelengths(heading)
            else heading * (1000 if heading.max() < 30 else 1)
        )
        if listed is None or wavelengths_nm is None or _same_bands(listed, wavelengths_nm):
            if matrix.shape[1] in hsi_bands:
                return matrix
        else:
            return _sample_curves(matrix, listed, wavelengths_nm, source)
    raise InputError(
        f"The response {source} has shape {table.shape}, but the MSI has {msi_bands} bands and the HSI "
        f"{hsi_bands[0]}. Give a table of shape {(msi_bands, hsi_bands[0])}, or, for an HSI with wavelengths, "
        f"a first column of wavelengths and then {msi_bands} curves."
    )


def _same_bands(listed: np.ndarray, wavelengths_nm: np.ndarray) -> bool:
    return len(listed) == len(wavelengths_nm) and np.allclose(listed, wavelengths_nm, atol=1)


def _sample_curves(
    curves: np.ndarray, listed: np.ndarray, wavelengths_nm: np.ndarray, source: str
) -> np.ndarray:
    if (np.abs(np.diff(listed)) > 0.05 * np.ptp(listed)).any() and len(set(np.sign(np.diff(listed)))) > 1:
        raise InputError(
            f"{source} lists one curve after another. Give a wavelength column, and a column for each band."
        )
    order = np.argsort(listed)
    matrix = np.array([np.interp(wavelengths_nm, listed[order], curve[order], 0, 0) for curve in curves])
    matrix = np.maximum(matrix, 0) * band_spacing(wavelengths_nm)
    if not matrix.any(1).all():
        raise InputError(
            f"Curve {matrix.any(1).argmin() + 1} of {source} covers no HSI band. Check the wavelengths."
        )
    return matrix / matrix.sum(1, keepdims=True)


def _is_count(values: np.ndarray) -> bool:
    return len(values) > 0 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _is_wavelengths(values: np.ndarray) -> bool:
    """Mostly in order, since detectors overlap, and in the optical range."""
    if len(values) < 8 and values.max(initial=0) < 200:
        return False  # So few could as well be weights.
    if len(values) < 2 or _is_count(values) or abs(np.sign(np.diff(values)).mean()) < 0.6:
        return False
    return bool(((values > 0.2) & (values < 20)).all() or ((values > 200) & (values < 20_000)).all())


def _is_label(values: np.ndarray) -> bool:
    return bool(np.isnan(values).all()) or _is_count(values) or _is_wavelengths(values)


def _parse(text: str, file: Path) -> np.ndarray:
    lines = [
        (number, line)
        for number, line in enumerate(text.replace("\N{MINUS SIGN}", "-").split("\n"), 1)
        if re.search(r"[^\s,;|\"]", line) and not line.lstrip().startswith(("#", "%", ";;", "sep="))
    ]
    separator = _separator([line for _, line in lines[len(lines) // 2 :]])
    rows: list[list[float]] = []
    for number, line in lines:
        cells = (
            line.split()
            if separator is None
            else next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        )
        while cells and not cells[-1].strip():
            cells.pop()
        values = [_number(cell) for cell in cells]
        if not rows and np.isnan(values[len(values) > 1 :]).mean() >= 0.5:
            continue  # A title, or the names of the columns.
        if np.isnan(values[1:]).any() or np.isnan(values).all():
            culprit = next(
                cell for cell, value in zip(cells[::-1], values[::-1], strict=True) if np.isnan(value)
            )
            raise InputError(
                f"{file}, line {number}: {culprit.strip()!r} is not a number. Correct or delete it."
            )
        if rows and len(values) != len(rows[0]):
            raise InputError(
                f"{file}, line {number}: {len(values)} values, after rows of {len(rows[0])}. Make them equal."
            )
        rows.append(values)
    if not rows:
        raise InputError(f"{file} holds no table of numbers. Save it as CSV.")
    return np.array(rows)


def _separator(lines: list[str]) -> str | None:
    """None stands for white space. A comma that separates nothing is a decimal comma."""
    for separator in ";\t|":
        if lines and all(separator in line.strip() for line in lines):
            return separator
    spaced = any(re.search(r"\d\s+[-+\d]", line) for line in lines)
    return "," if any("," in line for line in lines) and not spaced else None


def _number(cell: str) -> float:
    try:
        return float(cell.strip().replace(",", "."))
    except ValueError:
        return np.nan
