"""The figures behind every forecast of time and memory, measured on one core of a modest machine.

A forecast orders the methods for a question and refuses work that is far over a limit. It never
enters an answer, so a figure that is wrong by a factor of two costs only time. Figures are in
seconds unless they say otherwise.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from markovpu._core.types import Floats, Ints

# Products of matrices

#: Multiplications and additions per second in BLAS.
FLOPS = 4e10
#: To read an entry in a product with one vector, to tidy one afterwards, and to visit a block.
READ_ENTRY, TIDY_ENTRY, VISIT_BLOCK = 4e-10, 6e-9, 8e-6
#: To put an entry of a row in its place in a banded matrix, and in a dense one.
PLACED_ENTRY, DENSE_ENTRY = 4e-8, 1.5e-8

# Graded grids

#: The bytes that one component of a row takes at one node while it is built, and afterwards.
NODE_BYTES, KEPT_NODE_BYTES = 2e4, 4e3
#: To build that row for a step, and with the solution of first passage.
STEP_NODE, SOLVED_NODE = 2e-5, 5e-5
#: The square of a step costs about this share of a dense one.
GRID_SQUARE = 0.2
#: Steady growth on one grid costs this many step matrices, and each step in it this share of one.
GROWTH_MATRICES, GROWTH_STEP = 5, 0.01
#: An entry of a step in logs; and the log of an entry of a whole row, without and with survivors.
LOG_STEP_ENTRY, LOG_BINOMIAL_ENTRY, LOG_CONVOLVED_ENTRY = 6e-8, 1e-7, 8e-7
#: Newton's method takes about this many passes through the steps that repeat.
NEWTON_PASSES = 6
#: The potential of one model, for a bound on a probability.
POTENTIAL = 3e-3
#: Newton's method, and the exit rates, cost so many times the linear equations of first passage.
NEWTON_ON_GRID, NEWTON_IN_WINDOW, NEWTON_FOR_CURVE, EXIT_RATES = 5, 4, 2, 40
#: Marching takes this times the squared level, for each power of e in N.
MARCHING = 0.08
#: An entry of the band of a grid in a window, and the components in a row with a uniform M.
WINDOW_GRID_ENTRY, MANY_COMPONENTS = 1.5e-7, 20

# Rows and eliminations on counts

#: A row and each of its entries: from a given matrix, for a uniform M, and from the logs of terms.
GIVEN_ROW, GIVEN_ENTRY = 3e-6, 1e-8
UNIFORM_ROW, UNIFORM_ENTRY = 1e-5, 1e-7
WIDE_ROW, WIDE_ROW_ENTRY = 6e-5, 4e-8
#: A state in an elimination, apart from its row and the products; and the bytes that a solve reads.
ELIMINATED_STATE, SOLVE_BYTES_A_SECOND = 8e-6, 5e8
#: Newton's method takes so many factorisations for each end, and keeps each entry in four forms.
NEWTON_FACTORISATIONS, TERM_BYTES = 10, 32
#: A count in the running sums of a birth-death chain, and a move in a round of state reduction.
BIRTH_DEATH_COUNT, BIRTH_DEATH_BYTES = 4e-7, 150
MOVE, MOVE_BYTES = 2e-7, 120
#: A product with a sparse matrix, and each entry in it.
SPARSE_PRODUCT, SPARSE_ENTRY = 2e-5, 2e-9
#: LAPACK's eigenvalues for each state cubed, and the matrices that it holds.
LAPACK_CUBE, LAPACK_MATRICES = 2.5e-9, 10

# Lattices and windows of counts

#: A node of the lattice for first passage, for each node at which trajectories stop.
PASSAGE_LATTICE_NODE, PASSAGE_LATTICE_BYTES = 7e-5, 8e3
#: In a window: a node, an entry of its row, and a long convolved row; in logs a node and a term.
LATTICE_NODE, LATTICE_ENTRY, LATTICE_ROW = 1.5e-5, 2e-7, 3e-4
LOG_LATTICE_NODE, LOG_LATTICE_TERM = 6e-5, 2e-8
#: To plan a window, and to carry one count in it through a step that changes the size.
WINDOW_PLAN, WINDOW_COUNT, WINDOW_COUNT_BYTES = 0.02, 1e-6, 100.0
#: An entry of an FFT with the work round it, a visit to a range of counts, and placing one.
FFT_ENTRY, FFT_VISIT, FFT_PLACING = 1.5e-8, 5e-5, 2e-3

# Whole questions

#: A probability or a mean time that no quick method finds; sojourn times with their probabilities.
SLOW_PASSAGE, TWO_QUESTIONS = 3.0, 2.5
#: To fill in the entry for one count, and to find a constant model's at all the nodes of a grid.
FILLED_ENTRY, ENTRIES_AT_NODES = 5e-8, 0.2
#: The chance of one count in a sample, from one count in the population.
SAMPLE_CHANCE = 2.5e-8
#: The least for a likelihood, by level of grids and by count; a move in layers, and its nodes.
LIKELIHOOD_LEVEL, LIKELIHOOD_COUNT, LAYERS, LAYERS_NODE = 0.01, 1e-5, 1e-3, 2e-6
#: The likeliest path of one series, and a step in its tube without and with survivors.
TUBE_PATH, TUBE_STEP, TUBE_PARTIAL_STEP = 4e-3, 4e-4, 3e-3


def convolved_row(gains: Any, losses: Any) -> Floats:
    """Return the time for a row from so many terms of its gain and of its loss."""
    return np.asarray(4e-6 + 2e-8 * (gains + losses) + 1e-10 * gains * losses)


def conditioning(entries: Ints) -> Floats:
    """Return the time to condition a row on an outcome."""
    return 3e-5 + 5e-8 * entries


def one_mode(states: int, factor_bytes: float) -> float:
    """Return the time for the solves that find one eigenvector."""
    return 2e-5 * states + 3e-8 * factor_bytes


def tridiagonal(size: int, count: int) -> float:
    """Return the time for so many eigenvalues of a tridiagonal matrix."""
    return size * (1e-5 + min(1e-6 * count, 3e-8 * size))


def decimal_polynomial(size: int, digits: float) -> float:
    """Return the time for a characteristic polynomial in decimals."""
    return size**3 * (2e-7 + 1.2e-11 * digits**2)
