"""Libraries that come with an extra."""

import importlib
import importlib.metadata
import re
import sys
from types import ModuleType

from tonecount._errors import InputError


def _requirements(extra: str) -> list[str]:
    try:
        declared = importlib.metadata.requires("tonecount") or []
    except importlib.metadata.PackageNotFoundError:
        return []
    marker = re.compile(rf"""extra == ["']{extra}["']""")
    return [line.partition(";")[0].strip() for line in declared if marker.search(line)]


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        # The libraries are named, not the extra: pip would look for tonecount on an index, and
        # the wheel, the URL or the clone that it came from may be gone.
        library = module.partition(".")[0]
        wanted = " ".join(f'"{each}"' for each in _requirements(extra) or [library])
        python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
        raise InputError(
            f"{purpose} needs {library}, of the extra [{extra}]: "
            f"run {python} -m pip install {wanted}"
        ) from error
