"""The distribution that a chain tends to, and the 2-norm of the difference from it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics.evolution._powers import Reader


def norms(vectors: Floats) -> Floats:
    """Return the 2-norms along the last axis, also where the squares would underflow."""
    largest = np.abs(vectors).max(axis=-1, keepdims=True)
    scaled = vectors / np.where(largest > 0, largest, 1)
    return np.asarray(largest[..., 0] * np.sqrt(np.einsum("...j,...j", scaled, scaled)))


class Absorbed(NamedTuple):
    """All stop at one of the `ends`. `chances` gives a row for each end at some states."""

    ends: list[int]
    chances: Callable[[Ints], Floats]

    def distance(self, nodes: Ints, weights: Floats) -> Reader:
        """Return the distance as a function of masses at nodes that stand for `weights` states."""
        live = ~np.isin(nodes, self.ends)
        # An end lacks just the mass that is yet to reach it, which needs no subtraction.
        to_come, scale = self.chances(nodes).T * live[:, None], live * _scale(weights)
        return lambda masses: norms(np.concatenate([masses * scale, masses @ to_come], axis=-1))

    def initial(self, starts: Ints) -> Floats:
        """Return the distance at t = 0."""
        return np.hypot(1, norms(self.chances(starts).T)) * ~np.isin(starts, self.ends)


class Stationary(NamedTuple):
    """Every start leads to one stationary distribution."""

    masses: Floats

    def excess(self, masses: Floats) -> Floats:
        """Return distributions less this one."""
        excess, mode = masses - self.masses, int(self.masses.argmax())
        if self.masses[mode] > 0.5:  # near 1 it has lost the digits that the other entries keep
            excess[..., mode] = 0
            excess[..., mode] = -excess.sum(axis=-1)
        return excess

    def distance(self, nodes: Ints, weights: Floats) -> Reader:
        """As for `Absorbed`. The nodes must span the states that hold the stationary mass."""
        sampled, scale = Stationary(self.masses[nodes] * weights), _scale(weights)
        return lambda masses: norms(sampled.excess(masses) * scale)

    def initial(self, starts: Ints) -> Floats:
        """Return the distance at t = 0."""
        mode = int(self.masses.argmax())
        others = np.delete(self.masses, mode)
        at_mode = norms(np.r_[others, others.sum()])
        elsewhere = np.sqrt(np.maximum(self.masses @ self.masses + 1 - 2 * self.masses[starts], 0))
        return np.where(starts == mode, at_mode, elsewhere)


def _scale(weights: Floats) -> Floats:
    """Return what turns the mass at each node into its part of a 2-norm."""
    return np.divide(1, np.sqrt(weights), out=np.zeros(len(weights)), where=weights > 0)
