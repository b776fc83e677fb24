"""A slow twin for populations that change: one dense matrix on pairs of a phase and a count."""

import functools

import numpy as np
from scipy.stats import binom, hypergeom

from markovpu import Chain, Cycle, PartialUpdate, Switching


def mutant_birth_chance(model, x):
    """Return the chance that a newborn is a mutant at the frequencies x, from its definition."""
    s, h = model.s, model.h
    mutant, wild = (1 + s, 1) if h is None else (1 + s * (x + h * (1 - x)), 1 + s * h * x)
    mean = x * mutant + (1 - x) * wild
    p = np.where(mean > 0, x * mutant / np.maximum(mean, 1e-300), x)
    return np.minimum(p * (1 - model.u) + (1 - p) * model.v, 1)


def step(size, model):
    """Return the matrix of one step from a population of this size, from its definition."""
    if not isinstance(model, PartialUpdate):
        return Chain(model).transition_matrix()
    survivors = min(model.N - model.M, size)
    newborns, x = model.N - survivors, np.arange(size + 1) / size
    p = mutant_birth_chance(model, x)
    kept = hypergeom.pmf(np.arange(survivors + 1), size, np.arange(size + 1)[:, None], survivors)
    born = binom.pmf(np.arange(newborns + 1), newborns, p[:, None])
    return (
        np.array([np.convolve(a, b) for a, b in zip(kept, born, strict=True)])
        if survivors
        else born
    )


class Twin:
    """A phase is a time of a schedule, or an environment."""

    def __init__(self, model):
        if isinstance(model, Switching):
            sizes = [each.N for each in model.models]
            moves = [(a, b, p, model.models[b]) for (a, b), p in np.ndenumerate(model.switch)]
        else:
            steps = [each for each, count in model.epochs for _ in range(count)]
            if isinstance(model, Cycle):
                sizes = [each.N for each in [steps[-1], *steps[:-1]]]
                moves = [(t, (t + 1) % len(steps), 1, each) for t, each in enumerate(steps)]
            else:
                sizes = [each.N for each in [steps[0], *steps]]
                moves = [(t, t + 1, 1, each) for t, each in enumerate(steps)]
                moves.append((len(steps), len(steps), 1, steps[-1]))
        self.first = np.cumsum([0, *(size + 1 for size in sizes)])
        self.counts = np.concatenate([np.arange(size + 1) for size in sizes])
        self.sizes = np.repeat(sizes, np.add(sizes, 1))
        self.inner = (self.counts > 0) & (self.counts < self.sizes)
        self.free, self.stopped, self.generations = np.zeros((3, self.first[-1], self.first[-1]))
        for a, b, chance, each in moves:
            block = slice(*self.first[a : a + 2]), slice(*self.first[b : b + 2])
            matrix = step(sizes[a], each)
            self.free[block] = chance * matrix
            matrix[[0, -1]] = np.eye(each.N + 1)[[0, -1]]
            self.stopped[block], self.generations[block] = chance * matrix, 1 / each.generation_time

        self.chances = functools.cache(self._chances)

    def _summed(self, source):
        sums, inner = np.zeros(len(source)), self.inner
        moves = self.stopped[np.ix_(inner, inner)]
        sums[inner] = np.linalg.solve(np.eye(len(moves)) - moves, source[inner])
        return sums

    def ends(self, outcome):
        ends = {"fixation": self.counts == self.sizes, "extinction": self.counts == 0}
        return ends.get(outcome, ~self.inner) * 1.0

    def _chances(self, outcome):
        return self.ends(outcome) + self._summed(self.stopped @ self.ends(outcome))

    def passage(self, outcome, start, i, unit="steps"):
        """Return the chance of an outcome, and the mean and standard deviation of its time."""
        length = self.generations if unit == "generations" else 1
        h = self.chances(outcome)
        m = self._summed((self.stopped * length) @ h)
        q = self._summed(2 * (self.stopped * length) @ m + (self.stopped * length**2) @ h)
        h, m, q = (values[self.first[start] + np.asarray(i)] for values in (h, m, q))
        return h, m / h, np.sqrt(q / h - (m / h) ** 2)

    def masses(self, t, start, i, given=None):
        """Return the chance of each pair of a phase and a count after t steps."""
        masses = np.eye(len(self.counts))[self.first[start] + i]
        for _ in range(t):
            masses = masses @ (self.stopped if given else self.free)
        if given:
            masses = masses * self.chances(given)
        return masses / masses.sum()
