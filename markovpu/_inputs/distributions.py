"""Reading a distribution given as a sequence, a dict or a frozen scipy.stats distribution."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from markovpu._core import checks
from markovpu._core.errors import LimitError
from markovpu._core.types import Floats, Ints, Number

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
    """Return the name and parameters of a scipy.stats distribution, without importing SciPy."""
    if _has_base(law, "DiscreteDistribution"):
        # SciPy's newer classes show their family and parameters only in their text.
        shown = re.fullmatch(r"(Binom|Geom|Poisson)(?:ial|etric)?\((\w+=[^()]*)\)", str(law))
        if shown is None or np.ndim(law.support()[0]):  # type: ignore[attr-defined]
            return None
        given = {name: getattr(law, name).item() for name in re.findall(r"(\w+)=", shown[2])}
        return shown[1].lower(), {"loc": 0, **given}
    family = getattr(law, "dist", None)
    if family is None or not hasattr(law, "pmf"):
        return None
    names = [*(family.shapes or "").replace(",", " ").split(), "loc"]
    frozen: Any = law
    return family.name, {"loc": 0, **dict(zip(names, frozen.args, strict=False)), **frozen.kwds}


def _has_base(law: object, name: str) -> bool:
    return any(base.__name__ == name for base in type(law).__mro__)


def describe(values: Sequence[int], masses: Sequence[Number]) -> str:
    """Return a listed distribution as text: in full if it is short."""
    if len(values) > _VALUES_SHOWN:
        return f"<{len(values)} values from {values[0]} to {values[-1]}>"
    return repr(dict(zip(values, masses, strict=True)))


def read_distribution(
    law: object, what: str, low: int, high: int, negligible: float = _NEGLIGIBLE
) -> dict[int, Number]:
    """Return the values that have mass, in order, with probabilities that sum to 1.

    `what` names the quantity in messages; its values must lie from low to high. One from SciPy is
    listed to the end of the float range, but past twice its mean only down to `negligible`.
    """
    pairs = _pairs(law, what, low, high, negligible)
    masses: dict[int, Number] = {}
    for value, given in pairs:
        # Plain entries skip the general checks, which take seconds for a million values.
        if type(given) is float and 0 < given <= 1 and type(value) is int and low <= value <= high:
            masses[value] = given
        elif (mass := _checked_mass(value, given)) > 0:
            masses[checks.whole(f"the law's value {what}", value, low, high)] = mass
    if not masses:
        raise ValueError("law sums to 0, not 1; give probabilities that sum to 1")
    exact = all(isinstance(mass, Fraction) for mass in masses.values())
    huge = max(masses.values()) > 1e300  # fsum raises where sum overflows to infinity
    total = sum(masses.values()) if exact or huge else math.fsum(masses.values())
    coarse = any(isinstance(given, np.float32) for _, given in pairs)
    if math.fabs(total - 1) > (_FLOAT32_SUM_TOLERANCE if coarse else _SUM_TOLERANCE):
        raise ValueError(f"law sums to {float(total):.12g}, not 1; divide it by its sum")
    scale = total if exact or math.fabs(total - 1) > 1e-15 else 1  # keep decimals as typed
    return {value: masses[value] / scale for value in sorted(masses)}


def _pairs(law: Any, what: str, low: int, high: int, negligible: float) -> list[tuple[Any, Any]]:
    """Return each value of a distribution with its probability, unchecked."""
    if hasattr(law, "items"):  # a dict, or a pandas Series such as value_counts gives
        pairs = list(law.items())
        if len(dict(pairs)) < len(pairs):
            raise ValueError(f"law lists a value of {what} twice; give each value once")
        return pairs
    if (hasattr(law, "pmf") and hasattr(law, "rvs")) or _has_base(law, "DiscreteDistribution"):
        return _list_distribution(law, what, low, high, negligible)
    if isinstance(law, type) and hasattr(law, "pmf"):
        raise TypeError(
            f"law={law.__name__} has no parameters; call it, as in Binomial(n=9, p=0.3)"
        )
    if hasattr(law, "pdf") and (hasattr(law, "rvs") or hasattr(law, "sample")):
        raise TypeError(
            f"law is a continuous distribution, but {what} is whole; give a discrete one"
        )
    if isinstance(law, np.ndarray) and law.ndim:
        return list(enumerate(law.tolist() if law.dtype == np.float64 else law))
    if isinstance(law, Sequence) and not isinstance(law, str | bytes):
        return list(enumerate(law))
    raise TypeError(
        f"law={law!r:.60} is not a distribution; give a sequence of probabilities, a dict from "
        "value to probability, or a discrete scipy.stats distribution such as binom(100, 0.3)"
    )


def _checked_mass(value: object, given: object) -> Number:
    mass: Number = checks.real(f"law[{value}]", given)
    if mass < 0:
        raise ValueError(f"law[{value}]={given} is negative; give probabilities of 0 or more")
    return mass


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
    for end in (first, last):
        if math.isfinite(end) and end != int(end):
            raise ValueError(f"law has mass on {what}={end}, which is not whole; use a whole loc")
    for values, masses in _widening_runs(law, float(first), float(last)):
        allowed = (values >= low) & (values <= high)
        stray = masses[~allowed].sum()
        if stray > _STRAY_MASS:
            raise ValueError(
                f"law has mass of at least {stray:.3g} on {what} outside the range {low} to "
                f"{high}; shift it with loc=, or truncate it and give a dict"
            )
        # A tail may be cut where it is negligible or, past the range, far below any stray mass.
        least = np.where(values > 2 * (values @ masses), negligible, _NEGLIGIBLE)
        floor = np.where(allowed, least, _STRAY_MASS / _MOST_VALUES)[[0, -1]]
        closed = (masses[[0, -1]] < floor) | (values[[0, -1]] == [first, last])
        if closed.all() and masses.sum() > 1 - _SUM_TOLERANCE:
            if masses.sum() > 1 + _SUM_TOLERANCE:
                break
            kept = allowed & (masses >= least)
            return list(zip(values[kept].tolist(), masses[kept].tolist(), strict=True))
    raise LimitError(
        f"law is too wide to list: it needs over {_MOST_VALUES} values of {what}, or SciPy's pmf "
        "does not sum to 1 over them; truncate it and give a dict"
    )


def _widening_runs(law: Any, first: float, last: float) -> Iterator[tuple[Ints, Floats]]:
    """Yield ever longer runs of values about the mean of a distribution, with their masses."""
    # Not the median or the tails: SciPy may find those by summing up to 1e9 terms.
    with np.errstate(all="ignore"):
        mean = float(law.mean())
    middle = int(mean if abs(mean) < 2**53 else np.clip(0, first, last))
    reach = 64
    while reach <= _MOST_VALUES:
        start, stop = int(max(first, middle - reach)), int(min(last, middle + reach))
        values = np.arange(start, stop + 1, dtype=np.int64)
        with np.errstate(all="ignore"):
            # Given integers, SciPy 1.10's zipf overflows.
            masses = np.asarray(law.pmf(values.astype(np.float64)), dtype=np.float64)
        yield values, masses
        reach *= 2
