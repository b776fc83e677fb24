"""Any finite chain, against closed forms and exact fractions."""

import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import sympy
from numpy.testing import assert_allclose
from scipy import sparse

import markovpu as mpu


def birth_death(up, down):
    """Return the chain that moves up from 0..n-1 and down from 1..n with these chances."""
    stay = 1 - np.r_[up, 0] - np.r_[0, down]
    return sparse.diags([down, stay, up], [-1, 0, 1], format="csr")


def lattice(side, right, left):
    """Return two independent walks on 0..side-1, of which one moves in each step."""
    walk, same = birth_death([right] * (side - 1), [left] * (side - 1)), sparse.identity(side)
    return ((sparse.kron(walk, same) + sparse.kron(same, walk)) / 2).tocsr()


def test_absorbing_states_may_stand_anywhere_and_be_many():
    P = [[0, 0.5, 0.25, 0.25, 0], [0.5, 0, 0, 0, 0.5], *np.eye(5)[2:].tolist()]
    chain = mpu.GeneralChain(P, ["a", "b", "x", "y", "z"])
    assert chain.classes() == [["a", "b"], ["x"], ["y"], ["z"]]
    assert [members.closed for members in chain.classes()] == [False, True, True, True]
    assert_allclose(chain.hitting_probability("z"), [1 / 3, 2 / 3, 0, 0, 1])
    assert chain.hitting_probability(["x", "y"], {"a": 0.5, "z": 0.5}) == pytest.approx(1 / 3)
    assert_allclose(chain.absorption_time(["a", "x"]), [2, 0])
    # Runs from a reach z after 2, 4, ... steps, each a quarter as likely as the last.
    assert_allclose(chain.hitting_time("z", ["a", "x", "z"]), [8 / 3, np.nan, 0])
    assert chain.hitting_time("z", {"a": 0.75, "z": 0.25}) == pytest.approx(4 / 3)
    assert_allclose(chain.stationary_distribution("a"), [0, 0, 1 / 3, 1 / 3, 1 / 3])
    assert chain.spectral_gap() == pytest.approx(0.5)
    with pytest.raises(ValueError, match=r"3 closed classes.*give start"):
        chain.stationary_distribution()


@pytest.mark.parametrize("seed", range(6))
def test_a_random_chain_with_tiny_rates_agrees_with_exact_fractions(seed):
    rng, size = np.random.default_rng(seed), 7
    powers = rng.integers(1, 40, (size, size))
    used = (rng.random((size, size)) < 0.4) | np.roll(np.eye(size, dtype=bool), 1, axis=1)
    exact = sympy.Matrix(
        size, size, lambda a, b: Fraction(int(used[a, b]), 10 ** int(powers[a, b]))
    )
    exact += sympy.diag(*[1 - sum(exact.row(a)) for a in range(size)])
    chain = mpu.GeneralChain(np.array(exact.tolist(), dtype=float))
    rest = (sympy.eye(size) - exact)[1:, 1:].inv(method="LU")
    assert_allclose(chain.hitting_time(0)[1:], [float(x) for x in rest * sympy.ones(6, 1)], 1e-13)
    stays = [1, *(exact[0, 1:] * rest)]
    assert_allclose(chain.stationary_distribution(), [float(x / sum(stays)) for x in stays], 1e-13)


def test_a_walk_on_100000_states_with_resets_has_its_closed_form():
    n = 10**5
    i = np.arange(1, n)
    moves = np.r_[0, i, i, i], np.r_[0, np.minimum(i + 1, n - 1), i - 1, 0 * i]
    P = sparse.coo_array((np.r_[1, np.repeat([0.5, 0.4999, 1e-4], n - 1)], moves))
    assert mpu.GeneralChain(P).absorption_time(1) == pytest.approx(100 * 2**0.5, rel=1e-11)


def test_a_time_is_answered_where_its_probability_is_below_the_float_range():
    # Given that it goes against the bias, a walk is that with the bias reversed.
    n = 3000
    chain = mpu.GeneralChain(birth_death([0] + [0.2] * (n - 1), [0.8] * (n - 1) + [0]))
    assert_allclose(chain.hitting_probability(n, [1, n - 400]), [0, 4.0**-400], rtol=1e-11)
    assert chain.hitting_time(n, n // 2) == pytest.approx(n / 2 / 0.6, rel=1e-11)


@pytest.mark.parametrize("ratio", [1, 1e-3, 1e-30])
def test_the_stationary_masses_of_a_lattice_keep_their_digits(ratio):
    masses = ratio ** np.arange(20.0) / (ratio ** np.arange(20.0)).sum()
    found = mpu.GeneralChain(lattice(20, 0.4 * ratio, 0.4)).stationary_distribution()
    assert_allclose(found, np.outer(masses, masses).ravel(), rtol=1e-11, atol=1e-307)


def test_crossing_a_lattice_takes_twice_as_long_as_one_walk():
    times = mpu.GeneralChain(lattice(30, 0.5, 0.5)).hitting_time(range(29 * 30, 900), range(30))
    assert_allclose(times, 2 * 29 * 30, rtol=1e-12)


def test_beside_a_stay_beyond_the_float_range_only_the_time_is_refused():
    up = np.r_[0, [0.5] * 59, 0.25, [1e-10] * 59]
    walk = birth_death(up, up[::-1])
    chain = mpu.GeneralChain(sparse.kron(walk, np.full((4, 4), 0.25)))
    assert chain.hitting_probability(range(4), 240) == pytest.approx(0.5, rel=1e-11)
    with pytest.raises(mpu.RangeError):
        chain.absorption_time(240)


def test_two_states_have_their_closed_forms():
    chain, t = mpu.GeneralChain([[0.9, 0.1], [0.3, 0.7]]), np.array([7, 0, 10**19], dtype=np.uint64)
    assert_allclose(chain.distribution(t, 0)[:, 1], 0.25 * (1 - 0.6 ** t.astype(float)), 1e-13)
    assert_allclose(chain.distribution(3, {0: 0.75, 1: 0.25}), [0.75, 0.25], 1e-13)
    assert (chain.absorption_time(1), chain.hitting_time(0, 1)) == pytest.approx((0, 1 / 0.3))
    assert chain.spectral_gap() == pytest.approx(0.4)
    assert pickle.loads(pickle.dumps(chain)).distribution(1).tolist() == [[0.9, 0.1], [0.3, 0.7]]


def test_a_periodic_chain_has_no_gap_and_keeps_its_phase():
    chain = mpu.GeneralChain(np.roll(np.eye(3), 1, axis=1))
    assert chain.spectral_gap() == 0
    assert chain.distribution([4, 10**18], 0).tolist() == [[0, 1, 0], [0, 1, 0]]
    assert_allclose(chain.stationary_distribution(), 1 / 3)


@pytest.mark.parametrize("side", [6, 60])
def test_the_gap_of_a_lattice_is_half_that_of_one_walk(side):
    wanted = (0.5 - 2 * np.sqrt(0.3 * 0.2) * np.cos(np.pi / side)) / 2
    assert mpu.GeneralChain(lattice(side, 0.3, 0.2)).spectral_gap() == pytest.approx(wanted, 1e-11)


def test_a_ring_of_odd_length_has_its_gap_at_minus_one():
    ring = (np.roll(np.eye(301), 1, axis=1) + np.roll(np.eye(301), -1, axis=1)) / 2
    wanted = 2 * np.sin(np.pi / 602) ** 2
    assert mpu.GeneralChain(ring).spectral_gap() == pytest.approx(wanted, 1e-11)


def test_the_gap_of_a_long_walk_between_absorbing_ends_has_its_closed_form():
    n, up, down = 5000, 0.5, 0.499
    walk = birth_death([0] + [up] * (n - 1), [down] * (n - 1) + [0])
    wanted = (up**0.5 - down**0.5) ** 2 + 4 * (up * down) ** 0.5 * np.sin(np.pi / (2 * n)) ** 2
    assert mpu.GeneralChain(walk).spectral_gap() == pytest.approx(wanted, 1e-11)


def test_a_data_frame_is_matched_by_its_labels():
    frame = pd.DataFrame(
        [[1, 0, 0], [0.1, 0.7, 0.2], [0, 1, 0]],
        index=["lost", "poly", "fixed"],
        columns=["lost", "fixed", "poly"],
    )
    assert mpu.GeneralChain(frame).hitting_probability("fixed", "poly") == pytest.approx(0.875)
    assert mpu.Chain(mpu.CustomModel(frame)).fixation_probability() == pytest.approx(0.875)


def test_rounded_entries_are_scaled_only_on_request():
    P = [[1, 0, 0], [0.333, 0.333, 0.333], [1 - 0.9 - 0.1, 0, 1]]
    for build in (mpu.GeneralChain, mpu.CustomModel):
        with pytest.raises(ValueError, match=r"row 1 of P sums to 0\.999.*normalize=True"):
            build(P)
        with pytest.raises(ValueError, match="transpose"):
            build(np.transpose(P), normalize=True)
    assert mpu.GeneralChain(P, normalize=True).absorption_time(1) == pytest.approx(1.5)
    assert mpu.Chain(mpu.CustomModel(P, normalize=True)).absorption_time() == pytest.approx(1.5)


@pytest.mark.parametrize("P", [np.eye(2), np.eye(4)])
def test_custom_model_points_here(P):
    with pytest.raises(ValueError, match="GeneralChain"):
        mpu.CustomModel(P)
    assert mpu.GeneralChain(P).spectral_gap() == 1


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            lambda chain: chain.absorption_time("c"),
            "start='c' is not a state; give one of 'a', 'b'",
        ),
        (lambda chain: chain.absorption_time(0), "start=0 is not a state"),
        (lambda chain: chain.hitting_time([]), "targets is empty"),
        (lambda chain: chain.hitting_time("a", {"a": 0.5}), "sums to 0.5"),
        (lambda chain: mpu.GeneralChain(np.eye(2), ["a", "a"]), "'a' twice"),
        (lambda chain: mpu.GeneralChain(np.eye(2), ["a"]), "1 labels"),
        (lambda chain: mpu.GeneralChain(np.eye(2)).absorption_time(2), "start=2"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call(mpu.GeneralChain(np.eye(2), ["a", "b"]))


def test_states_with_very_many_neighbours_stay_out_of_the_band():
    size, rng = 900, np.random.default_rng(1)
    weights = sum(np.diag(rng.random(size - abs(k)), k) for k in (-30, -1, 1, 30))
    weights[:, [3, 700]] += 0.01 * rng.random((size, 2))
    weights[400] += rng.random(size)
    P = weights / weights.sum(axis=1, keepdims=True)
    chain = mpu.GeneralChain(P, max_memory=3 * 10**6)  # the whole matrix would take twice that
    system = np.eye(size) - P
    expected = np.linalg.solve(system[1:, 1:], np.ones(size - 1))
    np.testing.assert_allclose(chain.hitting_time(0)[1:], expected, rtol=1e-10)
    masses = chain.stationary_distribution()
    np.testing.assert_allclose(masses @ P, masses, rtol=1e-12)


def test_the_long_run_of_a_chain_with_thousands_of_absorbing_states():
    size = 5000
    P = sparse.identity(size, format="lil")
    P[0] = np.arange(1, size + 1)
    masses = mpu.GeneralChain(P, normalize=True).stationary_distribution([0, 7])
    weights = np.r_[0, 2 : size + 1]
    np.testing.assert_allclose(masses, [weights / weights.sum(), np.arange(size) == 7], rtol=1e-12)
