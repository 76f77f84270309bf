"""Finding the band centres in a table that may also hold band numbers, widths and more."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fresco_bench.errors import InputError
from fresco_bench.io.sheets import Sheet

_CENTRE = re.compile(
    r"(?i)wave|well|onde|onda|cent|lambda|\N{GREEK SMALL LETTER LAMDA}|(?<![a-z])(c?wl|wvl|cw)(?![a-z])"
)
_OTHER = re.compile(
    r"(?i)fwhm|width|breite|(?<![a-z])(min|max|start|end|lower|upper|unc\w*|err\w*|index|number)(?![a-z])"
)
_WIDEST_NM = 100
_LATEST_START_NM = 3000


def centres_in(sheet: Sheet, source: str | Path) -> np.ndarray:
    """The column, or row, that the headings name; without them, the only one that could be wavelengths."""
    table = _with_decimal_commas(sheet)
    if np.isnan(table[:, 0]).all() and (len(table) == 1 or _named(sheet.labels)):
        lines, names = table[:, 1:], sheet.labels
    elif len(table) == 1 and not _named(sheet.headings):
        lines, names = table, []
    else:
        lines, names = table.T, sheet.headings
    if named := _named(names):
        lines = lines[[index for index in named if index < len(lines)]]
        found = [line for line in lines if _factor(line)]
    else:
        lines = lines[[not _OTHER.search(name) for name in names[: len(lines)]]] if names else lines
        found = [line for line in lines if _factor(line) and not _counts(line)]
        if min(table.shape) > 1:  # Widths in nanometres would pass for micrometres.
            found = [
                line for line in found if _ordered(line) and line.min() * _factor(line) < _LATEST_START_NM
            ]
        found = [line for line in found if _factor(line) == 1] or found
    if not found:
        ranges = "; ".join(
            f"{line.min():g} to {line.max():g}" for line in lines[:6] if np.isfinite(line).all()
        )
        raise InputError(
            f"{source} has no plausible column of wavelengths ({ranges or 'no numbers'}). Give one for each band, "
            "all in nanometres or all in micrometres, without thousands separators."
        )
    if any(not np.allclose(line * _factor(line), found[0] * _factor(found[0]), atol=1) for line in found):
        raise InputError(
            f"{source} has {len(found)} columns that could be wavelengths. Head just one `wavelength`."
        )
    return found[0]


def _named(names: Sequence[str]) -> list[int]:
    return [index for index, name in enumerate(names) if _CENTRE.search(name) and not _OTHER.search(name)]


def _with_decimal_commas(sheet: Sheet) -> np.ndarray:
    """One column such as 400,5 looks like two of whole numbers."""
    table = sheet.values
    if sheet.headings or len(sheet.fractions) < 2:
        return table
    whole, rest = table.T
    widths = whole.min() >= 200 and 0 < rest.max() <= min(2 * rest.min(), _WIDEST_NM)
    numbered = whole.min() < 200 and (np.diff(whole) > 0).all()
    return table if widths or numbered else np.array(sheet.fractions)[:, None]


def _factor(values: np.ndarray) -> float:
    """What turns them into nanometres of the optical range; 0 if nothing does."""
    return next(
        (unit for unit in (1, 1e3, 1e9) if ((values * unit > 200) & (values * unit < 20_000)).all()), 0
    )


def _counts(values: np.ndarray) -> bool:
    """Band numbers, with or without gaps."""
    if (values != values.round()).any() or len(values) < 2:
        return False
    return bool(values.max() < 20 or (values.min() < 300 and np.median(np.diff(values)) == 1))


def _ordered(values: np.ndarray) -> bool:
    """Mostly, since detectors overlap."""
    return len(values) < 2 or bool(abs(np.sign(np.diff(values)).mean()) >= 0.6)
