"""Moved to `changing`."""

from markovpu.chain.changing._growing import carried, graded_cost, new_sites, stretches

__all__ = ["carried", "graded_cost", "new_sites", "stretches"]
