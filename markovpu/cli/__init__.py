"""The ``markovpu`` command."""

from markovpu.cli._main import main

__all__ = ["main"]
