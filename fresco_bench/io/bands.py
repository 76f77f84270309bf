"""An image's bands: their wavelengths, and those that the user picks or rules out."""

import re
from collections.abc import Sequence

import numpy as np

from fresco_bench.errors import InputError, unknown
from fresco_bench.io import sensors
from fresco_bench.io.raw import Guess, Raw

OPTICAL_NM = (100, 100_000)
"""A list that leaves this range holds band numbers, widths or a mixture of units."""
_NUMBER = r"\d+(?:\.\d+)?"
_MICRO = "mic|um|\N{MICRO SIGN}|\N{GREEK SMALL LETTER MU}"


def runs(numbers: Sequence[int] | np.ndarray) -> str:
    """
    >>> runs([1, 2, 3, 7])
    '1-3, 7'
    """
    groups = np.split(np.asarray(numbers), np.flatnonzero(np.diff(numbers) > 1) + 1)
    return ", ".join(f"{group[0]}-{group[-1]}" if len(group) > 1 else f"{group[0]}" for group in groups)


def wavelengths_in(names: Sequence[str]) -> np.ndarray | None:
    """The nanometres that band names spell out. Bare numbers count if they cannot be band numbers.

    >>> wavelengths_in(["band 1 (0.424 Micrometers)", "band 2 (0.5 Micrometers)"]), wavelengths_in(["B_503", "B_510"])
    (array([424., 500.]), array([503., 510.]))
    >>> wavelengths_in(["Band 301", "Band 302"])
    """
    stated = [re.search(rf"({_NUMBER})[ _]*(nm|nano|{_MICRO})", name.lower()) for name in names]
    if all(stated):
        return np.array([float(m[1]) * (1 if m[2].startswith("n") else 1000) for m in stated if m])
    bare = [re.findall(_NUMBER, name) for name in names]
    if len(names) < 2 or not all(bare):
        return None
    values = np.array([numbers[-1] for numbers in bare], float)
    if all("." in numbers[-1] for numbers in bare) and values.max() < 2.6:
        values *= 1000
    steps = np.diff(values)
    rising = (steps > 0).mean() > 0.8 and np.median(steps) != 1
    return values if rising and values.min() >= 300 and values.max() <= 2600 else None


def settle_wavelengths(raw: Raw, source: str, given: bool) -> None:
    """Leave wavelengths and widths in nanometres, or none."""
    bands = raw.pixels.shape[2]
    if raw.wavelengths is None and len(raw.band_names or ()) == bands:
        raw.wavelengths, raw.wavelength_unit = wavelengths_in(raw.band_names or ()), "nm"
        if raw.wavelengths is not None:
            raw.notes.append(f"{source}: took the wavelengths from the names of the bands.")
    if raw.wavelengths is None:
        raw.widths = None
        return
    values, unit = np.asarray(raw.wavelengths, float).ravel(), (raw.wavelength_unit or "").strip().lower()
    widths = raw.widths if raw.widths is not None and len(raw.widths) == bands else None
    raw.wavelengths, raw.widths, raw.wavelength_unit = None, None, "nm"
    fault = f"{source} has {bands} bands, and its {len(values)} wavelengths do not fit them"
    if len(values) == bands and np.isfinite(values).all() and values.max() > 0 and unit != "index":
        if unit.startswith(("wavenumber", "cm")):
            raw.wavelengths = 1e7 / values
            return
        factor, name, spelling = (1, "nanometres", "n")
        if values.max() < 30:
            factor, name, spelling = (
                (10**9, "metres", "m") if values.max() < 1e-4 else (1000, "micrometres", _MICRO)
            )
        counted = bands > 2 and np.array_equal(values - values[0], np.arange(bands)) and values[0] in (0, 1)
        nanometres = factor * values[values != 0]
        if not counted and OPTICAL_NM[0] <= nanometres.min() <= nanometres.max() <= OPTICAL_NM[1]:
            if not re.match(spelling, unit):
                note = f"{source}: inferred from their size that the wavelengths are in {name}."
                raw.notes.append(note if factor == 1 else Guess(note))
            raw.wavelengths = values * factor
            if widths is not None:  # Beside wavelengths from names, widths may have the other unit.
                raw.widths = np.asarray(widths, float) * (
                    1000 if factor == 1 and np.max(widths) < 0.1 else factor
                )
            return
        fault = f"The wavelengths of {source}, {values.min():g} to {values.max():g}, are not plausible"
    if given:
        raise InputError(f"{fault}. Give one for each band, all in nanometres or all in micrometres.")
    raw.notes.append(Guess(f"{fault}, so they are ignored."))


def pick_bands(raw: Raw, source: str, wanted: Sequence[str], sensor: str | None) -> Raw:
    """Take the wanted bands. As many names as bands, unless they are the file's own, only say what it holds."""
    count, sensor = raw.pixels.shape[2], raw.sensor or sensor
    names = list(raw.band_names or ())
    if sensor and len(wanted) != count and not sensors.telling(names):
        names = list(sensors.choose_bands(sensor, None, count, None, raw.wavelengths))
        raw.notes.append(f"{source}: took its {count} bands as {', '.join(names)} of {sensor}.")
    held, keys = ([sensors.own_key(name, sensor) for name in group] for group in (names, wanted))
    if set(keys) <= set(held):
        raw.band_names = tuple(names)
        return raw.part(bands=[held.index(key) for key in keys])
    if not sensor and all(name.isdigit() and 1 <= int(name) <= count for name in wanted):
        raw.notes.append(f"{source}: took bands {', '.join(wanted)} of its {count}, counted from 1.")
        return raw.part(bands=[int(name) - 1 for name in wanted])
    counted = held == [f"b{number + 1}" for number in range(count)]
    if len(wanted) == count and not raw.sensor and (counted or not set(keys) & set(held)):
        if sensors.telling(names):
            raw.notes.append(f"{source} calls its bands {', '.join(names)}; --bands renames them.")
        return raw
    if not sensors.telling(names):
        raise InputError(
            f"{source} has {count} bands without a sensor's names, and --bands names {len(wanted)}. "
            "Give --sensor too, or give --bands as positions from 1."
        )
    raise unknown(
        f"band in {source}", next(n for n, key in zip(wanted, keys, strict=True) if key not in held), names
    )


def listed_bands(
    listing: str | Sequence[int | str],
    count: int,
    wavelengths_nm: np.ndarray | None,
    flag: str = "--bad-bands",
) -> np.ndarray:
    """True at the bands that are listed by number (from 0), or by a range of numbers or of wavelengths.

    >>> listed_bands("0, 2-3, 890-910nm", 6, np.arange(400, 1000, 100)).astype(int)
    array([1, 0, 1, 1, 0, 1])
    """
    text = listing if isinstance(listing, str) else ",".join(map(str, listing))
    text = re.sub(r"\s*[-:\N{EN DASH}]\s*", "-", re.sub(r"\s+(?=[^\d\s])", "", text.lower()))
    listed = np.zeros(count, bool)
    for item in re.findall(r"[^\s,;]+", text):
        match = re.fullmatch(rf"({_NUMBER})(?:nm)?(?:-({_NUMBER}))?(nm|(?:{_MICRO})m?)?", item)
        if match is None or float(match[1]) > float(match[2] or match[1]):
            raise InputError(f"{flag}: {item!r} is no number or range. Write it as in 0-4,97,1340-1450nm.")
        low, high = float(match[1]), float(match[2] or match[1])
        if not match[3] and high < count and low.is_integer() and high.is_integer():
            listed[int(low) : int(high) + 1] = True
            continue
        if not match[3] and (low < max(count, 300) or not match[2]):
            raise InputError(f"{flag}: {item} is not among bands 0 to {count - 1}. Add nm for wavelengths.")
        if wavelengths_nm is None:
            raise InputError(f"{flag} {item} needs wavelengths. Give --wavelengths FILE, or band numbers.")
        low, high = np.array([low, high]) * (1 if match[3] in (None, "nm") else 1000)
        reach = 0 if match[2] else sensors.band_spacing(wavelengths_nm) / 2
        listed |= (wavelengths_nm >= low - reach) & (wavelengths_nm <= high + reach)
    return listed
