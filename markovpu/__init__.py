"""Exact answers for the partial-update model of population genetics.

A model says what one step does, and a solver answers questions about it.
"""

from markovpu._errors import AccuracyError, LimitError
from markovpu._version import __version__
from markovpu.models import FluctuatingUpdate, LifetimeSelection, Moran, PartialUpdate, WrightFisher

__all__ = [
    "AccuracyError",
    "FluctuatingUpdate",
    "LifetimeSelection",
    "LimitError",
    "Moran",
    "PartialUpdate",
    "WrightFisher",
    "__version__",
]
