import math
import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import markovpu as mpu

WALK = [[1, 0, 0, 0], [0.1, 0.2, 0.7, 0], [0, 0.25, 0.25, 0.5], [0, 0, 0, 1]]


def with_row(index, row):
    return [row if k == index else given for k, given in enumerate(WALK)]


@pytest.mark.parametrize(
    "kind",
    [
        list,
        np.array,
        np.asfortranarray,
        mpmath.matrix,
        sparse.csr_matrix,
        sparse.csc_array,
        sparse.coo_array,
        sparse.lil_matrix,
    ],
)
def test_every_kind_of_matrix_is_kept_as_it_was_typed(kind):
    model = mpu.CustomModel(kind(WALK))
    assert (model.N, model.P.format) == (3, "csr")
    assert_array_equal(model.P.toarray(), WALK)


def test_repeated_sparse_entries_add_up_and_stored_zeros_are_no_path():
    repeated = sparse.coo_array(([1, 0.5, 0.5, 1], ([0, 1, 1, 2], [0, 2, 2, 2])))
    assert mpu.CustomModel(repeated).P[1, 2] == 1
    stored_zero = sparse.coo_array(([1, 0.0, 1, 1], ([0, 1, 1, 2], [0, 0, 1, 2])))
    with pytest.raises(ValueError, match="never reach"):
        mpu.CustomModel(stored_zero)


def test_a_large_sparse_matrix_stays_sparse():
    N = 200_000
    moves = np.full(N - 1, 0.5)
    P = sparse.diags([np.r_[moves, 1], np.r_[1, moves]], [-1, 1])
    assert mpu.CustomModel(P).P.nnz == 2 * N


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array])
def test_the_model_holds_a_read_only_copy(kind):
    given = kind(np.array(WALK))
    model = mpu.CustomModel(given)
    given *= 2
    for held in (model, pickle.loads(pickle.dumps(model))):
        with pytest.raises(ValueError, match="read-only"):
            held.P.data[0] = 0.5
        assert_array_equal(held.P.toarray(), WALK)


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array])
def test_float32_is_accepted_at_its_own_tolerance_and_scaled(kind):
    narrow = np.float32(WALK)
    assert_allclose(mpu.CustomModel(kind(narrow)).P.sum(axis=1), 1, rtol=1e-15)
    with pytest.raises(ValueError, match="row 1 of P sums to"):
        mpu.CustomModel(kind(np.float64(narrow)))


@pytest.mark.parametrize("kind", [np.array, sparse.csc_array])
@pytest.mark.parametrize(
    ("P", "message"),
    [
        (WALK[:3], r"shape \(3, 4\): row 0"),
        (np.eye(2), "N is at least 2"),
        (with_row(2, [0, -0.5, 1, 0.5]), r"row 2 of P has a negative entry, P\[2, 1\]=-0.5"),
        (with_row(1, [math.nan, 0, 0, 1]), "row 1 of P has a NaN entry"),
        (with_row(3, [0, 0, 0, math.inf]), "row 3 of P has an infinite entry"),
        (with_row(2, [0, 0.5, 0, 0.4]), "row 2 of P sums to 0.9, not 1; divide"),
        (with_row(3, [0, 0, 0, 0]), "row 3 of P sums to 0,"),
        (np.transpose(WALK), "row 0 .* its columns do, so give its transpose"),
        (with_row(2, [0, 0, 1, 0]), "from row 2 of P the chain can never reach 0 or N=3"),
        (np.eye(4)[[0, 2, 1, 3]], "from row 1, row 2 of P"),
        (np.eye(10), "row 5 and 3 more"),
    ],
)
def test_a_bad_matrix_is_refused_with_its_row(kind, P, message):
    with pytest.raises(ValueError, match=message):
        mpu.CustomModel(kind(np.array(P)))


def test_a_short_row_is_named():
    with pytest.raises(ValueError, match="row 1 of P has 2 entries"):
        mpu.CustomModel(with_row(1, [0.5, 0.5]))


@pytest.mark.parametrize(
    "P", [None, "P.csv", np.array(WALK, complex), np.eye(3, dtype=bool), with_row(1, [None] * 4)]
)
def test_what_is_no_real_matrix_is_a_type_error(P):
    with pytest.raises(TypeError, match="P"):
        mpu.CustomModel(P)


@pytest.mark.parametrize("steps", [0, -1, math.inf, True])
def test_a_generation_lasts_a_positive_time(steps):
    with pytest.raises((TypeError, ValueError), match=f"generation_time={steps}"):
        mpu.CustomModel(WALK, generation_time=steps)


@pytest.mark.parametrize(
    ("row", "fixation"),
    [
        ([Fraction(1, 3), Fraction(11, 21), Fraction(1, 7)], Fraction(3, 10)),
        ([0.1, 0.2, 0.7], Fraction(7, 8)),
    ],
)
def test_fractions_and_decimals_stay_exact(row, fixation):
    model = mpu.CustomModel([[1, 0, 0], row, [0, 0, 1]])
    assert mpu.PreciseChain(model, digits=None).fixation_probability() == fixation


def test_a_matrix_has_no_diffusion_limit_and_no_genealogy():
    with pytest.raises(ValueError, match="no diffusion limit"):
        mpu.Diffusion(mpu.CustomModel(WALK)).fixation_probability()
    with pytest.raises(ValueError, match="no genealogy"):
        mpu.Coalescent(mpu.CustomModel(WALK)).tmrca()
