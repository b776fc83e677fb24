"""First passage with mutation, and the neutral curves."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

import markovpu as mpu

N = 1000


def diffusion_of(a, b, s=0, N=N):
    """Return the diffusion with 2 N v = a and 2 N u = b."""
    return mpu.Diffusion(mpu.WrightFisher(N, s=s, v=a / (2 * N), u=b / (2 * N)))


def quad(function, low, high):
    return integrate.quad(function, low, high, epsabs=0, epsrel=1e-12, limit=200)[0]


@pytest.mark.parametrize(("a", "b"), [(6e-6, 6e-6), (0.5, 0), (0, 0.3), (0.999, 0.9)])
@pytest.mark.parametrize("size", [N, 10**12])
def test_neutral_probabilities_are_incomplete_beta_functions(a, b, size):
    diffusion, x = diffusion_of(a, b, N=size), np.array([0, 1e-20, 0.001, 0.5, 1 - 2**-45, 1])
    assert_allclose(diffusion.fixation_probability(x=x), special.betainc(1 - a, 1 - b, x), 1e-10)
    found = diffusion.extinction_probability(x=x[3:])
    assert_allclose(found, special.betainc(1 - b, 1 - a, 1 - x[3:]), 1e-10)


@pytest.mark.parametrize("given", [None, "fixation", "extinction"])
def test_neutral_times_are_integrals_of_the_greens_function(given):
    a, b, x = 0.4, 0.2, 0.3

    def fixing(y):
        return special.betainc(1 - a, 1 - b, y)

    def losing(y):
        return special.betainc(1 - b, 1 - a, 1 - y)

    def density(y):
        chance = {None: np.ones_like, "fixation": fixing, "extinction": losing}[given]
        green = fixing(min(x, y)) * losing(max(x, y)) * special.beta(1 - a, 1 - b)
        return 2 * N * green * y ** (a - 1) * (1 - y) ** (b - 1) * chance(y) / chance(x)

    diffusion = diffusion_of(a, b)
    time = getattr(diffusion, f"{given or 'absorption'}_time")(x=x)
    assert time == pytest.approx(quad(density, 0, x) + quad(density, x, 1), rel=1e-10)
    y = [1e-40, 0.1, 0.9]
    assert_allclose(diffusion.sojourn_density(y, x=x, given=given), list(map(density, y)), 1e-10)
    at_zero = diffusion.sojourn_density(0, x=x, given=given)
    assert at_zero == (0 if given == "fixation" else pytest.approx(density(1e-40), rel=1e-10))


@pytest.mark.parametrize("a", [1, 3.5, 20_000])
def test_where_zero_is_never_reached_fixation_is_certain_and_has_a_time(a):
    size, x, k = 10**6, 0.25, np.arange(40)
    # The time is 2N times the sum over k of (1 - x^(k + 1)) / ((k + 1)(k + a)).
    from_zero = math.pi**2 / 6 if a == 1 else (special.digamma(a) + np.euler_gamma) / (a - 1)
    wanted = 2 * size * (from_zero - (x ** (k + 1) / ((k + 1) * (k + a))).sum())
    diffusion, mirror = diffusion_of(a, 0, N=size), diffusion_of(0, a, N=size)
    assert diffusion.fixation_probability([0, 1]).tolist() == [0, 1]
    assert_allclose([diffusion.fixation_time(x=x), mirror.absorption_time(x=1 - x)], wanted, 1e-10)


def test_a_trace_of_mutation_leaves_the_answers_under_selection_as_they_were():
    without, trace = diffusion_of(0, 0, s=0.01), diffusion_of(1e-13, 1e-13, s=0.01)
    for question in ("fixation_probability", "fixation_time", "extinction_time", "sojourn_times"):
        assert_allclose(getattr(trace, question)(5), getattr(without, question)(5), rtol=1e-10)


def test_with_selection_and_mutation_the_diffusion_is_close_to_the_chain():
    model = mpu.WrightFisher(N, s=0.004, h=0.2, u=1e-5, v=5e-5)
    for question in ("fixation_probability", "fixation_time", "absorption_time"):
        exact = getattr(mpu.Chain(model), question)(300)
        assert getattr(mpu.Diffusion(model), question)(300) == pytest.approx(exact, rel=0.01)


def test_the_wait_for_a_harmful_allele_to_fix_by_mutation_is_beyond_the_float_range():
    with pytest.raises(mpu.RangeError, match="beyond the range of a float"):
        diffusion_of(2, 0, s=-0.01, N=10**6).absorption_time()


@pytest.mark.parametrize("given", [None, "fixation", "extinction"])
def test_neutral_curves_are_the_limit_of_matrix_powers(given):
    size, i, t = 200, 40, 60
    x = np.arange(size + 1) / size
    P = special.comb(size, np.arange(size + 1)) * x[:, None] ** (x * size)
    P *= (1 - x[:, None]) ** (size - x * size).round()
    masses = np.linalg.matrix_power(P, t)[i] * {None: 1, "fixation": x, "extinction": 1 - x}[given]
    masses /= masses.sum()
    diffusion = mpu.Diffusion(mpu.WrightFisher(size))
    assert diffusion.mean_frequency(t, i, given=given) == pytest.approx(masses @ x, rel=1e-9)
    wanted = masses @ (2 * x * (1 - x)) * size / (size - 1)
    assert diffusion.heterozygosity(t, i, given=given) == pytest.approx(wanted, rel=1e-3)


def test_the_mean_frequency_relaxes_to_the_mutation_equilibrium():
    diffusion = mpu.Diffusion(mpu.PartialUpdate(N, rho=0.5, u=3e-4, v=1e-4))
    found = diffusion.mean_frequency(generations=[0, 2500, 1e9], x=0.75)
    assert_allclose(found, [0.75, 0.25 + 0.5 / math.e, 0.25], rtol=1e-12)
