"""Curves hold the right numbers, under the right words."""

import io
import subprocess
import sys
from fractions import Fraction

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import markovpu as mpu
from markovpu import plots
from tests.plots.reading import drawn, legend

WALK = mpu.CustomModel([[1, 0, 0, 0], [0.5, 0, 0.5, 0], [0, 0.5, 0, 0.5], [0, 0, 0, 1]])


def test_one_model_is_drawn_against_the_starting_fraction(ax):
    assert plots.fixation_probability(mpu.Moran(10, s=1), ax=ax) is ax
    ((x, exact),), ((_, rough),) = drawn(ax, "exact"), drawn(ax, "approximation")
    assert_allclose(x, np.arange(1, 10) / 10)
    assert_allclose(exact, (1 - 2 ** (-10 * x)) / (1 - 2**-10), rtol=1e-11)
    assert_allclose(rough, np.expm1(-20 * x / 1.9) / np.expm1(-20 / 1.9), rtol=1e-10)
    assert legend(ax) == ["Moran, $N = 10$, $s = 1$", "exact", "diffusion"]


def test_a_list_is_drawn_in_order_from_the_start_given(ax):
    models = (mpu.Moran(10, s=s) for s in (2, Fraction(1, 2), 1))
    plots.fixation_probability(models, 3, ax=ax)
    ((s, exact),) = drawn(ax, "exact")
    assert s.tolist() == [0.5, 1, 2]
    assert_allclose(exact, (1 - (1 + s) ** -3) / (1 - (1 + s) ** -10), rtol=1e-11)
    assert legend(ax)[0] == "Moran, $N = 10$, $i = 3$"


@pytest.mark.parametrize(
    ("models", "symbol", "values"),
    [
        ([mpu.Moran(4), mpu.Moran(8)], "$N$", [4, 8]),
        ([mpu.WrightFisher(4), mpu.WrightFisher(8)], "$N$", [4, 8]),
        ([mpu.PartialUpdate(N, rho=0.5) for N in (4, 8)], "$N$", [4, 8]),
        ([mpu.Moran(4), mpu.PartialUpdate(4, 2), mpu.WrightFisher(4)], r"$\rho$", [0.25, 0.5, 1]),
        ([mpu.LifetimeSelection(4, p) for p in (0.1, 0.2)], "$p_w$", [0.1, 0.2]),
        ([mpu.WrightFisher(4, s=0.1, h=h) for h in (0, 1)], "$h$", [0, 1]),
        ([mpu.FluctuatingUpdate(4, {M: 1}) for M in (1, 2)], "lifetime", [2, 4]),
    ],
)
def test_the_x_axis_is_the_parameter_that_differs(ax, models, symbol, values):
    plots.fixation_probability(models, ax=ax)
    assert symbol in ax.get_xlabel()
    assert drawn(ax, "exact")[0][0].tolist() == values


def test_models_that_differ_in_two_ways_need_the_axis_named(ax):
    models = [mpu.Moran(N, s=1 / N) for N in (10, 20)]
    with pytest.raises(ValueError, match=r"differ in N and s; .* against='N'"):
        plots.fixation_probability(models, ax=ax)
    plots.fixation_probability(models, against="s", ax=ax)
    assert drawn(ax, "exact")[0][0].tolist() == [0.05, 0.1]


def test_times_follow_their_unit_and_wide_ranges_get_log_axes(ax):
    sizes = np.array([10, 10**3, 10**9])
    plots.fixation_time([mpu.Moran(N) for N in sizes], unit="generations", ax=ax)
    assert_allclose(drawn(ax, "exact")[0][1], sizes - 1, rtol=1e-9)
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert ax.get_ylabel() == "Mean time (generations)"


def test_harmful_mutants_get_a_symmetric_log_axis_unless_the_caller_chose(ax):
    models = [mpu.Moran(100, s=-s) for s in (1e-4, 1e-3, 1e-2, 1e-1)]
    plots.fixation_probability(models, ax=ax)
    assert (ax.get_xscale(), ax.get_yscale()) == ("symlog", "log")
    ax.clear()
    ax.set_yscale("logit")
    assert plots.fixation_probability(models, ax=ax).get_yscale() == "logit"


def test_the_three_times_share_axes_and_one_key(ax):
    for plot in (plots.absorption_time, plots.fixation_time, plots.extinction_time):
        plot(WALK, ax=ax)
    # The gambler's ruin: i(N - i) steps, and (N^2 - i^2)/3 given a win.
    assert_allclose([y for _, y in drawn(ax, "exact")], [[2, 2], [8 / 3, 5 / 3], [5 / 3, 8 / 3]])
    kinds = [text.split(":")[0] for text in legend(ax)]
    assert kinds == ["absorption time", "fixation time", "extinction time", "exact"]


def test_steps_and_generations_cannot_share_an_axis(ax):
    plots.fixation_time(mpu.Moran(4), ax=ax)
    with pytest.raises(ValueError, match=r"\(steps\).*not.*\(generations\)"):
        plots.fixation_time(mpu.Moran(4), unit="generations", ax=ax)


def test_added_curves_differ_in_colour_and_shape_and_keep_the_callers_words(ax):
    ax.set_xlabel("mine")
    plots.fixation_probability(mpu.Moran(4), label="first", ax=ax)
    plots.fixation_probability(mpu.Moran(6), label="second", ax=ax)
    first, second = (line for line in ax.lines if line.get_label() == "_exact")
    assert first.get_color() != second.get_color()
    assert first.get_marker() != second.get_marker()
    ax.legend()
    assert (ax.get_xlabel(), legend(ax)) == ("mine", ["first", "second", "exact", "diffusion"])


def test_tmrca_of_a_pair_is_n_generations_in_wright_fisher(ax):
    plots.tmrca([mpu.WrightFisher(N) for N in (5, 50)], 2, ax=ax)
    assert_allclose([drawn(ax, kind)[0][1] for kind in ("exact", "approximation")], [[5, 50]] * 2)
    assert legend(ax)[-1] == "Kingman"


def test_the_effective_size_follows_its_closed_form(ax):
    M = np.array([1, 5, 10])
    plots.effective_size([mpu.PartialUpdate(10, m) for m in M], ax=ax)
    assert_allclose(drawn(ax, "exact")[0][1], 90 / (19 - M), rtol=1e-10)
    assert_allclose(drawn(ax, "approximation")[0][1], 10 / (2 - M / 10))


def test_a_refused_exact_value_is_left_out_with_a_warning_at_the_callers_line(ax):
    with pytest.warns(UserWarning, match="9 of 9 points .* not geometric") as caught:
        plots.fixation_probability(mpu.FluctuatingLifetimes(10, {2: 0.5, 3: 0.5}), ax=ax)
    assert caught[0].filename == __file__
    assert (drawn(ax, "exact"), legend(ax)[1:]) == ([], ["diffusion"])


@pytest.mark.parametrize(
    "model",
    [
        mpu.PartialUpdate(10, 3, s=Fraction(-1, 3), h=2e-7),
        mpu.WrightFisher(10, u=1e-9, v=2.5e-4),
        mpu.Moran(10, fitness=lambda i: 1 + i / 10),
        mpu.FluctuatingUpdate(10, "uniform"),
        mpu.FluctuatingUpdate(10, [1 / 11] * 11),
        mpu.LifetimeSelection(10, 0.5, s_death=0.1),
    ],
    ids=lambda model: type(model).__name__,
)
def test_the_default_legend_of_any_model_is_short_and_renders(ax, model):
    plots.fixation_probability(model, ax=ax)
    ax.figure.savefig(io.BytesIO(), dpi=30)
    assert "$N = 10$" in legend(ax)[0]
    assert len(legend(ax)[0]) < 80


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plots.fixation_probability([]), "models is empty"),
        (lambda: plots.fixation_probability(WALK, []), "i is empty"),
        (lambda: plots.fixation_probability(WALK, 4), "i=4 is out of range"),
        (lambda: plots.fixation_probability([1, 2]), "is not a model"),
        (lambda: plots.fixation_probability(mpu.Chain(WALK)), "is not a list of models"),
        (lambda: plots.fixation_probability(WALK, against="s"), "needs a list of models"),
        (lambda: plots.fixation_probability([WALK], against="s"), "'s' is not set in"),
        (lambda: plots.fixation_probability([WALK], against="x"), "against='x' is unknown"),
        (lambda: plots.fixation_probability(WALK, ax="left"), "is not a matplotlib Axes"),
        (lambda: plots.fixation_time(WALK, unit="years"), "unit='years' is unknown"),
        (lambda: plots.tmrca([mpu.Moran(N, s=1) for N in (4, 5)]), "nothing to draw.*use s=0"),
        (lambda: plots.tmrca([mpu.Moran(4), mpu.Moran(8)], 5), "n=5 is out of range"),
    ],
)
def test_bad_input_is_named_and_leaves_no_empty_figure(call, message):
    before = pyplot.get_fignums()
    with pytest.raises((ValueError, TypeError), match=message):
        call()
    assert pyplot.get_fignums() == before


def test_without_axes_a_new_pyplot_figure_is_made_and_no_setting_changes():
    current = pyplot.figure()
    settings = dict(matplotlib.rcParams)
    ax = plots.fixation_probability(WALK)
    assert ax.figure is pyplot.gcf() and ax.figure is not current
    assert dict(matplotlib.rcParams) == settings
    pyplot.close(current)
    pyplot.close(ax.figure)


def test_a_missing_matplotlib_gets_the_install_command():
    code = "import sys; sys.modules['matplotlib'] = None; import markovpu; markovpu.plots"
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert ended.stderr.endswith('run: pip install ".[plot]"\n')
