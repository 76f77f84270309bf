"""Commands that the user is told to type."""

import shlex
import subprocess
import sys
from collections.abc import Sequence


def for_shell(words: Sequence[str]) -> str:
    """Quoted for this machine's shell. Windows' `cmd` takes single quotes as part of the word."""
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)
