"""Checks on what callers pass in. Each error names the parameter, its value and the remedy."""

from __future__ import annotations

import math
import numbers
from collections.abc import Collection
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from markovpu._core.errors import LimitError
from markovpu._core.types import Answer, Floats, Ints, Number, Steps

LARGEST_N = 10**12
LONGEST_TIME = 10**19
UNITS = ("steps", "generations")
#: The relative error that a few float operations leave, as in 0.07 * 20000.
_ROUNDING = 1e-15
#: The answers for a longer range would take gigabytes.
_MOST_VALUES = 2 * 10**7


def real(name: str, value: object) -> Number:
    """Return a finite real number as a float, or as a Fraction if it was one."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Real | Decimal):
        raise TypeError(
            f"{name}={value!r:.60} is a {type(value).__name__}; give one int, float or Fraction"
        )
    try:
        number = float(value)
    except OverflowError:
        raise ValueError(f"{name} is beyond the range of a float; give a smaller number") from None
    if not math.isfinite(number):
        raise ValueError(f"{name}={value} is not finite; give a finite number")
    if isinstance(value, Fraction | Decimal):
        return Fraction(value)
    if isinstance(value, numbers.Rational) and value.denominator != 1:  # such as SymPy's
        return Fraction(int(value.numerator), int(value.denominator))
    return number


def is_whole(number: Any) -> Any:
    """Return whether a number, or each of an array, is within rounding of a whole one."""
    if isinstance(number, Fraction):
        return number.denominator == 1
    return np.abs(number - np.rint(number)) <= _ROUNDING * np.abs(number)


def whole(name: str, value: object, low: int, high: int | None = None) -> int:
    """Return a whole number from low to high; floats such as 1e6 or 0.07 * 20000 count."""
    number = real(name, value)
    allowed = f"of at least {low}" if high is None else f"from {low} to {high}"
    if not is_whole(number):
        raise ValueError(f"{name}={value} is not whole; give a whole number {allowed}")
    exact = int(value) if isinstance(value, numbers.Integral) else round(number)
    if exact < low or (high is not None and exact > high):
        raise ValueError(f"{name}={value} is out of range; give a whole number {allowed}")
    return exact


def population_size(value: object) -> int:
    """Return N."""
    return whole("N", value, 2, LARGEST_N)


def selection(name: str, value: object) -> Number:
    """Return a selection coefficient, which must not make the fitness 1 + s negative."""
    s = real(name, value)
    if s < -1:
        raise ValueError(
            f"{name}={value} makes the fitness 1 + {name} negative; give {name} >= -1, where -1 is "
            "a lethal"
        )
    if s != -1 and float(1 + s) == 0:
        raise ValueError(
            f"{name} is so near -1 that the fitness 1 + {name} is below the range of a float; "
            f"give {name} > -1 + 1e-300, or {name}=-1 for a lethal"
        )
    return s


def one_value_each(**parameters: object) -> None:
    """Refuse an array for a model's parameter, and point to the function that takes many."""
    for name, value in parameters.items():
        if type(value) in (int, float, type(None)):
            continue
        if isinstance(value, list | tuple | range) or getattr(value, "ndim", None):
            raise TypeError(
                f"{name}={value!r:.60} is a {type(value).__name__}, but a model has one {name}; "
                f"give one number, or solve many models with markovpu.sweep({name}=..., ...)"
            )


def probability(name: str, value: object) -> Number:
    """Return a number from 0 to 1."""
    chance = real(name, value)
    if not 0 <= chance <= 1:
        raise ValueError(f"{name}={value} is not a probability; give a number from 0 to 1")
    return chance


def choice(name: str, value: object, allowed: Collection[str]) -> str:
    """Return one of the allowed words."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name}={value!r} is unknown; use {' or '.join(map(repr, allowed))}")
    return value


def as_typed(value: Number) -> Fraction:
    """Return the decimal that a float was typed as: 0.01 is 1/100."""
    return value if isinstance(value, Fraction) else Fraction(repr(float(value)))


def _as_array(name: str, values: Any) -> NDArray[Any]:
    if isinstance(values, range):
        if values[_MOST_VALUES:]:
            raise LimitError(
                f"{name}={values} has over {_MOST_VALUES:,} values; give fewer, as with a step"
            )
        if max(abs(values.start), abs(values.stop)) < 2**53:
            return np.arange(values.start, values.stop, values.step)
    # A list goes through objects: NumPy would turn True into 1 and round large ints to floats.
    return values if isinstance(values, np.ndarray) else np.asarray(values, dtype=object)


def _whole_array(name: str, values: Any, low: int, high: int, dtype: type) -> NDArray[Any]:
    array = _as_array(name, values)
    if array.dtype.kind in "iuf":
        if array.dtype.kind == "f":
            array = array.astype(np.promote_types(array.dtype, np.float64))
        if array.size and not low <= array.min().item() <= array.max().item() <= high:
            for suspect in (array.min(), array.max()):
                whole(name, suspect, low, high)
        if array.dtype.kind == "f":
            for suspect in array[~is_whole(array)][:1]:
                whole(name, suspect, low, high)
            array = np.rint(array)
        return np.asarray(array, dtype=dtype)
    checked = [whole(name, value, low, high) for value in array.ravel().tolist()]
    return np.array(checked, dtype=dtype).reshape(array.shape)


def reals(name: str, values: object, low: float, high: float, allowed: str) -> Floats:
    """Return a number or an array of numbers from low to high, as float64 of the same shape."""
    array = _as_array(name, values)
    if array.dtype.kind not in "iuf":
        array = np.reshape([float(real(name, v)) for v in array.ravel().tolist()], array.shape)
    array = array.astype(np.float64)
    for suspect in array[~((array >= low) & (array <= high))][:1]:
        raise ValueError(f"{name}={real(name, suspect):g} is out of range; give {allowed}")
    return array


def counts(name: str, values: object, low: int, high: int) -> Ints:
    """Return a count or an array of counts as an int64 array of the same shape."""
    return _whole_array(name, values, low, high, np.int64)


def times(values: object) -> Steps:
    """Return t as a uint64 array of the same shape: 1e19 does not fit in an int64."""
    return _whole_array("t", values, 0, LONGEST_TIME, np.uint64)


def answer(values: Any) -> Answer:
    """Return a float for a single value, and otherwise a copy that aliases nothing kept."""
    array = np.array(values, dtype=np.float64)
    return float(array) if array.ndim == 0 else array
