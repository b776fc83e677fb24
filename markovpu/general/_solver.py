"""GeneralChain checks the arguments of each question, and hands it on."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from markovpu._core import checks
from markovpu._core.types import Answer, Bools, Floats
from markovpu._files.matrix import naming_errors, read_matrix_file
from markovpu._files.source_bytes import PathLike
from markovpu._inputs.labels import labelled
from markovpu._inputs.matrices import read_matrix
from markovpu.general._distributions import Distributions
from markovpu.general._gap import spectral_gap
from markovpu.general._states import Classes, Names, StateClass
from markovpu.general._visits import Hitting, final_classes, stationary
from markovpu.numerics._budget import Budget
from markovpu.numerics._driver import Driver

_MAX_MEMORY = 4 * 2**30


class GeneralChain:
    """Exact answers for any finite Markov chain, whose states need not be counts of mutants.

    Probabilities, mean times and stationary masses are right to a relative 1e-11, however small
    they are. A sparse matrix stays sparse.

    States are named by their labels, or by their indices if there are no labels. In every question,
    `start` is one state, a list of states, or a dict from states to their probabilities. A list
    gives an array, and so does leaving `start` out, which asks from every state in turn.

    Parameters
    ----------
    P : array_like, pandas.DataFrame or SciPy sparse matrix
        ``P[a, b]`` is the probability of going from state a to state b in one step. Each row must
        sum to 1 within 1e-9. A DataFrame's columns are matched to its rows by their labels.
    states : sequence, optional
        A label for each row; by default those of a DataFrame, or else the indices.
    normalize : bool
        Divide each row by its sum, as a matrix with rounded entries needs.
    max_memory : int
        The bytes that a question may take, 4 GiB by default.

    Attributes
    ----------
    notes : list of str
        What there is to say about how the labels of `P` were read.

    Examples
    --------
    The mean wait for four heads in a row, where a state is the length of the present run:

    >>> import numpy as np
    >>> from markovpu import GeneralChain
    >>> P = np.eye(5, k=1) / 2
    >>> P[:4, 0], P[4, 4] = 1 / 2, 1
    >>> round(GeneralChain(P).absorption_time(0), 9)
    30.0
    """

    def __init__(
        self,
        P: Any,
        states: Iterable[Any] | None = None,
        *,
        normalize: bool = False,
        max_memory: int = _MAX_MEMORY,
    ) -> None:
        P, labels, notes = labelled(P)
        self.notes = list(notes)
        if isinstance(states, str) or not isinstance(states, Iterable | None):
            raise TypeError(f"states={states!r:.60} is not a list; give a label for each row")
        if states is not None:
            listed = states.tolist() if isinstance(states, np.ndarray) else states
            rows = P.shape[0] if getattr(P, "shape", ()) else operator.length_hint(P)
            labels = list(itertools.islice(listed, rows + 1))
        self._matrix = read_matrix(P, normalize, labels)[0]
        self._names = Names(labels, self._matrix.shape[0])
        self._driver = Driver(Budget(checks.whole("max_memory", max_memory, 1)))
        #: The runs to the latest targets only, as a loop over targets would fill the memory.
        self._hitting: Hitting | None = None

    @classmethod
    def read(
        cls,
        path: PathLike,
        *,
        normalize: bool = False,
        max_memory: int = _MAX_MEMORY,
        encoding: str | None = None,
        sheet: str | None = None,
    ) -> GeneralChain:
        """Return the chain whose matrix is in a file, with the labels that the file gives.

        The file may be text (CSV and the like), .xlsx, NumPy's .npy, SciPy's sparse .npz, Matrix
        Market or MATLAB's .mat, and may be compressed with gzip. `encoding` names the code page of
        text that is not Unicode, and `sheet` picks one of several in a workbook.
        """
        with naming_errors(path):
            P = read_matrix_file(path, encoding, sheet)
            return cls(P, normalize=normalize, max_memory=max_memory)

    def __repr__(self) -> str:
        return f"GeneralChain(<{len(self.states)} states, {self._matrix.nnz} moves>)"

    def __reduce__(self) -> tuple[Any, ...]:
        build = partial(type(self), max_memory=self._driver.budget.max_memory)
        return build, (self._matrix, None if isinstance(self.states, range) else self.states)

    @property
    def states(self) -> Sequence[Any]:
        """The names of the states, in the order of the entries of every array that is returned."""
        return self._names.labels

    @cached_property
    def _classes(self) -> Classes:
        return Classes.of(self._matrix)

    def classes(self) -> list[StateClass]:
        """Return the communicating classes: the groups of states that all lead to each other.

        Each is a list of states, whose attribute ``closed`` says whether it is never left. An
        absorbing state is a closed class of its own.

        Examples
        --------
        >>> from markovpu import GeneralChain
        >>> GeneralChain([[0.5, 0.5], [0, 1]], ["well", "immune"]).classes()
        [transient ['well'], closed ['immune']]
        """
        found = zip(self._classes.members(), self._classes.closed.tolist(), strict=True)
        return [StateClass([self.states[k] for k in members], closed) for members, closed in found]

    def _hit(
        self, name: str, quantity: Literal["probability", "time"], targets: Bools, start: object
    ) -> Answer:
        origin = self._names.start(start)
        with self._driver.question(name):
            if self._hitting is None or (self._hitting.targets != targets).any():
                self._hitting = Hitting(self._matrix, targets, self._driver)
            return checks.answer(self._hitting.answer(quantity, origin))

    def _marked(self, targets: object) -> Bools:
        marked = np.zeros(len(self.states), dtype=bool)
        marked[self._names.indices("targets", targets)] = True
        if not marked.any():
            raise ValueError("targets is empty; give one state, or a list of states")
        return marked

    def hitting_probability(self, targets: object, start: object = None) -> Answer:
        """Return the probability of ever being in one of the `targets`, a state or a list of them.

        It is 1 from a start among the targets.

        Examples
        --------
        >>> from markovpu import GeneralChain
        >>> chain = GeneralChain([[0.2, 0.1, 0.7], [0, 1, 0], [0, 0, 1]], ["both", "lost", "fixed"])
        >>> round(chain.hitting_probability("fixed", "both"), 12)
        0.875
        """
        return self._hit("hitting_probability", "probability", self._marked(targets), start)

    def hitting_time(self, targets: object, start: object = None) -> Answer:
        """Return the mean number of steps to the `targets`, among the runs that reach them.

        It is 0 from a start among the targets, and nan where they cannot be reached.
        """
        return self._hit("hitting_time", "time", self._marked(targets), start)

    def absorption_time(self, start: object = None) -> Answer:
        """Return the mean number of steps until the chain is in a closed class.

        It is 0 from a state of a closed class, and so from every state of a chain whose states all
        lead to each other. There `hitting_time` gives the wait for a state.
        """
        closed = self._classes.closed[self._classes.of_state]
        return self._hit("absorption_time", "time", closed, start)

    def stationary_distribution(self, start: object = None) -> Floats:
        """Return the share of time that the chain spends in each state in the long run.

        With several closed classes that depends on the `start`, which must then be given.

        Examples
        --------
        >>> from markovpu import GeneralChain
        >>> GeneralChain([[0.9, 0.1], [0.4, 0.6]]).stationary_distribution().round(12)
        array([0.8, 0.2])
        """
        classes, members = self._classes, self._classes.members()
        closed = np.flatnonzero(classes.closed).tolist()
        if start is None and len(closed) > 1:
            first, second = (self.states[members[k][0]] for k in closed[:2])
            raise ValueError(
                f"the chain has {len(closed)} closed classes, such as those of {first!r} and "
                f"{second!r}, so the long run depends on where it begins; give start"
            )
        origin = self._names.start(self.states[0] if start is None else start)
        with self._driver.question("stationary_distribution"):
            chances = final_classes(self._matrix, classes, origin, self._driver)
            masses = chances[..., classes.of_state]
            for k in closed:
                if len(members[k]) > 1 and chances[..., k].any():
                    block = self._matrix[members[k]][:, members[k]]
                    masses[..., members[k]] *= stationary(block, self._driver)
        return masses

    @cached_property
    def _distributions(self) -> Distributions:
        return Distributions(self._matrix, self._driver)

    def distribution(self, t: ArrayLike, start: object = None) -> Floats:
        """Return the probability of each state after `t` steps.

        Parameters
        ----------
        t : int or array of int
            Steps, from 0 to 1e19, in any order.
        start : state, list of states or dict

        Returns
        -------
        ndarray
            With the axes of `t`, then that of a list of starts, then that of the states.

        Examples
        --------
        >>> from markovpu import GeneralChain
        >>> GeneralChain([[0, 1], [0.5, 0.5]]).distribution([1, 2], 0)
        array([[0. , 1. ],
               [0.5, 0.5]])
        """
        times, origin = checks.times(t), self._names.start(start)
        with self._driver.question("distribution"):
            return self._distributions.after(times, origin)

    def spectral_gap(self) -> float:
        """Return 1 - lambda_*, the rate per step at which the distribution nears its limit.

        lambda_* is the largest modulus of an eigenvalue of P, after the eigenvalue 1 of each closed
        class. The gap is 0 if a closed class is periodic, as the distribution then has no limit.

        Examples
        --------
        >>> from markovpu import GeneralChain
        >>> GeneralChain([[1, 1e-200], [3e-200, 1]]).spectral_gap()
        4e-200
        """
        with self._driver.question("spectral_gap"):
            return spectral_gap(self._matrix, self._classes, self._driver)
