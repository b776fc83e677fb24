"""Packages that only some users install."""

from __future__ import annotations

import importlib
from typing import Any


def import_extra(module: str, extra: str, needed_by: str) -> Any:
    """Return a module that an extra provides, or say how to install that extra."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"{needed_by} needs the package {module}; in a clone of markovpu, "
            f'run: pip install ".[{extra}]"',
            name=error.name,
        ) from None
