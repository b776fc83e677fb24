"""The diffusion approximation: the paper's formulas, and their extension by the scale function."""

from markovpu.diffusion._solver import Diffusion

__all__ = ["Diffusion"]
