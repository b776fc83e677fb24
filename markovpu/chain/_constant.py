"""The collaborators that answer for a population whose model never changes."""

from __future__ import annotations

from markovpu.chain._equations import Equations
from markovpu.chain._equilibrium import Equilibrium
from markovpu.chain._evolution import Evolution
from markovpu.chain._matrices import TransitionMatrix
from markovpu.chain._passage import FirstPassage
from markovpu.chain._sojourns import Sojourns
from markovpu.chain._spectrum import Spectrum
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
        self.evolution = Evolution(equations, driver, self.passage, self.spectrum, self.equilibrium)
