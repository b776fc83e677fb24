"""Plots over time."""

import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import markovpu as mpu
from markovpu import plots
from tests.plots.reading import drawn, legend


def test_t_counts_steps_while_the_axis_shows_generations(ax):
    t = np.array([0, 10, 200])
    plots.heterozygosity(mpu.Moran(10), t, 5, unit="generations", ax=ax)
    ((generations, exact),) = drawn(ax, "exact")
    assert generations.tolist() == [0, 1, 20]
    assert_allclose(exact, 25 / 45 * 0.98**t, rtol=1e-10)


@pytest.mark.parametrize("i", [1, 100])
def test_the_asymptote_meets_the_exact_distance(ax, i):
    plots.convergence(mpu.PartialUpdate(400, rho=0.5), [2000, 3000], i, ax=ax)
    assert_allclose(drawn(ax, "exact")[0][1], drawn(ax, "approximation")[0][1], rtol=0.02)
    assert ax.get_yscale() == "log"


@pytest.mark.parametrize("s", [0, 1])
def test_the_default_times_show_nearly_all_fixations(ax, s):
    plots.fixation_cdf(mpu.Moran(10, s=s), ax=ax)
    chance = drawn(ax, "exact")[0][1] / (512 / 1023 if s else 0.1)
    assert chance[0] == 0 and 0.95 < chance[-1] < 1
    assert legend(ax)[1:] == ["exact"]


def test_the_labels_of_long_times_do_not_overlap():
    ax = Figure(figsize=(4.5, 3), layout="constrained").add_subplot()
    plots.heterozygosity(mpu.Moran(10), [0, 80_000, 160_000], ax=ax)
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert len(boxes) > 3
    assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))


def test_a_model_with_no_time_scale_asks_for_t():
    doomed = mpu.CustomModel([[1, 0, 0], [0.5, 0.5, 0], [0, 0, 1]])
    with pytest.raises(ValueError, match="give t"):
        plots.heterozygosity(doomed)


def test_a_distribution_shows_the_inner_counts_and_names_the_ends(ax):
    plots.distribution(mpu.WrightFisher(4), 1, ax=ax)
    ((x, chances),) = (line.get_xydata().T for line in ax.lines)
    assert x.tolist() == [0.25, 0.5, 0.75]
    assert_allclose(chances, stats.binom.pmf([1, 2, 3], 4, 0.25))
    assert legend(ax) == ["step 1: 31.6% lost, 0.4% fixed"]


def test_the_stationary_distribution_of_parent_independent_births_is_binomial(ax):
    plots.stationary_distribution(mpu.WrightFisher(10, u=0.7, v=0.3), ax=ax)
    ((x, exact),) = drawn(ax, "exact")
    assert_allclose(x, np.arange(11) / 10)
    assert_allclose(exact, stats.binom.pmf(np.arange(11), 10, 0.3), rtol=1e-11)
    assert_allclose(drawn(ax, "approximation")[0][1].sum(), 1)


def test_trajectories_are_counted_by_their_fate(ax):
    plots.trajectories(mpu.Moran(6), 3, runs=30, seed=1, max_steps=12, unit="generations", ax=ax)
    paths = [line.get_xydata() for line in ax.lines]
    assert [path[0].tolist() for path in paths] == [[0, 0.5]] * 30
    assert max(path[-1, 0] for path in paths) == 2
    fixed, lost = (sum(path[-1, 1] == end for path in paths) for end in (1, 0))
    counts = {"fixed": fixed, "lost": lost, "unfinished": 30 - fixed - lost}
    assert legend(ax) == [f"{fate}: {count} of 30" for fate, count in counts.items()]
