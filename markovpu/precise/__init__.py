"""The chain's answers to any number of digits, or as exact fractions."""

from markovpu.precise._chain import PreciseChain

__all__ = ["PreciseChain"]
