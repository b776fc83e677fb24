"""What the questions put to a diffusion share: the model's terms, and guards on size and range."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from markovpu._core import checks
from markovpu._core.errors import AccuracyError, LimitError
from markovpu._core.progress import progress
from markovpu._core.types import Floats, Ints
from markovpu.diffusion._selection import Selection, read_selection
from markovpu.models._base import Model, checked_model

#: Values found at once: the quadrature nodes of so many stay in the cache.
_BATCH = 4096
#: The longest array over 0..N that is built: 160 MB, and under a minute of quadrature.
_MOST_ENTRIES = 20_000_000


class DiffusionBase:
    """A model, read as a diffusion."""

    def __init__(self, model: Model) -> None:
        self._model = checked_model(model)
        self._N, self._terms = model.N, model._diffusion_terms()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._model!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._model,)

    @property
    def model(self) -> Model:
        """The model that is approximated."""
        return self._model

    @cached_property
    def _selection(self) -> Selection:
        return read_selection(self._N, self._terms)

    def _starts(self, i: object) -> Ints:
        return checks.counts("i", i, 0, self._N)

    def _require_no_mutation(self, what: str) -> None:
        u, v = self._terms.u, self._terms.v
        if u or v:
            raise ValueError(
                f"u={u} and v={v}: Diffusion gives {what} only without mutation; use Chain, "
                "or u=0 and v=0"
            )

    def _require_room(self, rows: int, instead: str) -> None:
        """Refuse `rows` arrays over 0..N if they are too large."""
        entries = rows * (self._N + 1)
        if entries > _MOST_ENTRIES:
            raise LimitError(
                f"N={self._N} makes this an array of {entries:,} entries, beyond the limit of "
                f"{_MOST_ENTRIES:,}; use {instead} at the frequencies that you need"
            )


def in_batches(size: int, compute: Callable[[Ints], Floats]) -> Floats:
    """Return compute(0..size-1), found a batch at a time so that memory stays bounded."""
    values = np.empty(size)
    with progress(size, "diffusion", "points") as advance:
        for first in range(0, size, _BATCH):
            index = np.arange(first, min(first + _BATCH, size))
            values[index] = compute(index)
            advance(len(index))
    return values


def each(compute: Callable[..., Floats], *arrays: NDArray[Any]) -> Floats:
    """Return a function of flat arrays, applied to arrays of one shape."""
    flat = [array.ravel() for array in arrays]
    values = in_batches(arrays[0].size, lambda index: compute(*(row[index] for row in flat)))
    return values.reshape(arrays[0].shape)


def broadcast(**arrays: NDArray[Any]) -> list[NDArray[Any]]:
    """Return the named arguments in one shape."""
    try:
        return list(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = " and ".join(f"{name} has shape {array.shape}" for name, array in arrays.items())
        raise ValueError(f"{shapes}; give shapes that broadcast, or a single i") from None


def frequencies(name: str, values: Any) -> Floats:
    """Return a frequency, or an array of them, as floats from 0 to 1."""
    array = values if isinstance(values, np.ndarray) else np.asarray(values, dtype=object)
    if array.dtype.kind in "iuf":
        suspects = [array.min(), array.max()] if array.size else []
    else:
        suspects = array.ravel().tolist()
    for value in suspects:
        if not 0 <= checks.real(name, value) <= 1:
            raise ValueError(f"{name}={value} is not a frequency; give a number from 0 to 1")
    return np.asarray(array, dtype=np.float64)


def refuse_overflow(overflows: Any, starts: Ints) -> None:
    """Raise if any time is marked as too long for a float."""
    if np.any(overflows):
        start = np.broadcast_to(starts, np.shape(overflows))[overflows].flat[0]
        raise AccuracyError(
            f"from i={start} the time depends on stays of 1e300 steps or more, beyond the range of "
            "a float, as under strong balancing selection; use a smaller N or weaker selection"
        )
