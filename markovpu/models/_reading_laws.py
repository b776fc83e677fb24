"""Reading a law given as a sequence, a dict or a frozen scipy.stats distribution."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from markovpu import _checks
from markovpu._errors import LimitError
from markovpu._types import Floats, Ints, Number

#: How far from 1 the probabilities may sum; they are then scaled to sum to 1.
_SUM_TOLERANCE = 1e-9
_FLOAT32_SUM_TOLERANCE = 1e-6
#: Tails are kept to the end of the float range: a deleterious mutant fixes through them.
_NEGLIGIBLE = 1e-300
#: Mass outside the allowed range that is below rounding, and is dropped.
_STRAY_MASS = 1e-16
#: Listing more values than this takes several seconds.
_MOST_VALUES = 2_000_000
_VALUES_SHOWN = 12


def named_distribution(law: object) -> tuple[str, dict[str, Any]] | None:
    """Return the name and parameters of a frozen scipy.stats law, without importing scipy.stats."""
    family = getattr(law, "dist", None)
    if family is None or not hasattr(law, "pmf"):
        return None
    names = [*(family.shapes or "").replace(",", " ").split(), "loc"]
    frozen: Any = law
    return family.name, {"loc": 0, **dict(zip(names, frozen.args, strict=False)), **frozen.kwds}


def describe(values: Sequence[int], masses: Sequence[Number]) -> str:
    """Return a listed law as text: in full if it is short."""
    if len(values) > _VALUES_SHOWN:
        return f"<{len(values)} values from {values[0]} to {values[-1]}>"
    return repr(dict(zip(values, masses, strict=True)))


def read_law(
    law: object, what: str, low: int, high: int, negligible: float = _NEGLIGIBLE
) -> dict[int, Number]:
    """Return the values that have mass, in order, with probabilities that sum to 1.

    `what` names the quantity in messages; its values must lie from low to high. A scipy.stats law
    is listed down to a probability of `negligible`.
    """
    pairs: list[tuple[Any, Any]]
    if isinstance(law, Mapping):
        pairs = list(law.items())
    elif hasattr(law, "pdf"):
        raise TypeError(
            f"law is a continuous distribution, but {what} is whole; give a discrete one"
        )
    elif hasattr(law, "pmf"):
        pairs = _list_distribution(law, what, low, high, negligible)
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


def _list_distribution(
    law: Any, what: str, low: int, high: int, negligible: float
) -> list[tuple[Any, Any]]:
    listed = getattr(law, "dist", law)
    if hasattr(listed, "xk"):  # rv_discrete(values=...), whose values may lie far apart
        values = listed.xk + (law.support()[0] - listed.xk.min())
        return list(zip(values.tolist(), listed.pk, strict=True))
    try:
        with np.errstate(all="ignore"):
            first, last = law.support()
    except TypeError:
        raise TypeError(
            "law is not one frozen distribution; give its parameters, as in binom(100, 0.3)"
        ) from None
    if np.ndim(first) or np.ndim(last):
        raise TypeError("law has arrays for parameters; give one distribution")
    if math.isnan(first):
        raise ValueError("law is a distribution with invalid parameters; correct them")
    values, masses = _bulk(law, what, float(first), float(last), negligible)
    allowed = (values >= low) & (values <= high)
    stray = masses[~allowed].sum()
    if stray > _STRAY_MASS:
        raise ValueError(
            f"law has mass {stray:.3g} on {what} outside the range {low} to {high}; "
            "shift it with loc=, or truncate it and give a dict"
        )
    kept = allowed & (masses >= negligible)
    return list(zip(values[kept].tolist(), masses[kept].tolist(), strict=True))


def _bulk(law: Any, what: str, first: float, last: float, negligible: float) -> tuple[Ints, Floats]:
    """Return a run of values that holds all the mass of a scipy.stats law, and their masses."""
    # Not the median or the tails: for some laws SciPy finds those by summing up to 1e9 terms.
    with np.errstate(all="ignore"):
        mean = float(law.mean())
    for end in (first, last):
        if math.isfinite(end) and end != int(end):
            raise ValueError(f"law has mass on {what}={end}, which is not whole; use a whole loc")
    reach = 64
    while abs(mean) < 2**53 and reach <= _MOST_VALUES:
        start, stop = int(max(first, int(mean) - reach)), int(min(last, int(mean) + reach))
        values = np.arange(start, stop + 1, dtype=np.int64)
        with np.errstate(all="ignore"):
            masses = np.asarray(law.pmf(values), dtype=np.float64)
        open_ends = masses[[0, -1]][[start > first, stop < last]]
        if (open_ends < negligible).all() and masses.sum() > 1 - _SUM_TOLERANCE:
            return values, masses
        reach *= 2
    raise LimitError(
        f"law spreads over more than {_MOST_VALUES} values of {what}; truncate it and give a dict"
    )
