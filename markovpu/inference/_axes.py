"""The parameters that a fit may vary, each on a scale on which the likelihood changes evenly."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from markovpu._core import checks
from markovpu._core.types import Floats
from markovpu.models._base import Model
from markovpu.models._changing import ChangingModel
from markovpu.models._partial_update import PartialUpdate

FREE = ("s", "h", "w", "N", "rho")
#: The range that is searched by default. A fitness stays above 0, where its log is finite.
FITNESS = (0.01, 11.0)
_BOUNDS = {"h": (-100.0, 100.0), "w": FITNESS, "N": (2.0, 1e9), "rho": (1e-3, 1.0)}
#: The steps of a search along h, N and rho: a factor of e in N changes a likelihood moderately.
_STEPS = {"h": 0.5, "N": 1.0, "rho": 1.0}


class Axis(NamedTuple):
    """A parameter and its bounds. Its position is z.

    For N and rho, z is the log. For a fitness w = 1 + s it is arcsinh(log(w) / `unit`), since the
    data feel selection linearly up to about one over their duration, and by its log beyond.
    """

    name: str
    low: float
    high: float
    step: float
    unit: float = 1.0

    def position(self, value: float) -> float:
        """Return z for a value."""
        if self.name in ("N", "rho"):
            return math.log(value)
        if self.name == "h":
            return math.asinh(value - 0.5)
        return math.asinh((math.log1p(value) if self.name == "s" else math.log(value)) / self.unit)

    def value(self, z: float) -> float:
        """Return the value at z, within the bounds."""
        if self.name in ("N", "rho"):
            value = round(math.exp(z)) if self.name == "N" else math.exp(z)
        elif self.name == "h":
            value = 0.5 + math.sinh(z)
        else:
            value = (math.expm1 if self.name == "s" else math.exp)(self.unit * math.sinh(z))
        return min(max(value, self.low), self.high)

    @property
    def ends(self) -> tuple[float, float]:
        """The positions of the bounds."""
        return self.position(self.low), self.position(self.high)

    def knots(self, centre: float) -> tuple[Floats, int]:
        """Return positions about a step apart from bound to bound, and the index of `centre`."""
        below, above = (
            centre
            + np.r_[np.arange(0, abs(end - centre) - self.step / 2, self.step)[1:], 0.0]
            * np.sign(end - centre)
            for end in self.ends
        )
        below[-1], above[-1] = self.ends
        knots = np.unique(np.r_[below, centre, above])
        return knots, int(np.searchsorted(knots, centre))


def free_names(free: Any, model: Model) -> tuple[str, ...]:
    """Return the parameters that `free` names, in a fixed order."""
    listed = free.replace(",", " ").split() if isinstance(free, str) else free
    if not isinstance(listed, list | tuple | set | frozenset) or not listed:
        raise ValueError(f"free={free!r:.60} names no parameter; give some of {', '.join(FREE)}")
    given = {checks.choice("free", name, FREE) for name in listed}
    if "w" in given and given & {"s", "h"}:
        raise ValueError(f"free={free!r} has w, which takes the place of s and h; give w alone")
    if given & {"N", "rho"} and not isinstance(model, PartialUpdate):
        raise ValueError(
            f"N and rho cannot be fitted in a {type(model).__name__}; fit them in a PartialUpdate, "
            "WrightFisher or Moran"
        )
    for part in constant_models(model):
        _check_free(given, part)
    return tuple(name for name in FREE if name in given)


def _check_free(given: set[str], model: Model) -> None:
    kind = type(model).__name__
    if getattr(model, "fitness", None) is not None and given != {"rho"}:
        raise ValueError("the model's fitness function fixes its selection and N; leave it out")
    for name in given - {"N", "rho"}:
        if not hasattr(model, name):
            raise ValueError(f"a {kind} has no parameter {name}; fit it in a PartialUpdate")
    if given & {"s", "h"} and getattr(model, "w", None) is not None:
        raise ValueError("the model has w in place of s and h; use free='w', or leave w out")
    if "h" in given and "s" not in given and not getattr(model, "s", 0):
        raise ValueError("h has no effect at s=0; give the model an s, or use free=('s', 'h')")


def constant_models(model: Model) -> tuple[Model, ...]:
    """Return the models of all the epochs, or the model itself."""
    return model._distinct_models if isinstance(model, ChangingModel) else (model,)


def default_bounds(name: str, model: Model, free: tuple[str, ...]) -> tuple[float, float]:
    """Return the range of a parameter in which no genotype has an extreme fitness."""
    if name not in ("s", "h") or (name == "h" and "s" in free):
        return _BOUNDS[name]
    least, most = (fitness - 1 for fitness in FITNESS)
    low, high = (least, most) if name == "s" else _BOUNDS["h"]
    other = "h" if name == "s" else "s"
    for part in constant_models(model) if other not in free else ():
        if factor := float(getattr(part, other, None) or 0):  # the product of the two is hs
            first, last = sorted((least / factor, most / factor))
            low, high = max(low, first), min(high, last)
    return low, high


def given_bounds(bounds: Any, free: tuple[str, ...]) -> dict[str, tuple[float, float]]:
    """Return the user's bounds by the name of their parameter."""
    if bounds is None:
        return {}
    if not isinstance(bounds, Mapping):
        if len(free) > 1:
            raise TypeError(f"bounds={bounds!r:.60} is no dict; give one such as {{'s': (0, 1)}}")
        bounds = {free[0]: bounds}
    checked = {}
    for name, pair in bounds.items():
        checks.choice("a parameter in bounds", name, free)
        ends = checks.reals(f"a bound on {name}", pair, -1e300, 1e300, "a finite number")
        if ends.shape != (2,) or ends[0] >= ends[1]:
            raise ValueError(f"the bounds on {name} are {pair!r:.60}; give (lower, upper)")
        low, high = checked[name] = float(ends[0]), float(ends[1])
        is_allowed, allowed = {
            "s": (-1 < low <= 0 <= high, "above -1 that hold 0, against which s is tested"),
            "w": (0 < low <= 1 <= high, "above 0 that hold 1, against which w is tested"),
            "h": (True, ""),
            "N": (low >= 2 and high <= checks.LARGEST_N, f"from 2 to {checks.LARGEST_N:g}"),
            "rho": (low > 0 and high <= 1, "above 0 and at most 1"),
        }[name]
        if not is_allowed:
            raise ValueError(f"the bounds on {name} are {pair!r:.60}; give bounds {allowed}")
    return checked


def axes_for(
    name: str, low: float, high: float, duration: float, information: float, drift: float
) -> list[Axis]:
    """Return the axes of a parameter, for data of so many generations and gene copies.

    Selection shifts the log odds by s times the `duration`, and the data tell that shift to about
    the inverse root of their `information`. A step is a few times that. In a long series the
    `drift`, which is the duration over N, sets the scale.
    """
    if name == "N":
        return [Axis(name, math.ceil(low), math.floor(high), _STEPS[name])]
    if name in _STEPS:
        return [Axis(name, low, high, _STEPS[name])]
    spread = 1 / math.sqrt(information)
    step, unit = (
        float(np.clip(14 * spread, 0.05, 0.7)),
        max(2, 12 * spread, 12 * drift**0.5) / max(duration, 2),
    )
    return [Axis(part, low, high, step, unit) for part in (("w1", "w2") if name == "w" else "s")]
