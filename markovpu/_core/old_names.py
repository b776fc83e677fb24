"""Where classes lived in earlier releases. A pickle names a class by its module, and must load."""

from __future__ import annotations

import importlib
import sys
from types import ModuleType

#: Each former module, with the module that holds its classes now and those that were renamed.
_MOVED: dict[str, tuple[str, dict[str, str]]] = {
    "_errors": ("_core.errors", {}),
    "_numbers": ("_files.notation", {}),
    "_records": ("_files.records", {}),
    "models._laws": (
        "models._distributions.replacement",
        {
            "BinomialLaw": "BinomialReplacement",
            "ListedLaw": "ListedReplacement",
            "UniformLaw": "UniformReplacement",
        },
    ),
    "models._lifetime_laws": ("models._distributions.lifetimes", {}),
}


class _FormerModule(ModuleType):
    """Finds a class at its present home, which is imported only then."""

    def __getattr__(self, name: str) -> object:
        # Tools that look through sys.modules ask for names such as __file__.
        if not name[:1].isupper():
            raise AttributeError(name)
        home, renamed = _MOVED[self.__name__.removeprefix("markovpu.")]
        return getattr(importlib.import_module(f"markovpu.{home}"), renamed.get(name, name))


def register() -> None:
    """Let pickle import the former modules."""
    for name in _MOVED:
        sys.modules.setdefault(f"markovpu.{name}", _FormerModule(f"markovpu.{name}"))
