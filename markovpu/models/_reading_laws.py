"""Reading a law given as a sequence, a dict or a frozen scipy.stats distribution."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from markovpu import _checks
from markovpu._errors import LimitError
from markovpu._types import Number

#: How far from 1 the probabilities may sum; they are then scaled to sum to 1.
_SUM_TOLERANCE = 1e-9
_FLOAT32_SUM_TOLERANCE = 1e-6
#: A scipy.stats law is listed value by value, down to this probability.
_NEGLIGIBLE = 1e-300
#: Mass outside the allowed range that is below rounding, and is dropped.
_STRAY_MASS = 1e-16
_MOST_VALUES = 2_000_000


def named_distribution(law: object) -> tuple[str, dict[str, Any]] | None:
    """Return the name and parameters of a frozen scipy.stats law, without importing scipy.stats."""
    family = getattr(law, "dist", None)
    if family is None or not hasattr(law, "pmf"):
        return None
    names = [*(family.shapes or "").replace(",", " ").split(), "loc"]
    frozen: Any = law
    return family.name, {"loc": 0, **dict(zip(names, frozen.args, strict=False)), **frozen.kwds}


def read_law(law: object, what: str, low: int, high: int) -> dict[int, Number]:
    """Return the values that have mass, in order, with probabilities that sum to 1.

    `what` names the quantity in messages; its values must lie from low to high.
    """
    pairs: list[tuple[Any, Any]]
    if isinstance(law, Mapping):
        pairs = list(law.items())
    elif hasattr(law, "pdf"):
        raise TypeError(
            f"law is a continuous distribution, but {what} is whole; give a discrete one"
        )
    elif hasattr(law, "pmf"):
        pairs = _list_distribution(law, what, low, high)
    elif isinstance(law, Sequence | np.ndarray) and not isinstance(law, str | bytes):
        pairs = list(enumerate(law if np.ndim(law) else [law]))
    else:
        raise TypeError(
            f"law={law!r:.60} is not a law; give a sequence of probabilities, a dict from value "
            "to probability, or a frozen scipy.stats distribution"
        )
    masses: dict[int, Number] = {}
    for value, given in pairs:
        mass = _checks.real(f"law[{value}]", given)
        if mass < 0:
            raise ValueError(f"law[{value}]={given} is negative; give probabilities of 0 or more")
        if mass > 0:
            masses[_checks.whole(f"law has mass on {what}", value, low, high)] = mass
    exact = all(isinstance(mass, Fraction) for mass in masses.values())
    total = sum(masses.values()) if exact else math.fsum(masses.values())
    coarse = any(isinstance(given, np.float32) for _, given in pairs)
    if abs(total - 1) > (_FLOAT32_SUM_TOLERANCE if coarse else _SUM_TOLERANCE):
        raise ValueError(f"law sums to {float(total):.12g}, not 1; divide it by its sum")
    scale = total if exact or abs(total - 1) > 1e-15 else 1  # keep decimals as they were typed
    return {value: masses[value] / scale for value in sorted(masses)}


def _list_distribution(law: Any, what: str, low: int, high: int) -> list[tuple[Any, Any]]:
    try:
        with np.errstate(all="ignore"):
            first, last = law.support()
            median = float(law.median())
            stray = float(law.cdf(low - 1) + law.sf(high))
    except TypeError:
        raise TypeError(
            "law is not one frozen distribution; give its parameters, as in binom(100, 0.3)"
        ) from None
    if math.isnan(median):
        raise ValueError("law is a distribution with invalid parameters; correct them")
    if stray > _STRAY_MASS:
        raise ValueError(
            f"law has mass {stray:.3g} on {what} outside the range {low} to {high}; "
            "shift it with loc=, or truncate it and give a dict"
        )
    if median != int(median):
        raise ValueError(f"law has mass on {what}={median}, which is not whole; use a whole loc")
    start, stop = int(max(first, low)), int(min(last, high))
    reach = 64
    while reach <= _MOST_VALUES:
        values = np.arange(max(start, int(median) - reach), min(stop, int(median) + reach) + 1)
        with np.errstate(all="ignore"):
            masses = np.asarray(law.pmf(values), dtype=np.float64)
        open_ends = masses[[0, -1]][[values[0] > start, values[-1] < stop]]
        if (open_ends < _NEGLIGIBLE).all() and masses.sum() > 1 - _SUM_TOLERANCE:
            kept = masses >= _NEGLIGIBLE
            return list(zip(values[kept].tolist(), masses[kept].tolist(), strict=True))
        reach *= 2
    raise LimitError(
        f"law spreads over more than {_MOST_VALUES} values of {what}; give a dict with fewer"
    )
