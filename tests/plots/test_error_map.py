"""The map of the diffusion's error."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import markovpu as mpu
from markovpu import plots


def cells(ax):
    return ax.collections[0].get_array().ravel()


def test_cells_hold_the_error_of_moran_formulas_also_below_the_float_range(ax):
    assert plots.diffusion_error(mpu.Moran, [10**6, 10], [0.1, -0.001], ax=ax) is ax
    N, s = np.meshgrid([10, 10**6], [-0.001, 0.1])

    def log_probability(slope):  # of (1 - exp(-slope))/(1 - exp(-N slope))
        strength = np.abs(slope)
        ratio = np.expm1(-strength) / np.expm1(-N * strength)
        return np.log(ratio) + (N - 1) * np.minimum(slope, 0)

    excess = log_probability(2 * s / (2 - 1 / N)) - log_probability(np.log1p(s))
    assert_allclose(cells(ax), np.abs(np.expm1(excess)).ravel(), rtol=1e-5)


def test_an_error_beyond_the_float_range_is_large_and_not_missing(ax):
    plots.diffusion_error(mpu.Moran, 10**7, -0.1, ax=ax)
    assert not np.ma.is_masked(cells(ax)) and cells(ax)[0] > 1e300


def test_times_can_be_mapped(ax):
    plots.diffusion_error(mpu.Moran, [10, 100], 0, quantity="fixation_time", ax=ax)
    N = np.array([10, 100])
    rough = -2 * N / (2 - 1 / N) * (N - 1) * np.log1p(-1 / N)
    assert_allclose(cells(ax), np.abs(rough / (N - 1) - 1), rtol=1e-7)


def test_the_outline_runs_between_the_cells_on_each_side_of_one_percent(ax):
    plots.diffusion_error(mpu.Moran, [10, 100, 1000], [1e-3, 1e-2, 1e-1], ax=ax)
    borders = [piece for lines in ax.collections[1:] for piece in lines.get_segments()]
    # The error is about s/2, so the border lies between the two largest s.
    assert_allclose([piece[:, 1] for piece in borders], np.full((3, 2), 10**-1.5))


def test_a_refused_cell_is_grey_with_a_warning(ax):
    def family(N, s):
        return mpu.Moran(N, s=s, u=0.1 if N == 20 else 0)

    with pytest.warns(UserWarning, match="1 of 2 cells are grey; diffusion"):
        plots.diffusion_error(family, [10, 20], 0.1, ax=ax)
    assert cells(ax).mask.tolist() == [False, True]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"family": mpu.Moran(10)}, "cannot be called with N and s"),
        ({"family": lambda N, s: N}, "is not a model"),
        ({"family": lambda N, s: mpu.Moran(N, u=0.1)}, "nothing to draw"),
        ({"N": []}, "N is empty"),
        ({"s": [0.1, np.nan]}, "s=nan is not finite"),
        ({"i": 10}, "i=10 is out of range"),
        ({"quantity": "tmrca"}, "quantity='tmrca' is unknown"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        plots.diffusion_error(**{"family": mpu.Moran, "N": 10, "s": 0.1} | arguments)
