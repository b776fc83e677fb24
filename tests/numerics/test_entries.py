"""Entries for each count, from weights on a grid."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import markovpu as mpu
from markovpu.numerics.graded._entries import RATIOS, entries, filled
from markovpu.numerics.graded._grid import Grid

N = 30_000


@pytest.mark.parametrize("detrend", [False, True])
def test_the_weights_of_a_smooth_measure_give_its_entries_back(detrend):
    grid, counts = Grid(mpu.Moran(N)._kernel(), RATIOS[1]), np.arange(N + 1)
    measures = np.array([1 / (counts + 1), np.exp(-counts / 2000) / (counts + 1)])
    index, shares = grid.reading(counts)
    weights = np.array([np.bincount(index.ravel(), (shares * g).ravel()) for g in measures])
    assert_allclose(entries(grid, RATIOS[1], weights, detrend=detrend), measures, rtol=1e-10)
    states = np.array([N, 7, 12_345, 90, 7])
    found = entries(grid, RATIOS[1], weights[1], states, detrend=detrend)
    assert_allclose(found, measures[1, states], rtol=1e-10)


def test_panels_follow_narrow_peaks_and_are_zero_beyond_the_nodes():
    def peaks(states):
        return np.exp(-(((states % 5000) - 2500) ** 2) / 2e5)[None]

    nodes, states = np.arange(0, N - 4999, 100), np.arange(N, -1, -3)
    wanted = np.where(states <= nodes[-1], peaks(states), 0)
    assert_allclose(filled(peaks, nodes, states), wanted, rtol=1e-10, atol=1e-18)
