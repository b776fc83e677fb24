"""The plots of fits show the numbers that their definitions give."""

import numpy as np
import pytest
from scipy.stats import binom

from markovpu import TimeSeries, WrightFisher, plots
from tests.chain import likelihood_twin as twin

SERIES = TimeSeries([0, 4], [3, 9], 12)


def test_the_fitted_frequency_is_the_mean_given_all_the_samples(ax):
    row = {"s": 0.2, "s_lower": 0.0}
    plots.fitted_frequency(WrightFisher(30), SERIES, row, ax=ax)
    x, two = np.linspace(0, 1, 31), np.linalg.matrix_power(twin.step(30, 30, twin.haploid(0.2)), 2)
    middle = (binom.pmf(3, 12, x) @ two) * (two @ binom.pmf(9, 12, x))
    middle /= middle.sum()
    samples, mean = ax.lines
    assert samples.get_xydata().tolist() == [[0, 0.25], [4, 0.75]]
    assert mean.get_xydata()[2] == pytest.approx([2, middle @ x])
    corners = ax.collections[0].get_paths()[0].vertices
    low, high = sorted(corners[corners[:, 0] == 2, 1])
    assert middle[(x > low) & (x < high)].sum() == pytest.approx(0.95, abs=0.02)


def test_the_profile_is_the_likelihood_less_its_maximum(ax):
    plots.profile_likelihood(WrightFisher(30), SERIES, ax=ax)
    level, curve = ax.lines
    s, heights = curve.get_data()
    exact = np.array([twin.log_likelihood(30, 30, twin.haploid(v), [0, 4], [3, 9], 12) for v in s])
    assert heights == pytest.approx(exact - exact.max(), abs=1e-6)
    assert max(heights[0], heights[-1]) < level.get_ydata()[0] == pytest.approx(-1.92073)


def test_a_scan_lays_the_chromosomes_end_to_end(ax):
    cells = [("2L", 10, 0.1), ("2L", 50, None), ("X", 5, 1e-4)]
    rows = [dict(zip(("chromosome", "position", "p_value"), row, strict=True)) for row in cells]
    plots.genome_scan(rows, ax=ax)
    threshold, first, second = ax.lines
    assert threshold.get_ydata()[0] == pytest.approx(-np.log10(0.05 / 2))
    assert [first.get_xydata()[0].tolist(), second.get_xydata()[0].tolist()] == [[10, 1], [55, 4]]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["2L", "X"]


def test_what_cannot_be_drawn_is_refused(ax):
    with pytest.raises(ValueError, match="choose one"):
        plots.fitted_frequency(WrightFisher(30), TimeSeries([0], [[[1]], [[2]]], 3), ax=ax)
    with pytest.raises(ValueError, match="no estimate of s"):
        row = {"s": None, "s_lower": 1, "message": "flat"}
        plots.fitted_frequency(WrightFisher(30), SERIES, row, ax=ax)
    with pytest.raises(ValueError, match="nothing to draw"):
        plots.genome_scan([{"p_value": None}], ax=ax)


def test_a_replicate_is_drawn_from_its_own_first_sample(ax):
    series = TimeSeries([0, 2, 6], [[0, 3, 9], [0, 0, 0]], [[0, 12, 12], [0, 0, 0]])
    plots.fitted_frequency(WrightFisher(30), series, ax=ax)
    plots.fitted_frequency(WrightFisher(30), SERIES, ax=ax)
    late, plain = (line.get_xydata() for line in ax.lines[1::2])
    assert late == pytest.approx(np.add(plain, [2, 0]))


@pytest.mark.parametrize("name", ["$x^$", "a$b_$c", "_first"])
def test_a_name_from_the_data_is_shown_as_it_is(ax, name):
    plots.profile_likelihood(WrightFisher(30), TimeSeries([0, 4], [3, 9], 12, loci=[name]), ax=ax)
    rows = [{"chromosome": own, "position": 5, name: 0.1} for own in (name, "X")]
    plots.genome_scan(rows, name, ax=ax.figure.add_subplot())
    ax.figure.canvas.draw()
    assert ax.get_legend().get_texts()[-1].get_text().replace("\\$", "$").strip() == name
