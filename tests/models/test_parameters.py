"""What every model promises: checked when built, frozen, picklable and comparable."""

import copy
import dataclasses
import json
import math
import pickle
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import markovpu as mpu

MODELS = [
    mpu.PartialUpdate(10, 3, s=Fraction(1, 3), h=0.2, u=0.01, v=0.02),
    mpu.PartialUpdate(10, rho=0.5, fitness=mpu.payoff_fitness(10, [[1, 2], [3, 4]], 0.1)),
    mpu.WrightFisher(10, s=0.1),
    mpu.Moran(10, s=-0.1),
    mpu.FluctuatingUpdate(10, "uniform"),
    mpu.FluctuatingUpdate(10, stats.binom(10, 0.3), s=0.1),
    mpu.FluctuatingUpdate(10, {0: 0.1, 2: 0.2, 5: 0.7}),
    mpu.FluctuatingUpdate(10, np.float32([0.1, 0.2, 0.7])),
    mpu.LifetimeSelection(10, 0.4, s=0.1, s_death=-0.2),
    mpu.FluctuatingLifetimes(10, stats.geom(0.4)),
    mpu.FluctuatingLifetimes(10, stats.poisson(1.5, loc=1), s=0.1),
    mpu.CustomModel([[1, 0, 0], [0.1, 0.2, 0.7 + 1e-10], [0, 0, 1]], generation_time=2),
]
BUILDERS = {
    "PartialUpdate": lambda N, **options: mpu.PartialUpdate(N, 1, **options),
    "WrightFisher": mpu.WrightFisher,
    "Moran": mpu.Moran,
    "FluctuatingUpdate": lambda N, **options: mpu.FluctuatingUpdate(N, "uniform", **options),
    "LifetimeSelection": lambda N, **options: mpu.LifetimeSelection(N, 0.5, **options),
    "FluctuatingLifetimes": lambda N, **options: mpu.FluctuatingLifetimes(N, {2: 1}, **options),
}
NOT_FINITE_NUMBERS = [True, np.True_, "1", None, 1j, [1], math.nan, math.inf, 10**400]

every_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
every_builder = pytest.mark.parametrize("build", BUILDERS.values(), ids=BUILDERS)


@every_model
def test_copies_equal_the_original_and_share_its_hash(model):
    twins = pickle.loads(pickle.dumps(model)), copy.deepcopy(model), dataclasses.replace(model)
    for twin in twins:
        assert (twin, hash(twin), repr(twin)) == (model, hash(model), repr(model))


def test_different_models_are_unequal():
    assert [MODELS.count(model) for model in MODELS] == [1] * len(MODELS)


@every_model
def test_models_are_frozen(model):
    for name in ("N", "s", "generation_time"):
        with pytest.raises(AttributeError):
            setattr(model, name, 5)
    with pytest.raises(dataclasses.FrozenInstanceError):
        del model.N


@every_model
def test_parameters_survive_json(model):
    assert json.loads(json.dumps(model._parameters()))["N"] == model.N


@every_builder
def test_replace_changes_a_parameter_and_checks_it(build):
    assert dataclasses.replace(build(10, s=0.1), N=20, s=0.2) == build(20, s=0.2)
    with pytest.raises(ValueError, match="s=-2"):
        dataclasses.replace(build(10), s=-2)


@every_builder
def test_any_whole_number_type_is_a_population_size(build):
    kinds = (float, np.int8, np.uint64, np.float16, np.longdouble, np.array, Fraction, Decimal)
    for kind in kinds:
        model = build(kind(100))
        assert model == build(100)
        assert type(model.N) is int


@every_builder
def test_population_sizes_run_from_two_to_a_trillion(build):
    assert (build(2).N, build(1e12).N) == (2, 10**12)
    for N in (1, 0, -5, 10**12 + 1, 10.5, Fraction(21, 2)):
        with pytest.raises(ValueError, match=f"N={N} .*from 2 to 1000000000000"):
            build(N)


@every_builder
def test_what_is_no_finite_number_is_refused_by_name(build):
    for value in NOT_FINITE_NUMBERS:
        with pytest.raises((TypeError, ValueError), match=r"^N\b"):
            build(value)
        with pytest.raises((TypeError, ValueError), match=r"^s\b"):
            build(10, s=value)


@every_builder
def test_fractions_stay_exact_and_numpy_floats_become_floats(build):
    for third in (Fraction(1, 3), sympy.Rational(1, 3)):
        assert build(10, s=third).s == Fraction(1, 3)
    assert type(build(10, s=np.float32(0.5)).s) is float


@given(st.integers(2, 10**9), st.floats(0, 1))
def test_rho_gives_back_its_m_despite_rounding(N, share):
    M = max(1, round(share * N))
    assert mpu.PartialUpdate(N, rho=M / N).M == M


@pytest.mark.parametrize(
    ("N", "rho", "M"),
    [
        (100, 0.07, 7),
        (100, np.float32(0.07), 7),
        (10**9, np.float32(0.1), 10**8),
        (3, np.float32(1 / 3), 1),
        (30, Fraction(1, 3), 10),
        (7, 1, 7),
    ],
)
def test_rho_is_read_as_it_was_meant(N, rho, M):
    assert mpu.PartialUpdate(N, rho=rho).M == M


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "neither M nor rho"),
        ({"M": 5, "rho": 0.05}, "both M=5 and rho=0.05"),
        ({"rho": 0.333}, "rho=0.333 gives M=33.3 for N=100; use M=33 or M=34"),
        ({"rho": 0.001}, "use M=1$"),
        ({"rho": 0}, "rho=0 is out of range"),
        ({"rho": 1.01}, "rho=1.01 is out of range"),
        ({"M": 0}, "M=0 .* from 1 to 100"),
        ({"M": 101}, "M=101 .* from 1 to 100"),
        ({"M": 0.5}, "M=0.5 is not whole; .* give rho=0.5"),
        ({"M": 2.5}, "M=2.5 is not whole; .* from 1 to 100"),
        ({"M": 1, "s": Fraction(1, 10**400) - 1}, "give s > -1"),
        ({"M": 1, "u": -0.1}, "u=-0.1 is not a probability"),
        ({"M": 1, "v": 1.5}, "v=1.5 is not a probability"),
        ({"M": 1, "h": math.nan}, "h=nan is not finite"),
        ({"M": 1, "s": -0.1, "h": 11}, "heterozygotes .* hs >= -1"),
        ({"M": 1, "s": 1e300, "h": 1e300}, "heterozygotes .* overflows"),
        ({"M": 1, "s": 0.1, "fitness": np.sqrt}, "takes the place of s=0.1"),
        ({"M": 1, "h": 0.5, "fitness": np.sqrt}, "takes the place .* h=0.5"),
        ({"M": 1, "fitness": lambda i: i - 2}, r"fitness\(1\) is -1"),
        ({"M": 1, "fitness": lambda i: i * math.nan}, r"fitness\(1\) is nan"),
        ({"M": 1, "fitness": lambda i: [1, 2]}, "one real number for each count"),
        ({"M": 1, "fitness": lambda i: 2 if i < 5 else 1}, "numpy.vectorize"),
        ({"M": 1, "fitness": math.sqrt}, "numpy.vectorize"),
    ],
)
def test_partial_update_names_the_fault_and_the_remedy(options, message):
    with pytest.raises(ValueError, match=message):
        mpu.PartialUpdate(100, **options)


def test_a_fitness_must_be_a_function():
    with pytest.raises(TypeError, match=r"fitness=1\.1 is not a function"):
        mpu.Moran(10, fitness=1.1)


@pytest.mark.parametrize(
    ("p_w", "s_death", "message"),
    [
        (0, 0, "p_w=0 is not a death probability"),
        (1.5, 0.5, "p_w=1.5 is not a death probability"),
        (Fraction(1, 10**400), 0, "is not a death probability"),
        (0.5, 1, "s_death=1 .* death probability of 0,"),
        (0.5, -1.1, "death probability of 1.05.* = -1 to below 1"),
    ],
)
def test_death_probabilities_must_be_above_zero_and_at_most_one(p_w, s_death, message):
    with pytest.raises(ValueError, match=message):
        mpu.LifetimeSelection(10, p_w, s_death=s_death)


@pytest.mark.parametrize("p_w", [0.3, 0.7, 0.9])
def test_rounding_does_not_push_certain_death_out_of_range(p_w):
    assert mpu.LifetimeSelection(10, p_w, s_death=1 - 1 / p_w).p_m == 1


@pytest.mark.parametrize(
    ("model", "steps"),
    [
        (mpu.PartialUpdate(10, 3), Fraction(10, 3)),
        (mpu.FluctuatingUpdate(10, {0: 0.5, 6: 0.5}), Fraction(10, 3)),
        (mpu.FluctuatingUpdate(10, "uniform"), 2),
        (mpu.LifetimeSelection(10, 0.3, s_death=0.5), Fraction(10, 3)),
        (mpu.FluctuatingLifetimes(10, stats.geom(0.3)), Fraction(10, 3)),
        (mpu.FluctuatingLifetimes(10, {1: 0.9, 16: 0.1}), Fraction(5, 2)),
        (mpu.CustomModel(np.full((3, 3), 1 / 3), generation_time=Fraction(10, 3)), Fraction(10, 3)),
    ],
)
def test_a_generation_is_the_mean_lifetime_of_a_wild_type(model, steps):
    assert model._exact_generation_time() == steps
    assert model.generation_time == pytest.approx(float(steps), rel=1e-15)


def test_building_models_loads_no_heavy_module():
    script = (
        "import sys, markovpu as mpu\n"
        "mpu.FluctuatingLifetimes(10, {2: 0.5, 3: 0.5}).renewal_limit()\n"
        "print({'scipy.stats', 'scipy.sparse', 'mpmath', 'sympy', 'tqdm'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
