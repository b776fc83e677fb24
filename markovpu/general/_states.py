"""The states of a general chain: their names, and their communicating classes."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from markovpu._core import checks
from markovpu._core.types import Bools, Floats, Ints
from markovpu._inputs.matrices import as_graph

_SHOWN = 6
_SUM_TOLERANCE = 1e-6


class StateClass(list[Any]):
    """A list of states that all lead to each other. It is `closed` if no move leaves it."""

    def __init__(self, states: Iterable[Any] = (), closed: bool = False) -> None:
        super().__init__(states)
        self.closed = closed

    def __repr__(self) -> str:
        return f"{'closed' if self.closed else 'transient'} {super().__repr__()}"


class Classes(NamedTuple):
    """The class of each state, numbered in the order of first states, and which are closed."""

    of_state: Ints
    closed: Bools

    @classmethod
    def of(cls, matrix: Any) -> Classes:
        """Find the classes of a CSR matrix."""
        from scipy.sparse.csgraph import connected_components

        count, found = connected_components(as_graph(matrix), connection="strong")
        firsts = np.unique(found, return_index=True)[1]
        of_state = np.argsort(np.argsort(firsts))[found]
        origins, closed = np.repeat(of_state, np.diff(matrix.indptr)), np.ones(count, dtype=bool)
        closed[origins[origins != of_state[matrix.indices]]] = False
        return cls(of_state, closed)

    def members(self) -> list[Ints]:
        """Return the states of each class."""
        order = np.argsort(self.of_state, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.of_state))[:-1])


class Start(NamedTuple):
    """Starting states in the shape of the answer, or with the `masses` of one distribution."""

    states: Ints
    masses: Floats | None = None


class Names:
    """Turns the names that a caller gives into indices."""

    def __init__(self, labels: Sequence[Any] | None, size: int) -> None:
        self.labels: Sequence[Any] = range(size) if labels is None else tuple(labels)
        if len(self.labels) != size:
            count = len(self.labels) if len(self.labels) < size else f"over {size}"
            raise ValueError(f"states has {count} labels, but P has {size} rows; give one for each")
        if labels is not None and len(self._places) < size:
            twice = next(x for k, x in enumerate(self.labels) if self._places[x] != k)
            raise ValueError(f"states lists {twice!r} twice; give each state a label of its own")

    @cached_property
    def _places(self) -> dict[Any, int]:
        try:
            return {label: k for k, label in enumerate(self.labels)}
        except TypeError as error:
            raise TypeError(f"states has a label of {error}; use text, numbers or tuples") from None

    def _find(self, name: object) -> int | None:
        if isinstance(name, bool | np.bool_) and isinstance(self.labels, range):
            return None
        if isinstance(self.labels, range):
            is_index = isinstance(name, numbers.Real) and 0 <= float(name) < len(self.labels)
            return int(name) if is_index and name == int(name) else None  # type: ignore[call-overload]
        with suppress(TypeError):  # a list cannot be a label
            return self._places.get(name)
        return None

    def index(self, what: str, name: object) -> int:
        """Return the index of one state. A number and its text, as in a file, name the same one."""
        found = self._find(name)
        if found is None and isinstance(name, numbers.Number):
            found = self._find(str(name))
        elif found is None and isinstance(name, str):
            with suppress(ValueError):
                found = self._find(float(name))
        if found is None:
            shown = ", ".join(map(repr, self.labels[:_SHOWN]))
            more = f", ... {self.labels[-1]!r}" if len(self.labels) > _SHOWN else ""
            raise ValueError(f"{what}={name!r:.60} is not a state; give one of {shown}{more}")
        return found

    def indices(self, what: str, names: Any) -> Ints:
        """Return the index of one state, or the indices of a collection of states."""
        is_one = isinstance(names, Hashable) and self._find(names) is not None
        if is_one or isinstance(names, str) or not isinstance(names, Iterable):
            return np.array(self.index(what, names))
        if isinstance(names, np.ndarray) and not names.ndim:
            return np.array(self.index(what, names.item()))
        return np.array([self.index(what, name) for name in names], dtype=np.int64)

    def start(self, start: object) -> Start:
        """Return the start of a question: a state, some states, a distribution, or all states."""
        if start is None:
            return Start(np.arange(len(self.labels)))
        if not isinstance(start, Mapping):
            return Start(self.indices("start", start))
        states = np.array([self.index("a key of start", name) for name in start], dtype=np.int64)
        masses = checks.reals("start", list(start.values()), 0, 1, "probabilities from 0 to 1")
        total = math.fsum(masses)
        if not abs(total - 1) <= _SUM_TOLERANCE:
            raise ValueError(f"start sums to {total:.10g}, not 1; divide it by its sum")
        return Start(states[masses > 0], masses[masses > 0] / total)
