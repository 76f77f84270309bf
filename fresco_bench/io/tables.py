"""Spectral responses and lists of wavelengths, from tables as people save them."""

from collections.abc import Sequence

import numpy as np

from fresco_bench.errors import InputError
from fresco_bench.io import blamed_on, open_variables, split_variable
from fresco_bench.io.formats import numpy_files
from fresco_bench.io.sensors import band_spacing, matched
from fresco_bench.io.sheets import Sheet, parse
from fresco_bench.io.text import read_text
from fresco_bench.io.wavelength_lists import centres_in


def read_table(source: str) -> np.ndarray:
    """A 2-D table of numbers from text, .npy, .npz or .mat. Labels in the first column are NaN."""
    file, name = split_variable(source)
    with blamed_on(file):
        if file.suffix.lower() == ".npy":
            return np.atleast_2d(np.array(numpy_files.load(file), float))
        if file.suffix.lower() not in (".mat", ".npz"):
            return parse(read_text(file), file).values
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


def read_response(
    source: str, band_names: Sequence[str] | None, sensor: str | None
) -> tuple[np.ndarray, bool]:
    """A table for `as_response`, and whether its labels put its curves in the order of the MSI's bands."""
    file, _ = split_variable(source)
    if file.suffix.lower() in (".npy", ".npz", ".mat") or not band_names:
        return read_table(source), False
    with blamed_on(file):
        sheet = parse(read_text(file), file)
    for lines, labels in ((sheet.values.T, sheet.headings), (sheet.values, sheet.labels)):
        others = [index for index, line in enumerate(lines) if _is_label(line[~np.isnan(line)])]
        curves = [index for index in range(len(lines)) if index not in others]
        if len(labels) >= len(lines) and (
            order := matched([labels[i] for i in curves], band_names, sensor, source)
        ):
            picked = lines[others + [curves[index] for index in order]]
            return (picked.T if labels is sheet.headings else picked), True
    return sheet.values, False


def read_wavelengths(source: str) -> np.ndarray:
    """The band centres in a list or a table. Headings say which column holds them, or else their range does."""
    file, _ = split_variable(source)
    with blamed_on(file):
        binary = file.suffix.lower() in (".npy", ".npz", ".mat")
        return centres_in(Sheet(read_table(source)) if binary else parse(read_text(file), file), source)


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
    table = _wavelengths_first(table, msi_bands)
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


def _wavelengths_first(table: np.ndarray, curves: int) -> np.ndarray:
    """Of curves with one column, or row, of wavelengths anywhere among them, and perhaps one that counts."""
    for lines in (table.T, table) if table.ndim == 2 else ():
        if not curves < len(lines) <= curves + 2 or not np.isfinite(lines).all():
            continue
        listed = [index for index, line in enumerate(lines) if _is_wavelengths(line)]
        rest = [index for index, line in enumerate(lines) if not _is_label(line)]
        if len(listed) == 1 and len(rest) == curves:
            return lines[listed + rest].T
    return table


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
