"""Models: what one step does. A model knows no solver."""

from markovpu.models._base import Model
from markovpu.models._fluctuating_update import FluctuatingUpdate
from markovpu.models._lifetime_selection import LifetimeSelection
from markovpu.models._partial_update import Moran, PartialUpdate, WrightFisher

__all__ = [
    "FluctuatingUpdate",
    "LifetimeSelection",
    "Model",
    "Moran",
    "PartialUpdate",
    "WrightFisher",
]
