"""Sums of numbers that are held as logs, and logs that keep their differences however large."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from markovpu._core.types import Floats, Ints

#: A term this far below the largest, as a log, adds nothing to a sum.
_NEGLIGIBLE = -100.0


def log_sums(logs: Floats) -> Floats:
    """Return the log of the sum of the exponentials along each row, which may be empty."""
    # scipy.special.logsumexp takes ten times as long on arrays of this size.
    largest = logs.max(axis=1, initial=-1e300)
    terms = logs - largest[:, None]
    # An exponential that underflows takes many times as long as another.
    terms = np.exp(np.maximum(terms, _NEGLIGIBLE, out=terms), out=terms)
    return np.where(largest > -1e300, largest + np.log(terms.sum(axis=1)), -np.inf)


class Logs(NamedTuple):
    """A log at each node, as whole + part: near -1e9 one float would blur its differences.

    The first and last node are the ends, where it is 0 or minus infinity.
    """

    whole: Floats
    part: Floats

    @classmethod
    def from_tilts(cls, tilts: Floats, nodes: Ints, upward: bool) -> Logs:
        """Return a start for Newton's method: the log of a diffusion's scale function.

        The `tilts` are the slopes of the log of its density.
        """
        gaps = np.diff(nodes)
        growth = (tilts[1:] + tilts[:-1]) / 2 * gaps
        size = np.maximum(np.abs(growth), 1e-300)
        pieces = np.cumsum(growth) - np.minimum(growth, 0) + np.log(-np.expm1(-size) / size * gaps)
        order = slice(None, None, 1 if upward else -1)
        sums = np.r_[-np.inf, np.logaddexp.accumulate(pieces[order])]
        logs = (sums - sums[-1])[order]
        return cls(np.zeros(len(nodes)), logs).moved(np.zeros(len(nodes) - 2))

    def moved(self, change: Floats) -> Logs:
        """Return the logs with a change at each inner node."""
        whole, part = self.whole.copy(), self.part.copy()
        carried = np.round(part[1:-1] + change)
        whole[1:-1] += carried
        part[1:-1] += change - carried
        return Logs(whole, part)

    def damped(self, change: Floats, upward: bool) -> tuple[Floats, Floats]:
        """Return a change by Newton's method, held near the rises of the logs between nodes.

        Also return by what share it moves each rise. The logs are 0 at the top if `upward`.
        """
        order = slice(None, None, -1 if upward else 1)
        rises = np.abs(self.between(slice(1, None), slice(-1)))[order]
        rises, steps = np.where(np.isnan(rises), np.inf, rises), np.diff(change[order])
        if not (np.abs(steps) <= (limit := 0.6 * rises + 2)).all():
            change = np.r_[0, np.cumsum(np.clip(np.nan_to_num(steps), -limit, limit))][order]
        return change, (np.abs(steps) / (rises + 0.01))[order]

    def between(self, after: Any, before: Any) -> Floats:
        """Return the logs at some nodes less those at others."""
        whole = self.whole[after] - self.whole[before]
        return np.asarray(whole + (self.part[after] - self.part[before]))

    def interpolated(self, index: Ints, weights: Floats) -> Logs:
        """Return the logs at some states, given a column of nodes and of weights for each."""
        middle = index[len(index) // 2]
        beside = np.where(index == middle, 0, weights * self.between(index, middle)).sum(axis=0)
        return Logs(self.whole[middle], self.part[middle] + beside)

    def floats(self) -> Floats:
        """Return the nearest floats."""
        return self.whole + self.part
