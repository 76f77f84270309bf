"""Taking the names of folders out of text that is made to be passed on."""

import os
import re
from collections.abc import Iterable

_NAME = r"""[^\s\\/"'<>|,;:]+"""
_FOLDER = rf"(?:(?!{_NAME}\.\w*,? ){_NAME},? ){{0,5}}{_NAME}[\\/]+"
"""A folder's name may have a few spaces, as in `My Documents`, but not after a suffix or a full stop."""
_ABSOLUTE = re.compile(
    rf"(?:(?<![^\s(\[\"'=`])(?:~|\.\.?)?[\\/]+|\b[A-Za-z]:[\\/]+|\b(?:file|sqlite):/+(?:[A-Za-z]:/)?)(?:{_FOLDER})*(?={_NAME})"
)


def without_folders(text: str, paths: Iterable[str | os.PathLike[str]] = ()) -> str:
    r"""Cut each path to its last name. A relative path looks like `a/b` in prose, so it must be among `paths`.

    >>> without_folders(r"Read C:\Users\Ann Lee\a.tif and /home/ann/b.tif, in W/(m2 sr).")
    'Read a.tif and b.tif, in W/(m2 sr).'
    >>> without_folders("acme/S2.SAFE: no offset in acme/S2.SAFE/MTD.xml.", ["acme/S2.SAFE/B02.jp2"])
    'S2.SAFE: no offset in MTD.xml.'
    """
    folders = {
        path[: end.end()]
        for path in [os.fspath(each) for each in paths]
        for end in re.finditer(r"(?<=[^\\/])[\\/]", path)
    }
    for folder in sorted(folders, key=len, reverse=True):
        either_slash = r"[\\/]+".join(map(re.escape, re.split(r"[\\/]+", folder)))
        text = re.sub(rf"(?<![\w\\/])(?:\.[\\/])?{either_slash}(?={_NAME})", "", text)
    return _ABSOLUTE.sub("", text)
