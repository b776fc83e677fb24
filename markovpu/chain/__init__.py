"""Chain: exact answers from the true Markov chain."""

from markovpu.chain._solver import Chain

__all__ = ["Chain"]
