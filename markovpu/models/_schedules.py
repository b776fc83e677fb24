"""Populations that change on a fixed schedule: `History` and `Cycle`.

Step t leads from time t to time t + 1. It counts as 1/generation_time generations of its model.
"""

from __future__ import annotations

import bisect
import copy
import itertools
import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from markovpu._core import checks
from markovpu._core.types import Floats, Number, Steps
from markovpu._inputs.questions import When
from markovpu.models._base import Model
from markovpu.models._changing import (
    ChangingModel,
    check_sizes,
    constant_model,
    described,
    shown,
)
from markovpu.models._demes import Calendar, Lineage, read_demes
from markovpu.numerics.evolution._timeline import Epoch, Timeline

#: The most steps in all the epochs, so that every time fits in an int64.
_LONGEST = 2**62


@dataclass(frozen=True, init=False, repr=False)
class Schedule(ChangingModel):
    """Epochs that follow each other at known times."""

    epochs: tuple[tuple[Model, int], ...]

    @property
    def N(self) -> int:  # type: ignore[override]
        """The size at time 0, before any step."""
        return self._size_at(0)

    @property
    def models(self) -> tuple[Model, ...]:
        """The model of each epoch."""
        return tuple(model for model, _ in self.epochs)

    @property
    def duration(self) -> int:
        """The number of steps in all the epochs."""
        return self._bounds[-1]

    @property
    def generation_time(self) -> float:
        """The mean number of steps in a generation, over all the epochs."""
        return self._common_generation_time or self.duration / self._generations(0, self.duration)

    @cached_property
    def _bounds(self) -> list[int]:
        """The time at which each epoch begins, and last the duration."""
        return list(itertools.accumulate((steps for _, steps in self.epochs), initial=0))

    @cached_property
    def _distinct_models(self) -> tuple[Model, ...]:
        return tuple(dict.fromkeys((self._model_at(-1), *self.models)))

    @abstractmethod
    def _epoch_at(self, t: int) -> tuple[Model, float]:
        """Return the model of step t, and the time at which its epoch ends, which may be inf."""

    def _model_at(self, t: int) -> Model:
        """Return the model of the step from time t to t + 1. A negative t is in the past."""
        return self._epoch_at(t)[0]

    def _size_at(self, start: int) -> int:
        return self._model_at(start - 1).N

    def _epochs_between(self, start: int, stop: int) -> Iterator[Epoch]:
        """Yield the steps from time `start` to time `stop`. A change of size is on its own."""
        size = self._size_at(start)
        while start < stop:
            model, end = self._epoch_at(start)
            steps = 1 if size != model.N else int(min(end, stop)) - start
            yield Epoch(size, model, steps)
            size, start = model.N, start + steps

    @cached_property
    def _epoch_generations(self) -> Floats:
        return np.array([steps / model.generation_time for model, steps in self.epochs])

    def _generations_within(self, start: int, stop: int) -> float:
        """Return the generations between two times from 0 to the duration."""
        if stop <= start:
            return 0.0
        first, last = (bisect.bisect_right(self._bounds, t) - 1 for t in (start, stop - 1))
        if first == last:
            return (stop - start) / self.epochs[first][0].generation_time
        head = (self._bounds[first + 1] - start) / self.epochs[first][0].generation_time
        tail = (stop - self._bounds[last]) / self.epochs[last][0].generation_time
        return head + float(self._epoch_generations[first + 1 : last].sum()) + tail

    @abstractmethod
    def _generations(self, start: int, steps: int) -> float:
        """Return the generations that pass in so many steps from time `start`."""

    def _steps_after(self, when: When, start: int = 0) -> Steps:
        if self._common_generation_time or (generations := when.in_generations()) is None:
            return super()._steps_after(when)
        steps = [self._steps(start, length) for length in generations.ravel().tolist()]
        return np.array(steps, dtype=np.uint64).reshape(generations.shape)

    def _steps(self, start: int, generations: float) -> int:
        """Return the number of steps from time `start` that comes nearest to these generations."""
        longest = self._generations(start, checks.LONGEST_TIME)
        if generations > longest:
            raise ValueError(
                f"generations={generations:g} is out of range; give at most {longest:g}"
            )
        if self._common_generation_time is not None:
            return math.floor(Fraction(generations * self._common_generation_time) + Fraction(1, 2))
        low, high = 0, checks.LONGEST_TIME
        while high - low > 1:
            middle = (low + high) // 2
            reached = self._generations(start, middle) >= generations
            low, high = (low, middle) if reached else (middle, high)
        halfway = (self._generations(start, low) + self._generations(start, high)) / 2
        return high if generations >= halfway else low

    def _parameters(self) -> dict[str, Any]:
        return {"N": self.N, "duration": self.duration, "epochs": self._description}

    @cached_property
    def _description(self) -> str:
        return described(self.epochs, self._distinct_models)

    def _in_fractions(self, read: Callable[[float], Fraction]) -> Schedule:
        twin = copy.copy(self)
        twin._freeze(epochs=tuple((m._in_fractions(read), steps) for m, steps in self.epochs))
        return twin


@dataclass(frozen=True, init=False, repr=False)
class History(Schedule):
    """A population that passes once through some epochs, such as a bottleneck or growth.

    The first model has always held before time 0, and the last goes on for ever. In a step that
    changes the size from N to that of a model with N' and M', min(N' - M', N) individuals survive
    and the rest are born, under the selection and mutation of the new model.

    Parameters
    ----------
    epochs : sequence of (model, int)
        Each model with its number of steps, oldest first. Sizes may differ only between
        `PartialUpdate` models without `fitness`; any Markov models of one size may be mixed.
    ancestral : model, optional
        The model that held before time 0, if it is not that of the first epoch.

    Examples
    --------
    >>> from markovpu import WrightFisher
    >>> from markovpu.models import History
    >>> bottleneck = History([(WrightFisher(1000), 50), (WrightFisher(20), 10)])
    >>> bottleneck.N, bottleneck.duration
    (1000, 60)
    """

    ancestral: Model
    _calendar: Calendar = field(default=Calendar(), compare=False)
    _notes: tuple[str, ...] = field(default=(), compare=False)

    def __init__(
        self, epochs: Iterable[tuple[Model, Number]], *, ancestral: Model | None = None
    ) -> None:
        checked = _checked_epochs(epochs, may_be_empty=ancestral is not None)
        first = checked[0][0] if ancestral is None else constant_model("ancestral", ancestral)
        self._freeze(epochs=checked, ancestral=first)
        check_sizes((first, *self.models))

    @classmethod
    def from_demes(
        cls,
        source: object,
        deme: str | None = None,
        *,
        ploidy: Number = 2,
        rho: Number = 1,
        s: Number = 0,
        h: Number | None = None,
        w: Sequence[Number] | None = None,
        u: Number = 0,
        v: Number = 0,
        ignore_migration: bool = False,
    ) -> History:
        """Return the history of one deme of a demographic model in the Demes format.

        Time 0 is the end of the ancestral epoch, and `duration` is the present. The ends of epochs
        are rounded to whole generations, and each generation has the size at its recent end. A line
        of single ancestors is followed; selfing, cloning and migrants that arrive in it are
        refused. The history's `notes` say what was left out. It needs the extra ``demes``.

        Parameters
        ----------
        source : path or demes.Graph
            A YAML file, or the graph that was loaded from it.
        deme : str, optional
            The deme's name. It is needed if several demes reach the present.
        ploidy : int
            Gene copies in an individual. N is `ploidy` times the deme's size, rounded.
        rho : float
            Fraction replaced per step. M is rho N, rounded, and a generation has 1/rho steps.
        s, h, w, u, v
            Selection and mutation in every epoch, as in `PartialUpdate`.
        ignore_migration : bool
            Keep the sizes of a deme that receives migrants or pulses, and leave those out.
        """
        forces = {"s": s, "h": h, "u": u, "v": v} | ({} if w is None else {"w": w})
        return cls._of(read_demes(source, deme, ploidy, rho, forces, ignore_migration))

    @classmethod
    def _of(cls, lineage: Lineage) -> History:
        history = cls(lineage.epochs, ancestral=lineage.ancestral)
        history._freeze(_calendar=lineage.calendar, _notes=tuple(lineage.notes))
        return history

    @property
    def notes(self) -> list[str]:
        """What was left out of the Demes file that this history comes from."""
        return list(self._notes)

    def _time_of_age(self, generations: float) -> int:
        """Return the time so many generations before the end. It is negative before time 0."""
        if generations < 0:
            return self.duration + self._steps(self.duration, -generations)
        backward = History([*reversed(self.epochs), (self.ancestral, 1)])
        return self.duration - backward._steps(0, generations)

    def _from(self, start: int) -> History:
        """Return the same population with its time 0 at another time, which may be negative."""
        if start <= 0:
            earlier = [(self.ancestral, -start)] if start else []
            return History([*earlier, *self.epochs], ancestral=self.ancestral)
        ends = zip(self.epochs, self._bounds[1:], strict=True)
        later = [(model, min(steps, end - start)) for (model, steps), end in ends if end > start]
        return History(later, ancestral=self._model_at(start - 1))

    def __repr__(self) -> str:
        past = f", ancestral={self.ancestral!r}" if self._has_own_past else ""
        return f"History({shown(self.epochs)}{past})"

    @property
    def _has_own_past(self) -> bool:
        return not self.epochs or self.ancestral != self.epochs[0][0]

    @property
    def _final_model(self) -> Model:
        """The model that goes on for ever."""
        return self.epochs[-1][0] if self.epochs else self.ancestral

    @cached_property
    def _settled(self) -> int:
        """The first time from which every step is a step of the final model at its own size."""
        final, k = self._final_model, len(self.epochs)
        while k and self.epochs[k - 1][0] == final:
            k -= 1
        return self._bounds[k] + (self._size_at(self._bounds[k]) != final.N)

    def _timeline(self) -> Timeline:
        parts = self._distinct_models, self._size_at, self._epochs_between
        return Timeline(*parts, self._settled, last=self._final_model)

    def _epoch_at(self, t: int) -> tuple[Model, float]:
        if t < 0:
            return self.ancestral, 0
        k = bisect.bisect_right(self._bounds, t)
        if k >= len(self.epochs):
            return self._final_model, math.inf
        return self.epochs[k - 1][0], self._bounds[k]

    def _generations(self, start: int, steps: int) -> float:
        beyond = min(steps, max(start + steps - self.duration, 0))
        within = self._generations_within(start, start + steps - beyond)
        return within + beyond / self._final_model.generation_time

    def _parameters(self) -> dict[str, Any]:
        past = {"ancestral": described([self.ancestral], [self.ancestral])}
        return super()._parameters() | (past if self._has_own_past else {})

    def _in_fractions(self, read: Callable[[float], Fraction]) -> Schedule:
        twin = super()._in_fractions(read)
        twin._freeze(ancestral=self.ancestral._in_fractions(read))
        return twin


@dataclass(frozen=True, init=False, repr=False)
class Cycle(Schedule):
    """A population that repeats the same epochs for ever, as in seasons or serial dilution.

    The cycle has run in the past too, so at time 0 the population has the last epoch's size.

    Parameters
    ----------
    epochs : sequence of (model, int)
        Each model with its number of steps, as in `History`.

    Examples
    --------
    >>> from markovpu import WrightFisher
    >>> from markovpu.models import Cycle
    >>> dilution = Cycle([(WrightFisher(100 * 2**k), 1) for k in range(4)])
    >>> dilution.N, dilution.duration
    (800, 4)
    """

    def __init__(self, epochs: Iterable[tuple[Model, Number]]) -> None:
        self._freeze(epochs=_checked_epochs(epochs))
        check_sizes(self.models)

    def __repr__(self) -> str:
        return f"Cycle({shown(self.epochs)})"

    def _epoch_at(self, t: int) -> tuple[Model, float]:
        phase = t % self.duration
        k = bisect.bisect_right(self._bounds, phase)
        end = t - phase + self._bounds[k] if len(self._distinct_epochs) > 1 else math.inf
        return self.epochs[k - 1][0], end

    def _timeline(self) -> Timeline:
        parts = self._distinct_models, self._size_at, self._epochs_between
        return Timeline(*parts, self.duration, self.duration)

    @cached_property
    def _distinct_epochs(self) -> set[Model]:
        return set(self.models)

    def _generations(self, start: int, steps: int) -> float:
        period = self.duration
        (cycles, rest), phase = divmod(steps, period), start % period
        return (
            cycles * self._generations_within(0, period)
            + self._generations_within(phase, min(phase + rest, period))
            + self._generations_within(0, phase + rest - period)
        )


def _checked_epochs(epochs: Any, may_be_empty: bool = False) -> tuple[tuple[Model, int], ...]:
    form = "give a list of pairs of a model and its steps, such as [(WrightFisher(1000), 50)]"
    if isinstance(epochs, str | bytes | Mapping) or not isinstance(epochs, Iterable):
        raise TypeError(f"epochs={epochs!r:.60} is not a list; {form}")
    checked = []
    for k, epoch in enumerate(epochs):
        if not isinstance(epoch, Sequence | np.ndarray) or len(epoch) != 2:
            raise TypeError(f"epochs[{k}]={epoch!r:.60} is not a pair; {form}")
        model, steps = constant_model(f"the model of epochs[{k}]", epoch[0]), epoch[1]
        if type(steps) is not int or steps < 1:
            steps = checks.whole(f"in epochs[{k}], steps", steps, 1)
        checked.append((model, steps))
    if not checked and not may_be_empty:
        raise ValueError(f"epochs is empty; {form}")
    if sum(steps for _, steps in checked) > _LONGEST:
        raise ValueError(f"the epochs have over {_LONGEST:.2g} steps in all; give fewer")
    return tuple(checked)
