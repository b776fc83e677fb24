"""Selection and population size, estimated from allele counts over time."""

from markovpu.inference._fit import fit
from markovpu.inference._reading import read_counts
from markovpu.inference._series import TimeSeries

__all__ = ["TimeSeries", "fit", "read_counts"]
