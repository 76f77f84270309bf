"""The text of an ENVI header."""

import re


def parse_header(text: str) -> dict[str, str]:
    """Keys in lower case, values without their braces.

    >>> parse_header("ENVI\\n; a comment\\nBANDS = 2\\nfwhm = {1,\\n 2}")
    {'bands': '2', 'fwhm': '1,\\n 2'}
    """
    text = re.sub(r"(?m)^[ \t]*;.*$", "", text)
    entries = re.findall(r"(?m)^([^=\n{}]+)=(?:\s*\{([^}]*)\}|(.*))", text)
    return {" ".join(key.lower().split()): (listed or plain).strip() for key, listed, plain in entries}


def header_text(entries: dict[str, object]) -> str:
    return "ENVI\n" + "".join(f"{key} = {value}\n" for key, value in entries.items())
