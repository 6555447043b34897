"""Libraries that come with an extra."""

import importlib
from types import ModuleType

from tonecount._errors import InputError


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}: "
            f'in the tonecount folder, run pip install ".[{extra}]"'
        ) from error
