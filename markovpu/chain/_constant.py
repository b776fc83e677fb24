"""The collaborators that answer for a population whose model never changes.

Each has the questions of one kind. They share the chain's `Equations`, so that one factorisation or
grid serves them all, and its `Driver`, which chooses among their methods.
"""

from __future__ import annotations

from markovpu.chain import _evolution
from markovpu.chain._constant_curves import LargeCurves, SmallCurves
from markovpu.chain._equations import Equations
from markovpu.chain._first_passage import FirstPassage
from markovpu.chain._matrices import TransitionMatrix
from markovpu.chain._sojourns import Sojourns
from markovpu.chain._spectrum import Equilibrium, Spectrum
from markovpu.models._base import Model
from markovpu.numerics._driver import Driver


class ConstantChain:
    """Gives each collaborator what it needs. None does any work until it is asked."""

    def __init__(self, model: Model, method: str, driver: Driver) -> None:
        self.equations = equations = Equations(model._kernel(), method, driver.budget)
        self.matrix = TransitionMatrix(equations, driver)
        self.passage = FirstPassage(equations, driver)
        self.sojourns = Sojourns(equations, driver, self.passage)
        self.equilibrium = Equilibrium(equations, driver)
        self.spectrum = Spectrum(equations, driver, model)
        curves = SmallCurves if equations.N <= _evolution.SMALL_UP_TO else LargeCurves
        self.evolution = curves(equations, driver, self.passage, self.spectrum, self.equilibrium)
