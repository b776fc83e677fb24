"""First passage for a chain that moves by one at a time, as in the Moran model, by running sums.

With up_j and down_j the chances of a step each way, let d_k be the product of down_j / up_j over
j = 1..k, S_i the sum of d_k over k < i, R_i the sum over k >= i, and Z = S_i + R_i. Then the top
is reached first with probability S_i / Z, and the mean number of steps spent at j from i is

    S_min(i, j) R_max(i, j) / (Z up_j d_j)

(Ewens, Mathematical Population Genetics, 2nd edition, section 2.12). All terms are positive and
are summed as logs, so a metastable region of any depth costs nothing extra.
"""

from __future__ import annotations

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics import _costs
from markovpu.numerics._driver import Cost, Declined, Estimate
from markovpu.numerics._passage import EPSILON, Outcome, Quantity, from_logs
from markovpu.numerics.rows._jump_kernel import JumpKernel
from markovpu.numerics.rows._kernel import Kernel, batches

#: The counts whose rows are built together.
_CHUNK = 2**15
#: Multiples of this add up without rounding.
_GRAIN = 2.0**-20


def moves_by_one(kernel: Kernel) -> bool:
    """Return whether one individual is replaced at each step."""
    if not isinstance(kernel, JumpKernel):
        return False
    loss = kernel.jumps(np.array([kernel.N // 2])).loss
    return not loss.is_binomial and bool(loss.least[0] == 0 and loss.falling[-1][0] == 1)


def birth_death_cost(top: int) -> Cost:
    """Return the forecast for first passage to 0 or `top`."""
    return Cost(top - 1, top * _costs.BIRTH_DEATH_BYTES, top * _costs.BIRTH_DEATH_COUNT)


def _steps(kernel: JumpKernel, states: Ints) -> Floats:
    """Return the log of the chance of a step up, and the log of down / up."""
    jumps = kernel.jumps(states)
    if not jumps.gain.span.all():
        raise Declined("at some count only one type can be born")
    born, not_born = jumps.gain.cells
    up, down = born * ((kernel.N - states) / kernel.N), not_born * (states / kernel.N)
    # Near 1 the ratio would round away most of a small selection coefficient.
    ratios = np.where(down > up / 2, np.log1p(-jumps.mean / up), np.log(down / up))
    return np.array([np.log(up), ratios])


class BirthDeath:
    """The runs of such a chain until they reach 0 or `top`. Every array holds logs."""

    def __init__(self, kernel: Kernel, top: int) -> None:
        assert isinstance(kernel, JumpKernel)
        up, ratios = np.hstack([_steps(kernel, states) for states in batches(1, top, _CHUNK)])
        rounded = np.round(ratios / _GRAIN) * _GRAIN
        products = np.zeros(top)
        products[1:] = np.cumsum(rounded) + np.cumsum(ratios - rounded)
        sums = np.logaddexp.accumulate(products)
        below, above = sums[:-1], np.logaddexp.accumulate(products[:0:-1])[::-1]
        self._below, self._above = -np.logaddexp(0, above - below), -np.logaddexp(0, below - above)
        self._weights = sums[-1] - up - products[1:]
        self._chances = {
            Outcome.TOP: self._below,
            Outcome.BOTTOM: self._above,
            Outcome.EITHER: 0 * up,
        }
        self._means: dict[Outcome, Floats] = {}
        # Each sum is rounded at the size of its log, and remembers that for a while.
        self._error = EPSILON * (40 + top + (4 + top**0.25) * float(np.abs(products).max()))

    def _summed(self, outcome: Outcome, source: Floats | float) -> Floats:
        """Return the mean sum of a source over the steps of the runs with an outcome."""
        terms = self._weights + self._chances[outcome] + source
        total = self._above + np.logaddexp.accumulate(self._below + terms)
        later = np.logaddexp.accumulate((self._above + terms)[:0:-1])[::-1]
        total[:-1] = np.logaddexp(total[:-1], self._below[:-1] + later)
        return np.asarray(total - self._chances[outcome])

    def estimate(self, outcome: Outcome, quantity: Quantity, states: Ints) -> Estimate:
        """Answer for counts between the ends."""
        at, errors = states - 1, np.full(len(states), self._error)
        if quantity in ("probability", "log"):
            return from_logs(quantity, self._chances[outcome][at], errors)
        if outcome not in self._means:
            self._means[outcome] = self._summed(outcome, 0.0)
        means = self._means[outcome]
        if quantity == "mean":
            return from_logs(quantity, means[at], errors)
        # The sum of the means along a run is E[T (T + 1)] / 2.
        second = np.log(2) + self._summed(outcome, means)[at]
        share = 1 - np.exp(2 * means[at] - second) - np.exp(means[at] - second)
        return from_logs(quantity, (second + np.log(share)) / 2, errors / np.abs(share))
