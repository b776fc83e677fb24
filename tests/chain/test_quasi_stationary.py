"""The quasi-stationary distribution, where every count is solved."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import markovpu as mpu
from tests.chain.test_spectrum import wide_eigen
from tests.precise import twin


def test_the_neutral_moran_quasi_stationary_distribution_is_uniform():
    shares = mpu.Chain(mpu.Moran(3000)).quasi_stationary_distribution()
    assert_allclose(shares, np.pad(np.full(2999, 1 / 2999), 1), rtol=1e-11)


@pytest.mark.parametrize(
    "case",
    [
        twin.partial_update(12, 1, s=-0.99894),
        twin.partial_update(12, 9, s=-0.9),
        twin.partial_update(12, 12, s=1e5),
        twin.partial_update(12, 4, s=2, h=9, u=1e-3, v=0.05),
        twin.lifetime(10, 0.3, 5, 0.5),
    ],
)
def test_every_entry_of_the_quasi_stationary_distribution_keeps_its_digits(case):
    model, P = case
    values, vectors = wide_eigen(P[1:-1, 1:-1].T)
    vector = vectors[:, max(range(len(values)), key=lambda k: values[k].real)]
    wanted = [float((entry / sum(vector)).real) for entry in vector]
    assert_allclose(mpu.Chain(model).quasi_stationary_distribution(), [0, *wanted, 0], rtol=1e-11)


@pytest.mark.parametrize("s", [-0.3, 0.3])
def test_the_quasi_stationary_distribution_is_an_eigenvector_far_into_its_tail(s):
    chain = mpu.Chain(mpu.PartialUpdate(900, 600, s=s))
    shares = chain.quasi_stationary_distribution()
    after = (shares @ chain.transition_matrix())[1:-1]
    assert_allclose(after, chain.leading_eigenvalue() * shares[1:-1], rtol=1e-11, atol=1e-280)


def test_a_chain_that_never_lingers_has_no_quasi_stationary_distribution():
    with pytest.raises(ValueError, match="within N steps"):
        mpu.Chain(mpu.WrightFisher(6, u=1)).quasi_stationary_distribution()
