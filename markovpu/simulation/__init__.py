"""Monte Carlo runs of any model: an independent check on the exact solvers."""

from markovpu.simulation._estimates import Estimate
from markovpu.simulation._result import Simulation
from markovpu.simulation._simulate import simulate

__all__ = ["Estimate", "Simulation", "simulate"]
