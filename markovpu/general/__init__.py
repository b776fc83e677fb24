"""GeneralChain: exact answers for any finite Markov chain."""

from markovpu.general._solver import GeneralChain

__all__ = ["GeneralChain"]
