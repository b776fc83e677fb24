"""Models: what one step does. A model knows no solver."""

from markovpu.models._base import Model
from markovpu.models._custom import CustomModel
from markovpu.models._fluctuating_lifetimes import FluctuatingLifetimes
from markovpu.models._fluctuating_update import FluctuatingUpdate
from markovpu.models._lifetime_selection import LifetimeSelection
from markovpu.models._partial_update import Moran, PartialUpdate, WrightFisher
from markovpu.models._payoffs import payoff_fitness
from markovpu.models._schedules import Cycle, History
from markovpu.models._switching import Switching

__all__ = [
    "CustomModel",
    "Cycle",
    "FluctuatingLifetimes",
    "FluctuatingUpdate",
    "History",
    "LifetimeSelection",
    "Model",
    "Moran",
    "PartialUpdate",
    "Switching",
    "WrightFisher",
    "payoff_fitness",
]
