"""Exact answers for the partial-update model of population genetics.

A model says what one step does, and a solver answers questions about it.
"""

import importlib as _importlib
import typing as _typing

from markovpu._core import old_names as _old_names
from markovpu._core.errors import AccuracyError, LimitError, RangeError
from markovpu._version import __version__

if _typing.TYPE_CHECKING:
    from markovpu._compare.table import compare
    from markovpu._sweep import sweep
    from markovpu.chain import Chain
    from markovpu.coalescent import Coalescent
    from markovpu.diffusion import Diffusion
    from markovpu.general import GeneralChain
    from markovpu.inference import TimeSeries, fit, read_counts
    from markovpu.models import (
        CustomModel,
        Cycle,
        FluctuatingLifetimes,
        FluctuatingUpdate,
        History,
        LifetimeSelection,
        Moran,
        PartialUpdate,
        Switching,
        WrightFisher,
        payoff_fitness,
    )
    from markovpu.precise import PreciseChain
    from markovpu.simulation import simulate

__all__ = [
    "AccuracyError",
    "Chain",
    "Coalescent",
    "CustomModel",
    "Cycle",
    "Diffusion",
    "FluctuatingLifetimes",
    "FluctuatingUpdate",
    "GeneralChain",
    "History",
    "LifetimeSelection",
    "LimitError",
    "Moran",
    "PartialUpdate",
    "PreciseChain",
    "RangeError",
    "Switching",
    "TimeSeries",
    "WrightFisher",
    "__version__",
    "compare",
    "fit",
    "payoff_fitness",
    "read_counts",
    "simulate",
    "sweep",
]

# Names load on first use, so that a command pays only for what it runs. The rest are models.
_HOMES = {
    "Chain": "chain",
    "Coalescent": "coalescent",
    "Diffusion": "diffusion",
    "GeneralChain": "general",
    "PreciseChain": "precise",
    "TimeSeries": "inference",
    "compare": "_compare.table",
    "fit": "inference",
    "read_counts": "inference",
    "simulate": "simulation",
    "sweep": "_sweep",
}
_SUBPACKAGES = (
    "chain",
    "coalescent",
    "diffusion",
    "general",
    "inference",
    "models",
    "plots",
    "precise",
    "simulation",
    "symbolic",
)

_old_names.register()

if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _SUBPACKAGES:
            return _importlib.import_module(f"{__name__}.{name}")
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = getattr(_importlib.import_module(f"{__name__}.{_HOMES.get(name, 'models')}"), name)
        globals()[name] = value
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
