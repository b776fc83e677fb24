"""The genealogy of a neutral sample at finite N, beside Kingman's limit."""

from markovpu.coalescent._solver import Coalescent

__all__ = ["Coalescent"]
