"""The Coalescent solver."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from markovpu._core import checks
from markovpu._core.errors import LimitError
from markovpu._core.types import Answer, Floats, Ints, Unit
from markovpu._inputs.questions import When
from markovpu.coalescent._ancestry import ancestry_matrix
from markovpu.coalescent._kingman import kingman_matrix
from markovpu.coalescent._lineages import last_row_of_powers, pairwise_moments, waiting_moments
from markovpu.models._base import Model, checked_model
from markovpu.models._changing import ChangingModel

#: G takes time as n cubed and memory as n squared: about 15 s and 1.5 GB at this sample size.
_LARGEST_SAMPLE = 5000
#: The most entries that `lineages` returns: 400 MB.
_MOST_ENTRIES = 50_000_000
#: Below this chance that a pair merges in a step, variances leave the range of a float.
_RAREST_MERGER = 1e-150


class Coalescent:
    """The ancestry of a sample of n different individuals, traced back one step at a time.

    Answers are exact for finite N, where several lineages can merge in one step. In every array
    that is returned, the index is the number of lineages: entry 0 is never reached.

    Parameters
    ----------
    model : Model
        A model without selection, in which every individual is equally likely to die. Mutation
        leaves the ancestry as it is.

    Examples
    --------
    >>> from markovpu import Coalescent, PartialUpdate
    >>> coalescent = Coalescent(PartialUpdate(60, 15))
    >>> round(coalescent.tmrca(10), 4), round(coalescent.kingman_tmrca(10), 4)
    (244.588, 246.8571)
    """

    def __init__(self, model: Model) -> None:
        self._model = checked_model(model)
        if isinstance(model, ChangingModel):
            raise ValueError(
                f"a {type(model).__name__} changes over time, and Coalescent traces lineages back "
                "through steps that are all alike; give the model of one epoch or environment"
            )
        self._replacement = model._neutral_replacement()
        self._kept = np.empty((0, 0))
        #: The chance that two individuals have the same ancestor one step back.
        self._pair = float(self._matrix(2)[2, 1])
        if self._pair < _RAREST_MERGER:
            raise ValueError(
                f"{model!r:.100} merges two lineages with chance {self._pair:.1e} per step, below "
                f"the limit of {_RAREST_MERGER:.0e}; replace more individuals per step"
            )

    def __repr__(self) -> str:
        return f"Coalescent({self._model!r})"

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles of earlier releases name the other attributes differently.
        Coalescent.__init__(self, state["_model"])

    @property
    def model(self) -> Model:
        """The model whose genealogy is traced."""
        return self._model

    def transition_matrix(self, n: int | None = None) -> Floats:
        """Return G, where ``G[i, j]`` is the chance that i lineages are j lineages a step back.

        The index is the number of lineages, so G has the shape (n + 1, n + 1), and ``G[0, 0]`` is
        1. `n` is N by default.

        Examples
        --------
        >>> from markovpu import Coalescent, WrightFisher
        >>> Coalescent(WrightFisher(10)).transition_matrix(3)[3]
        array([0.  , 0.01, 0.27, 0.72])
        """
        return self._matrix(self._sample(n)).copy()

    def tmrca(self, n: ArrayLike | None = None, *, unit: Unit = "steps") -> Answer:
        """Return the mean time back to the most recent common ancestor, in steps or generations.

        `n` is the size of the sample, or an array of sizes; it is N by default.

        Examples
        --------
        >>> from markovpu import Coalescent, Moran
        >>> round(Coalescent(Moran(10**9)).tmrca(unit="generations"))
        999999999
        """
        steps = self._model._steps_per(unit)
        return checks.answer(self._moments(n)[0] / steps)

    def tmrca_std(self, n: ArrayLike | None = None, *, unit: Unit = "steps") -> Answer:
        """Return the standard deviation of the time in `tmrca`, in steps or generations."""
        steps = self._model._steps_per(unit)
        return checks.answer(np.sqrt(self._moments(n)[1]) / steps)

    def lineages(
        self,
        t: ArrayLike | None = None,
        n: int | None = None,
        *,
        generations: ArrayLike | None = None,
    ) -> Floats:
        """Return the distribution of the number of ancestors of a sample of `n`, `t` steps ago.

        The last axis has n + 1 entries, and entry j is the chance of j lineages, so entry 1 is the
        chance that the common ancestor has been reached. Any axes before it are those of `t`. `n`
        is N by default. `generations`, in place of `t`, is rounded to the nearest step.

        Examples
        --------
        >>> from markovpu import Coalescent, WrightFisher
        >>> Coalescent(WrightFisher(10)).lineages([0, 2], 2)
        array([[0.  , 0.  , 1.  ],
               [0.  , 0.19, 0.81]])
        """
        return self._distributions(When(t, generations), n, self._matrix)

    def kingman_tmrca(self, n: ArrayLike | None = None, *, unit: Unit = "steps") -> Answer:
        """Return Kingman's limit of `tmrca`, 2 N (1 - 1/n) / (rho (2 - rho)) steps, for any `n`."""
        steps = self._model._steps_per(unit)
        return checks.answer(self._kingman_moments(n)[0] / steps)

    def kingman_tmrca_std(self, n: ArrayLike | None = None, *, unit: Unit = "steps") -> Answer:
        """Return Kingman's limit of `tmrca_std`, in steps or generations, for any `n`."""
        steps = self._model._steps_per(unit)
        return checks.answer(np.sqrt(self._kingman_moments(n)[1]) / steps)

    def kingman_lineages(
        self,
        t: ArrayLike | None = None,
        n: int | None = None,
        *,
        generations: ArrayLike | None = None,
    ) -> Floats:
        """Return Kingman's limit of `lineages`, in the same shape.

        Time is continuous there, and each pair merges at the rate rho (2 - rho)/N per step.

        Examples
        --------
        >>> from markovpu import Coalescent, WrightFisher
        >>> Coalescent(WrightFisher(10)).kingman_lineages(2, 2).round(4)  # exp(-0.2) for two
        array([0.    , 0.1813, 0.8187])
        """
        return self._distributions(
            When(t, generations), n, partial(kingman_matrix, self._kingman_rate)
        )

    def effective_size(self) -> float:
        """Return the coalescent effective size: the mean generations back to a pair's ancestor.

        It is rho / G[2, 1], which is N for Wright-Fisher and tends to N / (2 - rho).
        """
        return 1 / (self._pair * self._model._steps_per("generations"))

    @property
    def _kingman_rate(self) -> float:
        return self._model._diffusion_terms().spread / self._model.N

    def _kingman_moments(self, n: object) -> tuple[Floats, Floats]:
        return pairwise_moments(self._kingman_rate, self._samples(n), discrete=False)

    def _distributions(self, when: When, n: object, matrix: Callable[[int], Floats]) -> Floats:
        """Return the distribution of the number of lineages, from a one-step matrix."""
        steps, size = when.steps(self._model.generation_time), self._sample(n) + 1
        if steps.size * size > _MOST_ENTRIES:
            raise LimitError(
                f"t has {steps.size} values, which with n={size - 1} is beyond the limit of "
                f"{_MOST_ENTRIES:,} entries; give at most {_MOST_ENTRIES // size} times per call"
            )
        return last_row_of_powers(matrix(size - 1), steps.ravel()).reshape(*steps.shape, size)

    def _samples(self, n: object) -> Ints:
        return checks.counts("n", self._model.N if n is None else n, 1, self._model.N)

    def _sample(self, n: object) -> int:
        """Return one sample size for which G can be built."""
        size = checks.whole("n", self._model.N if n is None else n, 1, self._model.N)
        if size > _LARGEST_SAMPLE:
            raise LimitError(
                f"n={size} is beyond the largest sample that is traced exactly; give "
                f"n <= {_LARGEST_SAMPLE}, or use kingman_tmrca(n)"
            )
        return size

    def _matrix(self, n: int) -> Floats:
        """Return a view of G; that of a smaller sample is a corner of that of a larger."""
        if n >= len(self._kept):
            self._kept = ancestry_matrix(self._model.N, self._replacement.newborns_in_sample(n))
        return self._kept[: n + 1, : n + 1]

    def _moments(self, n: object) -> tuple[Floats, Floats]:
        sizes = self._samples(n)
        if self._replacement.largest() == 1:
            return pairwise_moments(self._pair, sizes, discrete=True)
        mean, variance = waiting_moments(self._matrix(self._sample(sizes.max(initial=1))))
        return mean[sizes], variance[sizes]
