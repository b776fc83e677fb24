"""Many cases at once: grids and tables of parameters, one row for each case."""

from markovpu._sweep.run import sweep

__all__ = ["sweep"]
