"""Commands for the user to copy."""

import os
import shlex
from collections.abc import Sequence


def quoted(words: Sequence[str]) -> str:
    """As this system's shell needs them."""
    import subprocess

    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
