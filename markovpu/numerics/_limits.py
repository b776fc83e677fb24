"""The law that a chain tends to, and the distance from it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from markovpu._types import Floats, Ints
from markovpu.numerics._powers import Reader


def norms(vectors: Floats) -> Floats:
    """Return the 2-norms along the last axis, also where the squares would underflow."""
    largest = np.abs(vectors).max(axis=-1, keepdims=True)
    scaled = vectors / np.where(largest > 0, largest, 1)
    return np.asarray(largest[..., 0] * np.sqrt(np.einsum("...j,...j", scaled, scaled)))


class Absorbed(NamedTuple):
    """Every run stops at one of the `ends`. `chances` gives a row for each end at some states."""

    ends: list[int]
    chances: Callable[[Ints], Floats]

    def distance(self, nodes: Ints, weights: Floats) -> Reader:
        """Return the distance as a function of masses at nodes that stand for `weights` states."""
        live = ~np.isin(nodes, self.ends)
        # Each end lacks just what is yet to reach it; subtracting its mass would cancel.
        to_come, scale = self.chances(nodes).T * live[:, None], live / np.sqrt(weights)
        return lambda masses: norms(np.concatenate([masses * scale, masses @ to_come], axis=-1))


class Stationary(NamedTuple):
    """Every start leads to one law."""

    law: Floats

    def excess(self, masses: Floats) -> Floats:
        """Return laws less this one."""
        excess, mode = masses - self.law, int(self.law.argmax())
        if self.law[mode] > 0.5:  # near 1 it has lost the digits that the other entries keep
            excess[..., mode] = 0
            excess[..., mode] = -excess.sum(axis=-1)
        return excess

    def distance(self, nodes: Ints, weights: Floats) -> Reader:
        """As for `Absorbed`. The nodes must span the states where this law has its mass."""
        sampled = Stationary(self.law[nodes] * weights)
        return lambda masses: norms(sampled.excess(masses) / np.sqrt(weights))
