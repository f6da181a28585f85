"""Write commands for the user to copy."""

import os
import shlex
from collections.abc import Sequence


def quoted(words: Sequence[str]) -> str:
    """Join words into a command, quoted as this system's shell needs them."""
    import subprocess

    if os.name == "nt":
        return subprocess.list2cmdline(words)
    return shlex.join(words)
