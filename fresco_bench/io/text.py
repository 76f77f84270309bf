"""Text files as people save them."""

import codecs
import logging
from pathlib import Path

from fresco_bench.errors import InputError

logger = logging.getLogger("fresco_bench")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Latin-1, with or without a mark, and end every line with a line feed."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("latin-1")
        logger.info(f"{path} is not UTF-8, so its letters were read as Latin-1.")
    content, _, rest = text.partition("\0")
    text = text if rest.strip("\0\r\n ") else content  # Old archives pad their files to whole blocks.
    if "\0" in text or (data and not any(data)):
        raise InputError(f"{path} is not text. Save it as plain text in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
