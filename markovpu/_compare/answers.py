"""Asking a solver that may refuse some questions and answer the rest."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

from markovpu._core.errors import AccuracyError, RangeError
from markovpu._files.records import one_line


class Asked:
    """A solver, built at the first question, that answers None where it would raise.

    Check the arguments first: a ValueError is taken for a refusal, not for bad input.
    """

    def __init__(self, name: str, build: Callable[[], Any]) -> None:
        self._name = name
        self._build = build
        self.refusals: dict[str, Exception] = {}
        self.answered = False

    @cached_property
    def solver(self) -> Any:
        """The solver itself."""
        return self._build()

    @property
    def is_built(self) -> bool:
        """Whether the solver exists yet."""
        return "solver" in vars(self)

    def ask(self, question: str, *args: object, **options: object) -> Any:
        """Return the answer, or None if the solver refuses."""
        return self.ask_as(question, question, *args, **options)

    def ask_as(self, label: str, question: str, *args: object, **options: object) -> Any:
        """Ask a question, and keep a refusal under a label that tells it from others like it."""
        try:
            answer = getattr(self.solver, question)(*args, **options)
        except (AccuracyError, ValueError) as refusal:
            self.refusals[label] = refusal
            return None
        self.answered = True
        return answer

    def why_not(self, *questions: str) -> list[str]:
        """Return the reasons for refusing these questions, or else all that were refused."""
        refused = [self.refusals[q] for q in questions or self.refusals if q in self.refusals]
        return list(dict.fromkeys(f"{self._name}: {one_line(error)}" for error in refused))

    def beyond_range(self) -> list[tuple[str, str]]:
        """Return the solver's name with each question whose answer no float can hold."""
        return [(self._name, q) for q, why in self.refusals.items() if isinstance(why, RangeError)]

    def stand_in(self) -> list[str]:
        """Return a note if the answers are those of a constant population for one that changes."""
        sentence = getattr(self.solver, "stand_in", None) if self.answered else None
        return [f"{self._name}: {sentence}"] if sentence else []

    def raise_if_all_refused(self, kind: type[Exception] = Exception) -> None:
        """Raise the first refusal, if it is of this kind and nothing was answered."""
        first = next(iter(self.refusals.values()), None)
        if not self.answered and isinstance(first, kind):
            raise first

    def chain_facts(self) -> dict[str, Any]:
        """Return a Chain's method for probabilities and times, and the error of its answers."""
        return {"method": self.solver.method if self.answered else None} | self.error_fact()

    def error_fact(self) -> dict[str, Any]:
        """Return the error alone, for answers that `Chain.method` does not describe."""
        return {"error_estimate": self.ask("error_estimate") if self.answered else None}
