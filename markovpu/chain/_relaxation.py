"""A warning for a long-run answer that no real population would live to see.

With mutation in one direction, every population ends at the other allele, even if that is a
recessive lethal. The answer is exact, but the population first sits at mutation-selection balance
for longer than the age of the universe, and that balance is what most users want. The same holds
for any deep metastable region. The time to leave one is 1 over the spectral gap. The potential
gives its size at almost no cost, so the gap itself is found only if the time may be long.
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from markovpu._core.errors import AccuracyError, LimitError
from markovpu.chain._constant import ConstantChain
from markovpu.chain._windowed import potential_of
from markovpu.models._base import Model
from markovpu.numerics._budget import Budget
from markovpu.numerics._driver import Declined, Driver
from markovpu.numerics.rows._kernel import SmoothKernel
from markovpu.numerics.windowed._windows import Metastability

#: A time is astronomical beyond so many generations, about as many as life has had.
_GENERATIONS = 1e12
#: It must also be this many times what genetic drift and the wait for a mutation take by
#: themselves.
_BEYOND_NEUTRAL = 1e3
#: The log of the time from the potential may be too low by this much.
_DOUBT = 12.0


class Relaxation:
    """How long a constant model takes to forget its start. Its work is not on the user's record."""

    def __init__(self, model: Model, budget: Budget) -> None:
        self._model, self._driver = model, Driver(budget)
        self._chain = ConstantChain(model, "auto", self._driver)
        self._kernel = self._chain.equations.kernel

    def astronomical_time(self) -> str | None:
        """Return the time in words, such as "about 1e+40 generations", or None if it is shorter."""
        N, length = self._kernel.N, self._model.generation_time
        rates = np.abs(self._kernel.moments(np.array([0, N]))[0]) * length / N
        neutral = N + 1 / rates[rates > 0].min(initial=1)
        longest = math.log(max(_GENERATIONS, _BEYOND_NEUTRAL * neutral) * length)
        least, gap = 0.0, math.nan
        with np.errstate(all="ignore"):
            if isinstance(self._kernel, SmoothKernel) and not self._kernel.from_function:
                with suppress(Declined):
                    equations = self._chain.equations
                    regions = Metastability(potential_of(equations)(), equations.ends)
                    if regions.longest_stay + math.log(N) + _DOUBT < longest:
                        return None
                    least = regions.least_stay
            with suppress(AccuracyError, LimitError):
                gap = self._chain.spectrum.gap_if_quick()
        if gap > 0:
            return f"about {1 / gap / length:.0e} generations" if -math.log(gap) > longest else None
        least = max(least, math.log(1e307) if gap == 0 else 0)
        power = (least - math.log(length)) / math.log(10)
        return f"over 1e+{float(f'{0.9 * power:.2g}'):.0f} generations" if least > longest else None

    def warning(self, answer: str, otherwise: str) -> str | None:
        """Return the warning for an answer, if it needs one. `otherwise` is the general remedy."""
        if (time := self.astronomical_time()) is None:
            return None
        ends, N = self._chain.equations.ends, self._kernel.N
        opening = f"{answer} is exact, but a population can take {time} to reach it"
        if ends.always_absorbed and ends.closed_sets == 1:
            name, other, end = ("u", "v", "fixed") if ends.top_absorbs else ("v", "u", "lost")
            beside = np.array([N - 1 if ends.top_absorbs else 1])
            # Back mutation helps only if selection then carries the population away from that end.
            is_repelled = (self._kernel.moments(beside)[0][0] < 0) == ends.top_absorbs
            if is_repelled and (rate := getattr(self._model, other, 0)):
                return (
                    f"{opening}: with {name}=0 the mutant allele is {end} in the end, whatever "
                    "selection does. For the balance of mutation and selection that holds until "
                    f"then, give a small rate of back mutation, such as {name}={float(rate):g}"
                )
        return f"{opening}, as selection holds it elsewhere until then; {otherwise}"
