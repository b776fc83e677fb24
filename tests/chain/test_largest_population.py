"""N = 1e12 against closed forms. Products such as M i pass 64 bits there."""

import mpmath
import numpy as np
import pytest

import markovpu as mpu
from markovpu.numerics.graded._grid import Grid
from markovpu.numerics.graded._plan import LEVELS
from markovpu.numerics.graded._rows import step_operator

N = 10**12
STARTS = np.array([1, 2, 300, 10**6 + 1, N // 3, N - 10**7, N - 5, N - 1])


@pytest.mark.parametrize("s", [1e-12, -1e-11, 1e-6, -0.01])
def test_the_moran_model_has_its_closed_form(s):
    chain = mpu.Chain(mpu.Moran(N, s=s), method="graded")
    with mpmath.workdps(60):
        r = 1 / (1 + mpmath.mpf(s))
        fixation = [float(mpmath.log((1 - r**i) / (1 - r**N))) for i in STARTS[:4].tolist()]
        loss = [float(mpmath.log((r**i - r**N) / (1 - r**N))) for i in STARTS[-3:].tolist()]
    assert chain.log_fixation_probability(STARTS[:4]) == pytest.approx(fixation, rel=1e-10)
    assert chain.log_extinction_probability(STARTS[-3:]) == pytest.approx(loss, rel=1e-10)
    # A birth-death chain crosses in either direction in the same mean time.
    assert chain.fixation_time(1) == pytest.approx(chain.extinction_time(N - 1), rel=1e-10)


@pytest.mark.parametrize(
    "model",
    [
        *(mpu.PartialUpdate(N, M) for M in (1, 1000, N // 4, N - 1, N)),
        mpu.FluctuatingUpdate(N, law="uniform"),
        mpu.LifetimeSelection(N, p_w=0.3),
    ],
    ids=repr,
)
def test_a_neutral_allele_fixes_with_its_frequency(model):
    chain = mpu.Chain(model)
    assert chain.fixation_probability(STARTS) == pytest.approx(STARTS / N, rel=1e-11, abs=0)
    assert chain.extinction_probability(N - STARTS) == pytest.approx(STARTS / N, rel=1e-11, abs=0)


@pytest.mark.parametrize("M", [N // 4, N])
def test_the_neutral_gap_is_the_chance_that_two_lineages_merge(M):
    gap = mpu.Chain(mpu.PartialUpdate(N, M)).spectral_gap()
    assert gap == pytest.approx(M * (2 * N - M - 1) / (N * N * (N - 1)), rel=1e-10, abs=0)


@pytest.mark.parametrize("s", [1e-4, 0.01, 1.0])
def test_a_wright_fisher_mutant_fixes_as_a_branching_process_survives(s):
    with mpmath.workdps(40):
        survival = mpmath.findroot(lambda p: 1 - p - mpmath.exp(-p - s * p), 1.8 * s / (1 + s))
    found = mpu.Chain(mpu.WrightFisher(N, s=s)).fixation_probability()
    assert found == pytest.approx(float(survival), rel=1e-11, abs=0)


@pytest.mark.parametrize("s", [0.01, -0.01])
def test_the_two_coarsest_grids_suffice(s):
    chain = mpu.Chain(mpu.PartialUpdate(N, rho=0.25, s=s))
    chain.fixation_time(), chain.absorption_time()
    answered = [row["method"] for row in chain.explain() if row["answered"]]
    assert len(answered) == 2
    assert all(method.endswith("grid 1") for method in answered)


@pytest.mark.parametrize("level", [0, 1])
def test_no_error_grows_along_the_grid(level):
    # In a Markov chain, a source of size 1 adds up to no more than the mean time.
    kernel = mpu.PartialUpdate(N, rho=0.25, s=0.01)._kernel()
    grid = Grid(kernel, LEVELS[level][0])
    operator, signs = (
        step_operator(kernel, grid),
        np.random.default_rng(0).choice([-1.0, 1.0], grid.size),
    )
    assert np.abs(operator.solve(signs)).max() < operator.solve(np.ones(grid.size)).max()


def test_a_uniform_number_of_deaths_needs_no_fine_grid_for_a_rare_fixation():
    # The rare paths take steps that replace few individuals. So, as in the Moran model, the log of
    # the probability falls by log(1 + s) with each copy, and a little more.
    size, s = 10**7, -0.01
    chain = mpu.Chain(mpu.FluctuatingUpdate(size, law="uniform", s=s))
    assert 1 < chain.log_fixation_probability() / (size * np.log1p(s)) < 1.3
    assert chain.explain()[-1]["method"].endswith("grid 1")
