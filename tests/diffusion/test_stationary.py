"""Wright's stationary distribution."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import markovpu as mpu
from tests.diffusion.twin import Twin, mp


def twice_scaled(model, coefficient):
    return 2 * model.N / (2 - mp.mpf(model.M) / model.N) * coefficient


@pytest.mark.parametrize(
    "model",
    [
        mpu.Moran(2, u=0.5, v=0.1),
        mpu.PartialUpdate(1000, 250, s=0.01, u=1e-9, v=1e-9),
        mpu.PartialUpdate(1000, 999, s=-0.2, u=1e-5, v=0.02),
        mpu.WrightFisher(10**9, s=1e-7, u=1e-8, v=1e-15),
        mpu.Moran(10**9, u=1e-3, v=3e-3),
    ],
)
def test_the_density_is_a_tilted_beta_density(model):
    a, b, tilt = (twice_scaled(model, value) for value in (model.v, model.u, model.s))
    total = mp.beta(a, b) * mp.hyp1f1(a, a + b, tilt)
    at = [1e-200, 1e-10, 0.125, 0.75 + 2**-10, 1 - 2**-50]
    wanted = [x ** (a - 1) * (1 - x) ** (b - 1) * mp.exp(tilt * x) / total for x in map(mp.mpf, at)]
    found = mpu.Diffusion(model).stationary_density(at)
    assert_allclose(found, list(map(float, wanted)), rtol=1e-10, atol=1e-300)


@pytest.mark.parametrize(("s", "h"), [(0.1, 3), (-0.1, 0)])
def test_dominance_tilts_the_density_by_its_potential(s, h):
    model = mpu.WrightFisher(128, s=s, h=h, u=2 / 256, v=3 / 256)
    potential = Twin.of(model).potential

    def weight(x):
        return x**2 * (1 - x) * mp.exp(potential(x))

    total, at = mp.quad(weight, mp.linspace(0, 1, 5)), [0.01, 0.6, 0.99]
    wanted = [float(weight(mp.mpf(x)) / total) for x in at]
    assert_allclose(mpu.Diffusion(model).stationary_density(at), wanted, rtol=1e-10)


@pytest.mark.parametrize(("u", "v"), [(1e-9, 1e-9), (0.3, 0.001)])
def test_the_distribution_holds_the_mass_within_half_a_copy_of_each_count(u, v):
    model = mpu.PartialUpdate(20, 5, u=u, v=v)
    a, b = twice_scaled(model, v), twice_scaled(model, u)
    borders = [0, *((j + mp.mpf(0.5)) / 20 for j in range(20)), 1]
    below = [mp.betainc(a, b, 0, x, regularized=True) for x in borders]
    found = mpu.Diffusion(model).stationary_distribution()
    assert_allclose(found, np.diff(below).astype(float), rtol=1e-10)


def test_a_long_distribution_sums_to_one():
    model = mpu.Moran(10**4, s=1e-3, h=0.1, u=1e-4, v=1e-6)
    assert mpu.Diffusion(model).stationary_distribution().sum() == pytest.approx(1, rel=1e-10)


@pytest.mark.parametrize(("v", "wanted"), [(1 / 256, math.inf), (1 / 128, 1), (1 / 64, 0)])
def test_the_density_at_an_end_follows_its_power(v, wanted):
    diffusion = mpu.Diffusion(mpu.WrightFisher(64, u=1 / 128, v=v))
    assert diffusion.stationary_density(0) == pytest.approx(wanted, rel=1e-10, abs=0)
