"""Several curves from one call, conditioned means, histories and spectra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import markovpu as mpu
from markovpu import plots
from tests.plots.reading import drawn, legend

WF = mpu.WrightFisher


def test_models_that_differ_in_two_parameters_get_a_curve_for_each_value_of_the_other(ax):
    models = [mpu.PartialUpdate(10, rho=rho, s=s) for s in (0, 0.5, 1) for rho in (0.1, 1)]
    plots.fixation_probability(models, against="s", ax=ax)
    (s, moran), (same, _) = drawn(ax, "exact")
    assert s.tolist() == same.tolist() == [0, 0.5, 1]
    assert moran[[0, 2]] == pytest.approx([0.1, 512 / 1023])
    assert [r"\rho = 0.1" in text for text in legend(ax)[:2]] == [True, False]


def test_a_parameter_that_follows_the_x_axis_does_not_split_the_curve(ax):
    plots.fixation_probability([WF(N, s=1 / N) for N in (5, 10, 20)], against="N", ax=ax)
    assert len(drawn(ax, "exact")) == 1


@pytest.mark.parametrize("table", [lambda records: records, lambda records: records.to_pandas()])
def test_one_call_plots_a_sweep(ax, table):
    plots.sweep(table(mpu.sweep(N=[4, 8, 16], M=1, s=[0, 1])), ax=ax)
    (N, neutral), (_, favoured) = drawn(ax, "exact")
    assert_allclose([neutral, favoured], [1 / N, 0.5 / (1 - 2.0**-N)])


def test_under_selection_the_variance_size_stands_beside_the_diffusion(ax):
    models = [WF(N, s=0.2) for N in (100, 200)]
    plots.effective_size(models, ax=ax)
    p = 1.2 / 2.2
    assert_allclose(drawn(ax, "exact")[0][1], np.array([100, 200]) / (4 * p * (1 - p)))
    assert legend(ax)[0].startswith("variance effective size")
    plots.effective_size(models, kind="eigenvalue", ax=ax)
    assert len(drawn(ax, "approximation")) == 1


def test_generations_set_the_times_and_the_axis(ax):
    plots.heterozygosity(mpu.Moran(10), generations=[0, 1.04], x=0.5, ax=ax)
    assert_allclose(drawn(ax, "exact")[0], [[0, 1], 25 / 45 * 0.98 ** np.array([0, 10])])
    assert ax.get_xlabel() == "Time (generations)"


def test_a_quantile_takes_the_place_of_the_mean(ax):
    plots.absorption_time([WF(2)], against="N", quantile=0.9, ax=ax)
    assert drawn(ax, "exact")[0][1].tolist() == [4]  # half of the runs end in each step


def test_a_conditioned_mean_has_its_band_and_runs(ax):
    # Given fixation, one of two neutral copies stays alone for each step with chance 1/2.
    plots.mean_frequency(WF(2), [0, 1, 2], given="fixation", runs=3, seed=1, ax=ax)
    mean, *runs = (line.get_ydata() for line in ax.lines)
    assert_allclose(mean, [0.5, 0.75, 0.875])
    assert len(runs) == 3 and all(run.min() == 0.5 for run in runs)
    band = ax.collections[0].get_paths()[0].vertices
    assert_allclose(sorted(band[band[:, 0] == 1, 1]), [0.5, 1])


def test_a_history_shows_its_sizes_and_the_fate_of_mutants_by_their_time_of_origin(ax):
    history = mpu.History([(WF(40), 2), (mpu.PartialUpdate(10, 5), 4)])
    sizes = plots.history(history, unit="generations").lines[0].get_xydata()
    assert sizes[1:].tolist() == [[0, 40], [2, 10], [4, 10]]
    plots.fixation_probability(history, against="start", ax=ax)
    assert_allclose(drawn(ax, "exact")[0], [np.arange(7), [1 / 40] * 3 + [1 / 10] * 4])


def test_a_spectrum_is_drawn_for_the_polymorphic_counts(ax):
    plots.frequency_spectrum(mpu.Moran(60), 4, ax=ax)
    assert_allclose(drawn(ax, "exact")[0], [[1, 2, 3], [60, 30, 20]])
