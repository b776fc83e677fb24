from fractions import Fraction
from math import comb

import numpy as np
import pytest
from numpy.testing import assert_allclose

from markovpu.numerics._sampling import sample_chances


@pytest.mark.parametrize(("N", "n"), [(7, 7), (20, 1), (20, 12), (10**12, 20)])
def test_the_chances_are_binomial_or_hypergeometric(N, n):
    counts = [0, 1, 2, N // 3, N - 2, N - 1, N]
    without = [[comb(i, k) * comb(N - i, n - k) / comb(N, n) for k in range(n + 1)] for i in counts]
    replaced = [
        [float(Fraction(comb(n, k) * i**k * (N - i) ** (n - k), N**n)) for k in range(n + 1)]
        for i in counts
    ]
    assert_allclose(sample_chances(N, np.array(counts), n, False), without, rtol=1e-13)
    assert_allclose(sample_chances(N, np.array(counts), n, True), replaced, rtol=1e-13)
