"""Steps under an exponential tilt, which multiplies the chance of j mutants by e^(tilt j).

A run that is conditioned on a rare outcome takes steps that are nearly of this form. A tilt keeps
independent counts independent and a binomial count binomial, so such steps are cheap to draw.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.models._draws.large import Survivors, binomial

if TYPE_CHECKING:
    from markovpu.models._births import Births


class TiltedStep(ABC):
    """One step from each of some counts."""

    tilt: Floats
    #: Nearly all steps lead to within a few square roots of `variance` from `mean`.
    mean: Floats
    variance: Floats

    @abstractmethod
    def propose(self, rng: np.random.Generator, which: Ints) -> tuple[Ints, Any]:
        """Return the next count of each of these entries, and the log of its chance to be kept."""

    @abstractmethod
    def log_mean_weight(self) -> Floats:
        """Return the log of the mean of e^(tilt j) without the tilt, to within a few units."""


class _TiltedBinomial:
    def __init__(self, n: Any, p: Floats, q: Floats, tilt: Floats) -> None:
        success = p * np.exp(tilt)
        self._n, self._total = n + np.zeros(len(p), dtype=np.int64), success + q
        self._p, self._q = success / self._total, q / self._total
        self.mean = n * self._p
        self.variance = self.mean * self._q

    def draw(self, rng: np.random.Generator, which: Ints) -> Ints:
        return binomial(rng, self._n[which], self._p[which], self._q[which])

    def log_mean_weight(self) -> Floats:
        return np.asarray(self._n * np.log(self._total))


class TiltedReplacement(TiltedStep):
    """The mutants among N - M survivors, plus those among M newborns."""

    def __init__(self, M: int, births: Births, counts: Ints, tilt: Floats) -> None:
        self.tilt, N = tilt, births.N
        self._born = _TiltedBinomial(M, *births.chances(counts)[:2], tilt)
        self.mean, self.variance = self._born.mean, self._born.variance
        self._survivors = Survivors(N, counts, N - M, tilt) if M < N else None
        if self._survivors is not None:
            self.mean = self.mean + self._survivors.mean
            self.variance = self.variance + self._survivors.variance

    def propose(self, rng: np.random.Generator, which: Ints) -> tuple[Ints, Any]:
        kept, logs = self._survivors.propose(rng, which) if self._survivors else (0, 0.0)
        return kept + self._born.draw(rng, which), logs

    def log_mean_weight(self) -> Floats:
        logs = self._born.log_mean_weight()
        return logs + self._survivors.log_mean_weight() if self._survivors else logs


class TiltedDeaths(TiltedStep):
    """The places of mutants that hold a mutant after the step, plus those of wild types that do."""

    def __init__(self, p_m: float, p_w: float, births: Births, counts: Ints, tilt: Floats) -> None:
        p, q, _ = births.chances(counts)
        self._kept = _TiltedBinomial(counts, 1 - p_m + p_m * p, p_m * q, tilt)
        self._gained = _TiltedBinomial(births.N - counts, p_w * p, 1 - p_w + p_w * q, tilt)
        self.tilt, self.mean = tilt, self._kept.mean + self._gained.mean
        self.variance = self._kept.variance + self._gained.variance

    def propose(self, rng: np.random.Generator, which: Ints) -> tuple[Ints, Any]:
        return self._kept.draw(rng, which) + self._gained.draw(rng, which), 0.0

    def log_mean_weight(self) -> Floats:
        return self._kept.log_mean_weight() + self._gained.log_mean_weight()


class UntiltedMixture(TiltedStep):
    """A step with a random M of at most `most`. It takes no tilt, which would reweight M."""

    def __init__(
        self,
        most: int,
        births: Births,
        counts: Ints,
        advance: Callable[[np.random.Generator, Ints], Ints],
    ) -> None:
        self._counts, self._advance, self.tilt = counts, advance, np.zeros(len(counts))
        widest = TiltedReplacement(most, births, counts, self.tilt)
        half_shift = (widest.mean - counts) / 2
        self.mean, self.variance = counts + half_shift, widest.variance + half_shift**2

    def propose(self, rng: np.random.Generator, which: Ints) -> tuple[Ints, Any]:
        return self._advance(rng, self._counts[which]), 0.0

    def log_mean_weight(self) -> Floats:
        return self.tilt
