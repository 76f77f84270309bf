"""The few lines that lead a fusion's output and its page: aligned or not, and how good. From the record alone."""

from typing import Any

from fresco_bench.pair import _FINER_GRID

_VISIBLE_TURN_DEGREES = 0.05
_VISIBLE_SHIFT_PIXELS = 0.05
_AREAS = {"msr": "the MSI's area", "hsr": "the HSI's area"}


def verdict(record: dict[str, Any]) -> list[str]:
    """A sentence each on co-registration, resolution, quality and what was left out, as far as each applies."""
    return [line for part in (_alignment, _resolution, _quality, _left_out) if (line := part(record))]


def figure(value: float) -> str:
    """About three digits, and never an exponent.

    >>> [figure(value) for value in (1260.4, 12.64, 0.00001264, 3.0, 0)]
    ['1,260', '12.6', '0.0000126', '3', '0']
    """
    places = max(2 - int(f"{value:e}".partition("e")[2] or 0), 0)
    text = f"{value:,.{places}f}"
    return text.rstrip("0").rstrip(".") if places else text


def percent(share: float) -> str:
    """Rounded, but never to none or all.

    >>> [percent(share) for share in (0.0002, 0.0234, 0.5, 0.999, 1)]
    ['under 0.1%', '2.3%', '50%', '99%', '100%']
    """
    if 0 < share < 0.0005:
        return "under 0.1%"
    return f"{share:.1%}" if 0 < share < 0.0995 else f"{min(share, 0.99) if share < 1 else share:,.0%}"


def _alignment(record: dict[str, Any]) -> str:
    found = record.get("registration")
    if found is None:
        return f"Not co-registered: {record['method']} does not align the images."
    if not found.get("found"):
        return {
            "user": "Aligned on your word: the images do not confirm it.",
            "tie points": "Aligned by your tie points: the images do not confirm it.",
            "map": "Aligned by their georeferencing alone: the images do not confirm it.",
        }.get(found.get("source"), "Not aligned: no overlap of the images was found.")
    facts = [f"scale {figure(found['scale'])}"] if found.get("scale") else []
    if found.get("mirrored"):
        facts.append("mirrored")
    if abs(turn := found.get("rotation_degrees") or 0) >= _VISIBLE_TURN_DEGREES:
        facts.append(f"turned by {turn:.1f} degrees")
    if (shift := found.get("moved_hsi_pixels") or 0) >= _VISIBLE_SHIFT_PIXELS:
        facts.append(f"shifted by {shift:,.1f} HSI pixels")
    if (warp := found.get("largest_warp_hsi_pixels") or 0) >= _VISIBLE_SHIFT_PIXELS:
        facts.append(f"displaced locally by up to {warp:,.1f} HSI pixels")
    if found.get("overlap") is not None:
        facts.append(f"the MSI covers {percent(found['overlap'])} of the HSI")
    return f"Co-registered: {', '.join(facts)}." if facts else "Co-registered."


def _resolution(record: dict[str, Any]) -> str:
    rows, columns = record.get("sampling", {}).get("resolution") or (1, 1)
    if max(rows, columns) <= _FINER_GRID:
        return ""
    return f"The HSI's grid is finer than what it resolves: about {rows:.1f} by {columns:.1f} cells."


def _quality(record: dict[str, Any]) -> str:
    errors = [
        f"{percent(error['relative_rmse'])} over {_AREAS[task]}"
        for task, error in record.get("expected_error", {}).items()
        if error.get("relative_rmse") is not None
    ]
    line = (
        f"Expected error: {' and '.join(errors)}."
        if errors
        else f"Expected error: {record['method']} states none; `fresco-bench validate` measures it."
    )
    if (inferred := 1 - record.get("observed_share", 1)) >= 0.01:
        line += f" The detail is inferred, not observed, on {percent(inferred)} of the HSI's area."
    return line


def _left_out(record: dict[str, Any]) -> str:
    shares = [
        f"{percent(share)} of the {role.upper()}"
        for role, share in record.get("nodata_share", {}).items()
        if share
    ]
    return f"Left out as nodata, cloud or mask: {' and '.join(shares)}." if shares else ""
